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
	// CallLimit is how many calls it takes at present, or zero for any number.
	CallLimit int
}

// Links has one for each other rack, in the order of the config. It waits for no call or decision.
func (n *Node) Links(now time.Time) (links []LinkStatus) {
	s := n.site.Load()
	for _, rack := range s.racks {
		if p := s.peers[rack]; p != nil {
			links = append(links, LinkStatus{p.Status(), p.alive.Load(), p.room.isThin(now), p.room.dropped.Load(), p.room.callLimit(now)})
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

// detourTime is how long a link must be relayed, on a spare address or without one before that counts. Racks that meet take the first
// path that answers.
const detourTime = 3 * time.Second

// A LinkFault is what is wrong with a link that works.
type LinkFault struct {
	// Via is the rack that relays it, if one does.
	Via             string
	IsSpare, IsThin bool
	// SpareDown is the rack that has a spare address by which no path works.
	SpareDown string
}

// A FaultyLink is what the rack From says of its link To another.
type FaultyLink struct {
	From, To string
	LinkFault
}

// linkWatch follows the faults of one link.
type linkWatch struct {
	fault atomic.Pointer[LinkFault] // nil for none
	// detourSince is zero on the best path, and spareDownSince while the spares work. Only the heartbeat uses them.
	detourSince, spareDownSince time.Time
	told                        LinkFault // to the other racks; Node.mu guards it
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
	if hasLasted(&p.link.detourSince, p.alive.Load() && (status.Via != "" || status.IsSpare), now) {
		fault.Via, fault.IsSpare = status.Via, status.IsSpare
	}
	if hasLasted(&p.link.spareDownSince, p.alive.Load() && status.SpareDown != "", now) {
		fault.SpareDown = status.SpareDown
	}
	if fault == p.link.current() {
		return false
	}
	p.link.fault.Store(new(fault))
	return true
}

// hasLasted reports whether a state has held for detourTime, and keeps the time at which it began.
func hasLasted(since *time.Time, holds bool, now time.Time) bool {
	if !holds {
		*since = time.Time{}
	} else if since.IsZero() {
		*since = now
	}
	return holds && now.Sub(*since) >= detourTime
}

func (p *peer) linkMessage() writer {
	fault := p.link.told
	return writer{}.start(kindLink).text(p.Name).text(fault.Via).flags(fault.IsSpare, fault.IsThin).text(fault.SpareDown)
}

// tellLinks tells the other racks of the faults that have changed.
func (n *Node) tellLinks(s *site) {
	for name, p := range s.peers {
		if fault := p.link.current(); fault != p.link.told {
			p.link.told = fault
			n.broadcast(p.linkMessage())
			n.log.Warn("the state of a link has changed", "rack", name, "relayed_by", fault.Via, "spare_address", fault.IsSpare, "thin", fault.IsThin,
				"spare_down_on", fault.SpareDown)
		}
	}
}

func (p *peer) takeLink(r *reader) {
	to, fault := r.text(), LinkFault{Via: r.text()}
	r.flags(&fault.IsSpare, &fault.IsThin)
	fault.SpareDown = r.text()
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
