package bridge

import (
	"time"

	"github.com/roipd/roipd/codec"
)

// A frame is voted at most the leg's wait after its first copy came. Within that, the vote keeps to its own clock: a
// frame is due one cycle after the frame a cycle before it. So the call stays even when the quickest receiver dies.

const (
	// voteCycle is a multiple of the frames in any link's burst.
	voteCycle FrameNumber = 18
	// voteSlip puts the clock back, within the wait, when a copy has missed its vote.
	voteSlip = 10 * time.Millisecond
	// A digital receiver is live until it has been silent for digitalPatience, which is more than a lost P25 LDU.
	digitalPatience = 400 * time.Millisecond
)

type voteClock struct {
	wait time.Duration
	// due has the time of the next frame at each place in the cycle, or zero in the first cycle.
	due [voteCycle]time.Time
}

func (v *vote) patience() time.Duration {
	if v.analog != nil {
		return copyLinger
	}
	return digitalPatience
}

func (v *vote) isLive(c *talkCopy) bool { return !c.isSilentFor(v.patience(), c.talk.group.now) }

// awaits reports whether a live receiver has yet to reach frame n.
func (v *vote) awaits(c *talkCopy, n FrameNumber) bool {
	return c != nil && c.isVoting() && v.isLive(c) && c.stream.end+c.offset <= n
}

// due is when frame n is voted, and limit when its wait is up. Neither is known while nobody has the frame and a
// link still waits for it.
func (v *vote) due(n FrameNumber) (at, limit time.Time, isKnown bool) {
	onClock := v.clock.due[n%voteCycle]
	first := v.firstArrival(n)
	if first.IsZero() {
		at, isKnown = v.holeDue(n, onClock)
		return at, at, isKnown
	}
	limit = first.Add(v.clock.wait)
	switch {
	case onClock.Before(first):
		return limit, limit, true // the clock starts, or starts afresh after a stall
	case onClock.Before(limit):
		return onClock, limit, true
	case v.awaits(v.primary.lender, n):
		return onClock, limit, true // a receiver so far ahead of the last winner may have miscounted
	default:
		return limit, limit, true // a backlog
	}
}

// firstArrival is zero while no receiver has frame n.
func (v *vote) firstArrival(n FrameNumber) time.Time {
	var first deadline
	for _, c := range v.primary.copies {
		if held := c.heard(n); held != nil {
			first.add(held.arrived)
		}
	}
	return first.at
}

// holeDue is when a frame that no receiver has is given up.
func (v *vote) holeDue(n FrameNumber, onClock time.Time) (at time.Time, isKnown bool) {
	for _, c := range v.primary.copies {
		own := n - c.offset
		isMissing := c.isVoting() && c.stream.settled <= own && own < c.stream.end
		// The rack that hears a talk says when its holes are given up, unless it has died.
		if isMissing && (c.talk.origin == "" || v.isLive(c)) {
			return at, false
		}
	}
	if !onClock.IsZero() {
		return onClock, true
	}
	if before := v.primary.stream.note(n - 1); before != nil {
		return before.arrived.Add(codec.FrameDuration), true
	}
	return v.primary.talk.started.Add(v.clock.wait), true
}

// countLate counts the copy's new frames that have missed their vote.
func (v *vote) countLate(c *talkCopy) {
	k, voted := c.candidacy, v.primary.stream
	for k.seen = max(k.seen, c.stream.oldest()); k.seen < c.stream.end; k.seen++ {
		held, won := c.heard(k.seen+c.offset), voted.note(k.seen+c.offset)
		if held != nil && won != nil && held.arrived.After(won.arrived) {
			c.receiver.late++
		}
	}
}
