package bridge

import (
	"bytes"
	"slices"
	"time"

	"github.com/roipd/roipd/codec"
)

// alignment says how a copy's offset from its primary was found.
type alignment uint8

const (
	unaligned alignment = iota
	byClock             // from when their frames arrived, which is all that analog receivers allow
	byContent           // from a frame that both have, bit for bit
)

const (
	// Talks that start this close together are taken to start with the same frame.
	sameStart = 100 * time.Millisecond
	// alignReach is how far from where it is expected a frame is looked for in the other talk.
	alignReach FrameNumber = 50
	// usualLateness is allowed for between any two receivers.
	usualLateness = 500 * time.Millisecond
	// maxUncompared frames of silence may hold a new talk back.
	maxUncompared FrameNumber = 25
)

// align finds the copy's offset by the clock, and corrects it as soon as a frame matches.
func (c *talkCopy) align() {
	p, s := c.primary.stream, c.stream
	if c.alignment == unaligned {
		c.alignment, c.offset = byClock, c.offsetByClock()
	}
	if c.alignment == byContent {
		return
	}
	if n, ok := p.find(&s.history, s.settled-1, c.offset); ok && n >= c.lentEnd {
		c.alignment, c.offset = byContent, n-(s.settled-1)
	} else if n, ok := s.find(&p.history, p.settled-1, -c.offset); ok && p.settled > c.lentEnd {
		c.alignment, c.offset = byContent, p.settled-1-n
	}
}

func (c *talkCopy) offsetByClock() FrameNumber {
	p, s := c.primary.stream, c.stream
	switch first := p.note(p.first); {
	case p.end > p.first && c.talk.started.Sub(p.lastHeard) > switchOver:
		c.spliced = c.talk.started.Sub(p.lastHeard)
		return p.end - s.first // it carries on where the primary stopped
	case first == nil && p.end > p.first, first != nil && s.lastHeard.Sub(first.arrived) > sameStart:
		return p.end + framesIn(s.lastHeard.Sub(p.lastHeard).Round(codec.FrameDuration)) - s.end // it entered late
	default:
		return p.first - s.first
	}
}

// isDistinctive reports whether a match with frame n would mean anything: it was heard, and is not silence or a repeat.
func (h *history) isDistinctive(n FrameNumber) bool {
	return h.note(n) != nil && !h.isFilled(n) && !bytes.Equal(h.frames.get(n), h.format.Silence()) &&
		(h.note(n-1) == nil || !bytes.Equal(h.frames.get(n), h.frames.get(n-1)))
}

// find looks for another history's frame n, if that is distinctive, near n+offset.
func (h *history) find(other *history, n, offset FrameNumber) (FrameNumber, bool) {
	if !other.isDistinctive(n) {
		return 0, false
	}
	for distance := range alignReach {
		for _, at := range [...]FrameNumber{n + offset - distance, n + offset + distance} {
			if h.note(at) != nil && bytes.Equal(h.frames.get(at), other.frames.get(n)) {
				return at, true
			}
		}
	}
	return 0, false
}

// isUncompared reports whether a new talk may yet turn out to be a late copy, and so must stay off the floor.
func (c *talkCopy) isUncompared() bool { return !c.compareSince.IsZero() }

// compare makes a new talk the copy of the one that has its first distinctive frame, if there is one. A rack that was
// stalled or cut off delivers what it heard late, when the call may have been played from another receiver already,
// and others after it. Only its frames can show that.
func (c *talkCopy) compare() {
	if !c.isUncompared() {
		return
	}
	s := c.stream
	n := s.first
	for n < s.settled && !s.isDistinctive(n) {
		n++
	}
	for other := range c.candidates {
		if n == s.settled && !s.hasEnded() && n-s.first < maxUncompared {
			return
		}
		if n == s.settled {
			break
		}
		if at, ok := other.stream.findSince(s.frames.get(n), c.compareSince); ok {
			c.follow(other)
			c.alignment, c.offset = byContent, at-n
			break
		}
	}
	c.compareSince = time.Time{}
}

// findSince looks for a frame among the settled ones that have arrived since a time, newest first.
func (h *history) findSince(frame []byte, since time.Time) (FrameNumber, bool) {
	for n := h.settled - 1; h.note(n) != nil && !h.note(n).arrived.Before(since); n-- {
		if bytes.Equal(h.frames.get(n), frame) {
			return n, true
		}
	}
	return 0, false
}

// candidates yields, newest first, the talks of which this one may be a late copy.
func (c *talkCopy) candidates(yield func(*talkCopy) bool) {
	fits := func(other *talkCopy) bool {
		return other != c && !other.isCopy() && !other.hasOutlived && !other.stream.lastHeard.Before(c.compareSince) && c.mayBeCopyOf(other)
	}
	g := c.talk.group
	for _, t := range slices.Backward(g.talks) {
		if fits(&t.copy) && !yield(&t.copy) {
			return
		}
	}
	for _, past := range slices.Backward(g.calls) {
		if t := past.talk; t.stream.hasEnded() && fits(&t.copy) && !yield(&t.copy) {
			return
		}
	}
}

// frameAt translates a position that names this talk, or its primary on the rack that hears it, into this talk's frames.
func (c *talkCopy) frameAt(p Position) (FrameNumber, bool) {
	if c.talk.id == p.Talk {
		return p.Frame, true
	}
	return p.Frame - c.alias.Frame, c.alias.Talk == p.Talk && p.Talk != 0
}

// answersTo reports whether another rack means this talk by an ID.
func (c *talkCopy) answersTo(id TalkID) bool {
	_, ok := c.frameAt(Position{Talk: id})
	return ok
}

// mirrorAlias tells other racks where the copy lies in its primary, when that changes.
func (c *talkCopy) mirrorAlias() {
	if to, start := c.talk.mirror.to, (Position{c.primary.talk.id, c.offset}); to != nil && start != c.alias {
		c.alias = start
		to.Alias(start)
	}
}
