package cluster

import (
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/rack/internal/trunk"
)

// LinkStatus is how this rack's link to another stands.
type LinkStatus struct {
	trunk.Status
	// IsAlive means that the other rack is heard, and hears this one.
	IsAlive bool
	// IsThin means that a call has been dropped in the last minute, for want of room on the link.
	IsThin       bool
	CallsDropped uint64
}

// Links has one for each other rack, in the order of the config. It takes no lock.
func (n *Node) Links(now time.Time) (links []LinkStatus) {
	s := n.site.Load()
	for _, rack := range s.racks {
		if p := s.peers[rack]; p != nil {
			links = append(links, LinkStatus{p.Status(), p.alive.Load(), p.room.isThin(now), p.room.dropped.Load()})
		}
	}
	return links
}

// Linger is how long a rack that leaves should stay, so that its last words can be asked for again.
func (n *Node) Linger() time.Duration {
	linger := 100 * time.Millisecond
	for _, l := range n.Links(time.Now()) {
		linger = max(linger, min(3*l.RoundTrip, 2*time.Second))
	}
	return linger
}

// detourTime is how long a link must be relayed or on a spare address before that counts. Racks that meet take the first
// path that answers.
const detourTime = 3 * time.Second

// A LinkFault is what is wrong with a link that works.
type LinkFault struct {
	// Via is the rack that relays it, if one does.
	Via             string
	IsSpare, IsThin bool
}

// A FaultyLink is what the rack From says of its link To another.
type FaultyLink struct {
	From, To string
	LinkFault
}

// linkWatch follows the faults of one link.
type linkWatch struct {
	fault atomic.Pointer[LinkFault] // nil for none
	// detourSince is zero on the best path. Only the heartbeat uses it.
	detourSince time.Time
	told        LinkFault // to the other racks; Node.mu guards it
}

func (w *linkWatch) current() LinkFault {
	if fault := w.fault.Load(); fault != nil {
		return *fault
	}
	return LinkFault{}
}

// checkLink reports whether the link's fault has changed.
func (p *peer) checkLink(now time.Time) bool {
	status, fault := p.Status(), LinkFault{IsThin: p.room.isThin(now)}
	switch {
	case !p.alive.Load() || status.Via == "" && !status.IsSpare:
		p.link.detourSince = time.Time{}
	case p.link.detourSince.IsZero():
		p.link.detourSince = now
	case now.Sub(p.link.detourSince) >= detourTime:
		fault.Via, fault.IsSpare = status.Via, status.IsSpare
	}
	if fault == p.link.current() {
		return false
	}
	p.link.fault.Store(new(fault))
	return true
}

func (p *peer) linkMessage() writer {
	fault := p.link.told
	return writer{}.start(kindLink).text(p.Name).text(fault.Via).flags(fault.IsSpare, fault.IsThin)
}

// tellLinks tells the other racks of the faults that have changed.
func (n *Node) tellLinks(s *site) {
	for name, p := range s.peers {
		if fault := p.link.current(); fault != p.link.told {
			p.link.told = fault
			n.broadcast(p.linkMessage())
			n.log.Warn("the state of a link has changed", "rack", name, "relayed_by", fault.Via, "spare_address", fault.IsSpare, "thin", fault.IsThin)
		}
	}
}

func (p *peer) takeLink(r *reader) {
	to, fault := r.text(), LinkFault{Via: r.text()}
	r.flags(&fault.IsSpare, &fault.IsThin)
	if fault == (LinkFault{}) {
		delete(p.linkFaults, to)
	} else if len(p.linkFaults) < maxLinks {
		p.linkFaults[to] = fault
	}
}

// faultyLinks lists those of the whole site, between racks that are alive.
func (n *Node) faultyLinks(s *site, views map[string]rackView) (links []FaultyLink) {
	for _, from := range s.racks {
		for _, to := range s.racks {
			var fault LinkFault
			switch {
			case views[from] == gone || views[to] == gone || from == to:
			case from == n.Self:
				fault = s.peers[to].link.told
			default:
				fault = s.peers[from].linkFaults[to]
			}
			if fault != (LinkFault{}) {
				links = append(links, FaultyLink{from, to, fault})
			}
		}
	}
	return links
}
