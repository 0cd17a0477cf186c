package cluster

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/internal/trunk"
)

// Two racks that cannot hear each other both play the calls that they have. If the silence was short, each then gets
// the other's talks late, mixed with the checkpoints that say how much of them has been played. So the talks wait
// until all those checkpoints are here, and only the rest of them is played.
const (
	// longestSilence is the longest after which a talk goes on as the same call: the trunk's limit for a backlog, and the wait.
	longestSilence = 1800 * time.Millisecond
	// A peer's talks wait for leastWait and a round trip. If it says that it has acted alone, they wait until it says that
	// it has stopped, but for no more than longestWait.
	leastWait   = 30 * time.Millisecond
	longestWait = 500 * time.Millisecond
	// maxBacklog bounds the bytes that wait.
	maxBacklog = 16 << 20
)

// backlog is the messages about a peer's talks that wait after a silence.
type backlog struct {
	// hasBeenSilent is set from when the peer is taken for dead until its next message.
	hasBeenSilent atomic.Bool
	// until is nil while nothing has to wait.
	until atomic.Pointer[time.Time]

	mu       sync.Mutex // guards peer.talks too
	since    time.Time
	messages writer
}

// tellApart tells a peer when this rack starts to act without it, and when it has given back what it took. It follows a decision.
func (p *peer) tellApart() {
	if isApart := !p.alive.Load() && p.Epoch() != 0; isApart != p.isToldApart {
		p.isToldApart = isApart
		p.Append(writer{}.start(kindApart).flags(isApart))
	}
}

// takeApart takes what tellApart says.
func (n *Node) takeApart(p *peer, r *reader, now time.Time) {
	var isApart bool
	r.flags(&isApart)
	p.backlog.mu.Lock()
	defer p.backlog.mu.Unlock()
	p.backlog.hasBeenSilent.Store(false)
	switch {
	case isApart:
		n.holdTalks(p, longestWait, now)
	case p.backlog.until.Load() != nil:
		p.backlog.until.Store(new(p.backlog.since.Add(leastWait)))
		n.backlogDue.Set(now)
	}
}

func (n *Node) holdTalks(p *peer, wait time.Duration, now time.Time) {
	if p.backlog.until.Load() == nil {
		p.backlog.since = now
	}
	life := p.Life(now)
	roundTrip := (life.Delay - life.Patience) / 4
	p.backlog.until.Store(new(p.backlog.since.Add(wait + roundTrip)))
	n.backlogDue.Set(now)
}

// takeOrHoldTalk reports whether the message made sense, or has yet to be read.
func (n *Node) takeOrHoldTalk(s *site, p *peer, message []byte, lane trunk.Lane, now time.Time) bool {
	b := &p.backlog
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.hasBeenSilent.Swap(false) && lane == trunk.Voice { // version 1 has no backlog
		n.holdTalks(p, leastWait, now)
	}
	if b.until.Load() != nil && len(b.messages) < maxBacklog {
		b.messages = b.messages.bytes(message)
		return true
	}
	n.playBacklog(s, p, now)
	r := reader{rest: message[1:]}
	p.takeTalk(s, kind(message[0]), &r, now)
	return !r.broken
}

// playBacklog needs the backlog's lock.
func (n *Node) playBacklog(s *site, p *peer, now time.Time) {
	for all := (reader{rest: p.backlog.messages}); all.hasMore(); {
		message := all.bytes()
		r := reader{rest: message[1:]}
		if p.takeTalk(s, kind(message[0]), &r, now); r.broken {
			n.dropSenseless(now)
		}
	}
	p.backlog.messages = nil
	p.backlog.until.Store(nil)
}

// reviewBacklogs plays them all together, since one rack may have played what another heard.
func (n *Node) reviewBacklogs(now time.Time) {
	s := n.site.Load()
	for _, p := range s.peers {
		if until := p.backlog.until.Load(); until != nil && now.Before(*until) {
			n.backlogDue.Set(now.Add(min(until.Sub(now), trunk.Beat)))
			return
		}
	}
	for _, p := range s.peers {
		p.backlog.mu.Lock()
		if until := p.backlog.until.Load(); until != nil && !now.Before(*until) {
			n.playBacklog(s, p, now)
		}
		p.backlog.mu.Unlock()
	}
}

// abandonTime after a peer is taken for dead, no backlog can come from it any more.
const abandonTime = 1700 * time.Millisecond

// abandonTalks frees the floors that a dead peer's talkers hold. One whose link repairs has a much longer timeout.
func (p *peer) abandonTalks(again func(time.Time), now time.Time) {
	if p.alive.Load() {
		return
	}
	deadAt := p.Life(now).DeadAt
	switch at := deadAt.Add(abandonTime); {
	case deadAt.Equal(p.abandoned):
	case now.Before(at):
		again(at)
	default:
		p.abandoned = deadAt
		p.backlog.mu.Lock()
		defer p.backlog.mu.Unlock()
		p.endCopies(now)
	}
}

// endCopies needs the backlog's lock. What still comes of a talk is a new call.
func (p *peer) endCopies(now time.Time) {
	for _, r := range p.talks {
		if r.copy != nil {
			r.copy.End(bridge.TimedOut, now)
			r.copy = nil
		}
	}
}
