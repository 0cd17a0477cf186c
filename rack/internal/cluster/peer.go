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
	silence   atomic.Pointer[span] // the last one in this session
	// welcomed is the epoch in which it is sent talks.
	welcomed atomic.Uint64
	// A rack that was taken for dead and says that it was stalled is returning. It counts as joining until it has
	// stepped down, or its talk groups would go back to it and then move again.
	hasSteppedDown, isReturning atomic.Bool
	// delay is the longest that its frames may take, as a time.Duration.
	delay atomic.Int64
	room  room
	link  linkWatch

	// Only the heartbeat uses these.
	excusedUntil time.Time
	checkedAt    time.Time

	// Node.mu guards these.
	introduced      bool // it has told us its state
	ready, draining bool
	hasLoginTable   bool
	wasAlive        bool
	isToldApart     bool
	welcomeAt       time.Time
	abandoned       time.Time // the death for which its talks have been ended
	modules         map[string]moduleNews
	claims          map[legKey]string
	linkFaults      map[string]LinkFault // by the rack at the other end
	guestsIn        map[bridge.GroupID]bool
	unanswered      []bridge.GroupID // those of its kindFollow that want an answer
	decidedFor      connection
	lacks           map[lack]bool
	loginParts      [][]byte

	backlog backlog
	// backlog.mu guards this.
	talks map[bridge.TalkID]*replica
}

// span has no end while it lasts.
type span struct{ start, end time.Time }

// backlogTime is how long after a silence what was said during it may still be arriving.
const backlogTime = 2 * time.Second

func newPeer(line *trunk.Peer) *peer {
	p := &peer{Peer: line, modules: map[string]moduleNews{}, claims: map[legKey]string{}, lacks: map[lack]bool{}, talks: map[bridge.TalkID]*replica{}}
	p.linkFaults, p.guestsIn = map[string]LinkFault{}, map[bridge.GroupID]bool{}
	p.room.shares = map[*share]bool{}
	p.hasSteppedDown.Store(true)
	p.silence.Store(&span{})
	return p
}

func (p *peer) lastHeard() time.Time { return p.Life(time.Now()).LastHeard }

func (p *peer) origin(now time.Time) bridge.Origin {
	if s := p.silence.Load(); !s.start.IsZero() && (s.end.IsZero() || now.Sub(s.end) < backlogTime) {
		return bridge.Origin{Rack: p.Name, Overdue: now.Sub(s.start)}
	}
	return bridge.Origin{Rack: p.Name}
}

// check reports whether the peer has come or gone. Our own stall is not held against it.
func (p *peer) check(life trunk.Life, stalled bool, now time.Time) bool {
	// A stall can be within our own promise, and yet longer than the peer's.
	ranOutMeanwhile := now.Sub(p.checkedAt) > 2*trunk.Beat && p.checkedAt.Before(life.DeadAt) && !now.Before(life.DeadAt)
	p.checkedAt = now
	switch {
	case !p.alive.Load():
	case stalled:
		p.excusedUntil = now.Add(life.Patience)
	case ranOutMeanwhile && p.excusedUntil.Before(now):
		p.excusedUntil = now.Add(trunk.Beat)
	}
	p.delay.Store(int64(life.Delay))
	connected := p.Epoch() != 0
	alive := now.Before(life.DeadAt) || now.Before(p.excusedUntil)
	isReturning := life.WasStalled && !p.hasSteppedDown.Load()
	wasReturning := p.isReturning.Swap(isReturning)
	if alive && !life.WasStalled {
		p.hasSteppedDown.Store(true) // it was only cut off
	}
	wasAlive, wasConnected := p.alive.Swap(alive), p.connected.Swap(connected)
	if wasAlive && !alive {
		p.silence.Store(&span{start: life.LastHeard})
		p.hasSteppedDown.Store(false)
		p.backlog.hasBeenSilent.Store(true)
		p.TakenForDead()
	} else if s := p.silence.Load(); alive && !wasAlive {
		p.silence.CompareAndSwap(s, &span{s.start, now})
	}
	return alive != wasAlive || connected != wasConnected || isReturning != wasReturning
}

func (p *peer) send(message writer) {
	p.Append(message)
	p.Flush()
}

// broadcast is for state, and not for calls.
func (n *Node) broadcast(message writer) {
	for _, p := range n.site.Load().peers {
		p.Tell(message)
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
		ready, isDraining = p.ready && !p.isReturning.Load(), p.draining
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
