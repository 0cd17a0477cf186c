package bridge

import (
	"bytes"
	"cmp"
	"math"
	"time"

	"github.com/roipd/roipd/codec"
)

// maxDisagreement is how many frames a digital receiver may be unlike all others before its offset is looked for again.
// A link can miscount a superframe after a long loss.
const maxDisagreement FrameNumber = 3

// align finds a copy's offset from the receiver that won last, by the clock. That of a digital one is then corrected
// by its frames, and that of an analog one by the voter.
func (v *vote) align(c *talkCopy) {
	k, s := c.candidacy, c.stream
	if zero := s.lastOwn.Add(-s.end.duration()); k.zero.IsZero() || zero.Before(k.zero) {
		k.zero = zero
	}
	reference := v.reference(c)
	switch {
	case reference == c:
		c.alignment = max(c.alignment, byClock)
	case v.analog != nil:
		if c.alignment == unaligned {
			c.alignment, c.offset = byClock, c.offsetByArrival(reference)
			k.line.Shift = int64(c.offset) * codec.FrameSamples
		}
	case k.seen >= s.end && c.alignment != unaligned: // it has nothing new
	case c.alignment != byContent:
		// This is done again and again, since half a burst makes a receiver seem later than it is.
		c.alignment, c.offset = byClock, c.offsetByArrival(reference)
		c.alignByContent(reference)
	case v.primary.stream.end-k.agreedAt > maxDisagreement:
		c.alignByContent(reference)
	}
}

// reference is the last winner, or before any vote the earliest receiver that has frames.
func (v *vote) reference(c *talkCopy) *talkCopy {
	if v.primary.lender != nil {
		return v.primary.lender
	}
	for _, other := range v.primary.copies {
		if other == c && c.alignment != unaligned || other.isVoting() && !other.candidacy.zero.IsZero() {
			return other
		}
	}
	return c
}

// cycle is what the offset between two receivers of one transmission is a multiple of.
func (c *talkCopy) cycle(other *talkCopy) FrameNumber {
	if own := c.talk.options.Superframe; own == other.talk.options.Superframe {
		return cmp.Or(own, 1)
	}
	return 1
}

func (c *talkCopy) offsetByArrival(reference *talkCopy) FrameNumber {
	cycle := c.cycle(reference)
	cycles := float64(c.candidacy.zero.Sub(reference.candidacy.zero)) / float64(cycle.duration())
	return reference.offset + cycle*FrameNumber(math.Round(cycles))
}

// alignByContent looks for the newest frame of each of the two in the other.
func (c *talkCopy) alignByContent(reference *talkCopy) {
	own, other, apart := &c.stream.history, &reference.stream.history, c.offset-reference.offset
	mine, theirs := own.end-1, other.end-1
	if at, ok := other.findFar(own, mine, apart); ok {
		theirs = at
	} else if at, ok := own.findFar(other, theirs, -apart); ok {
		mine = at
	} else {
		return
	}
	// One frame that is out of its place in the superframe may be alike by chance.
	followsMatch := own.isDistinctive(mine-1) && other.note(theirs-1) != nil && bytes.Equal(own.frames.get(mine-1), other.frames.get(theirs-1))
	if !own.isErasure(mine) && (theirs-mine)%c.cycle(reference) == 0 || followsMatch {
		c.alignment, c.offset = byContent, reference.offset+theirs-mine
	}
}

// findFar is find for a receiver that may lag by seconds. It must still be known for a copy, or its end would be
// played twice.
func (h *history) findFar(other *history, n, offset FrameNumber) (FrameNumber, bool) {
	for _, shift := range [...]FrameNumber{0, -2 * (alignReach - 1), -4 * (alignReach - 1)} {
		if at, ok := h.find(other, n, offset+shift); ok {
			return at, true
		}
	}
	return 0, false
}

// compareWithVotes is compare for a candidate. Its first frames may be damaged, so it goes by all that come within the
// leg's wait, which they would have spent in a vote anyway.
func (c *talkCopy) compareWithVotes(next *deadline) {
	if !c.isUncompared() {
		return
	}
	s, hasRivals := c.stream, false
	for other := range c.candidates {
		hasRivals = true
		for n := s.oldest(); n < min(s.settled, s.first+maxUncompared); n++ {
			if !s.isDistinctive(n) || s.isErasure(n) {
				continue
			}
			if at, ok := other.stream.findSince(s.frames.get(n), c.compareSince); ok {
				c.follow(other)
				c.alignment, c.offset = byContent, at-n
				return
			}
		}
	}
	if hasRivals && !s.hasEnded() {
		first := s.note(s.oldest())
		if first == nil {
			return
		}
		if due := first.arrived.Add(c.talk.member.options.Vote.Wait); c.talk.group.now.Before(due) {
			next.add(due)
			return
		}
	}
	c.compareSince = time.Time{}
}

// isErasure reports whether frame n is a repeater's stand-in for a lost one. All such are alike.
func (h *history) isErasure(n FrameNumber) bool {
	damage := codec.Inspect(h.format, h.frames.get(n))
	return damage.IsLost && damage.BitErrors == 0
}
