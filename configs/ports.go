package configs

import (
	"fmt"
	"net/netip"
)

// portTable holds the ports of one transport that a rack will open.
type portTable map[uint16][]portUse

type portUse struct {
	host netip.Addr
	line int
	what string
}

func (t portTable) find(address netip.AddrPort) *portUse {
	for _, use := range t[address.Port()] {
		if use.host == address.Addr() || use.host.IsUnspecified() || address.Addr().IsUnspecified() {
			return &use
		}
	}
	return nil
}

// claim notes that a port will be opened, and reports it if it is taken.
func (v *validator) claim(ports portTable, address netip.AddrPort, value any, what string) bool {
	if address.Port() == 0 || address.Addr().IsMulticast() {
		return true
	}
	if use := ports.find(address); use != nil {
		v.fail(fmt.Sprintf("%s, %d, is also %s on line %d", what, address.Port(), use.what, use.line), "choose another port", value)
		return false
	}
	ports[address.Port()] = append(ports[address.Port()], portUse{address.Addr(), v.lines[value], what})
	return true
}

// checkReach catches destinations that the system would refuse on every send.
func (v *validator) checkReach(rack *Rack, listen Port, send *HostPort) {
	from, to := listen.On(rack), send.address(rack)
	switch {
	case !to.IsValid() || from.Addr().IsMulticast():
	case from == to || from.Addr().IsUnspecified() && from.Port() == to.Port() && to.Addr().IsLoopback():
		v.fail(fmt.Sprintf("send: %s is its own port", to), "give the far end's address and port", send)
	case !listen.IsSet() && !to.Addr().IsMulticast(): // the rack picks an address that can reach it
	case from.Addr().Is4() != to.Addr().Is4() && from.Addr() != netip.IPv6Unspecified():
		v.fail(fmt.Sprintf("send: %s cannot be reached from %s", to, from.Addr()),
			`use IPv4 or IPv6 for both, or give the rack the address "::"`, send)
	case to.Addr().IsMulticast() && from.Addr().IsUnspecified() && from.Port() != 0 &&
		from.Port() <= to.Port()+1 && to.Port() <= from.Port()+1:
		v.fail(fmt.Sprintf("send: the group %s needs port %d, which listen takes on every address", to.Addr(), to.Port()),
			"give the rack its own address, or listen on another port", send)
	}
}
