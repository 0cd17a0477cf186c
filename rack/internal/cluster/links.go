package cluster

import (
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
