package issi

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/sockets"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/peers"
)

// An rfss is another system.
type rfss struct {
	module *module
	name   rfssName
	// addr is where it is sent SIP, whichever port it sends from.
	addr netip.AddrPort
	peer *peers.Peer
	// sender is its bridge.TalkOptions.Sender.
	sender   uint64
	isAlways bool
	// groups has those that are registered between it and us. It is true where the RFSS is the home.
	groups map[bridge.GroupID]bool
	// sessions counts those on each of our ports.
	sessions [1 + rtpPorts]int
}

func (m *module) newRFSS(name rfssName, addr netip.AddrPort) *rfss {
	m.senders++
	return &rfss{
		module: m, name: name, addr: addr, sender: m.senders,
		peer: m.roster.NewPeer(link.FixedRemote(addr), time.Time{}), groups: map[bridge.GroupID]bool{},
	}
}

func (r *rfss) isReplay() bool { return r.name == replayName }

func (r *rfss) send(message []byte) { r.module.ports[sipPort].Send(message, r.addr) }

// isSilent is false for an RFSS that has yet to be heard.
func (r *rfss) isSilent() bool { return len(r.groups) > 0 && !r.peer.IsLiving() }

// addGroup puts the RFSS on the roster, if this is its first.
func (r *rfss) addGroup(id bridge.GroupID, isItsHome bool, now time.Time) {
	if _, has := r.groups[id]; has {
		return
	}
	r.groups[id] = isItsHome
	r.publish(now)
	if len(r.groups) == 1 {
		r.peer.Join(peers.Description{Callsign: string(r.name)}, now)
	}
}

func (r *rfss) removeGroup(id bridge.GroupID, now time.Time) {
	delete(r.groups, id)
	if len(r.groups) == 0 {
		r.peer.Leave()
	}
	r.publish(now)
}

// publish tells the roster its groups. Only a home has a keepalive: its answers to our registrations.
func (r *rfss) publish(now time.Time) {
	addresses := make([]lmr.Address, 0, len(r.groups))
	var keepalive time.Duration
	for _, id := range slices.Sorted(maps.Keys(r.groups)) {
		addresses = append(addresses, lmr.Address{TalkGroup: id})
		if r.groups[id] {
			keepalive = r.module.settings.Refresh
		}
	}
	r.peer.SetGroups(addresses, now)
	r.peer.Expect(keepalive)
}

// freePort returns the index of our RTP port that has fewest of its sessions, among those that have none with its port
// far. It returns zero if there is none.
func (r *rfss) freePort(far netip.AddrPort) (best int) {
	for port := 1; port <= rtpPorts; port++ {
		if r.module.media[mediaKey{port, far}] == nil && (best == 0 || r.sessions[port] < r.sessions[best]) {
			best = port
		}
	}
	return best
}

// ourMedia is where the RFSS finds one of our RTP ports.
func (r *rfss) ourMedia(port int) netip.AddrPort {
	m := r.module
	host, err := netip.ParseAddr(m.settings.Advertise)
	if err != nil || r.isReplay() {
		host = sockets.Source(m.listen.Addr(), r.addr)
	}
	return netip.AddrPortFrom(host, m.listen.Port()+2*uint16(port))
}
