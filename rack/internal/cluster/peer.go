package cluster

import (
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/internal/trunk"
)

// A peer is another rack, and what it has said.
type peer struct {
	*trunk.Peer
	alive     atomic.Bool
	connected atomic.Bool
	excused   time.Time // the heartbeat's own

	// Node.mu guards these.
	introduced      bool // it has told us its state
	ready, draining bool
	wasAlive        bool
	modules         map[string]moduleNews
	claims          map[legKey]string
	loginParts      [][]byte

	// The trunk's goroutine owns this.
	talks map[bridge.TalkID]*replica
}

func newPeer(line *trunk.Peer) *peer {
	return &peer{Peer: line, modules: map[string]moduleNews{}, claims: map[legKey]string{}, talks: map[bridge.TalkID]*replica{}}
}

// check reports whether the peer has come or gone. Our own stall is not held against it.
func (p *peer) check(stalled bool, now time.Time) bool {
	if stalled && p.alive.Load() {
		p.excused = now
	}
	connected := p.Epoch() != 0
	alive := now.Sub(p.LastHeard()) < deadAfter || now.Sub(p.excused) < deadAfter
	wasAlive, wasConnected := p.alive.Swap(alive), p.connected.Swap(connected)
	return alive != wasAlive || connected != wasConnected
}

func (p *peer) send(message writer) {
	p.Append(message)
	p.Flush()
}

func (n *Node) broadcast(message writer) {
	for _, p := range n.site.Load().peers {
		p.Append(message)
	}
}

func (n *Node) flush() {
	for _, p := range n.site.Load().peers {
		p.Flush()
	}
}

// rackView is how a rack stands for placement.
type rackView uint8

const (
	gone     rackView = iota
	joining           // alive, but only following
	draining          // a home only if no other is in service
	inService
)

func (n *Node) viewOf(rack string) rackView {
	ready, isDraining := n.ready, n.draining
	if rack != n.Self {
		p := n.site.Load().peers[rack]
		if p == nil || !p.alive.Load() || !p.introduced {
			return gone
		}
		ready, isDraining = p.ready, p.draining
	}
	switch {
	case !ready:
		return joining
	case isDraining:
		return draining
	default:
		return inService
	}
}
