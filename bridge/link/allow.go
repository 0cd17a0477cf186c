package link

import "net/netip"

// Allow says who may send to a port whose protocol has no password.
type Allow struct {
	// Networks, if not empty, is the whole answer.
	Networks []netip.Prefix
	// Remotes are the hosts that the port sends to. With no Networks, all their addresses and loopback may send.
	Remotes []*Remote
}

// Admits reports whether the host may send.
func (a Allow) Admits(host netip.Addr) bool {
	host = host.WithZone("")
	for _, network := range a.Networks {
		if network.Contains(host) {
			return true
		}
	}
	if len(a.Networks) > 0 {
		return false
	}
	for _, remote := range a.Remotes {
		if remote.hasHost(host) {
			return true
		}
	}
	return host.IsLoopback()
}
