package bridge

import (
	"bytes"
	"slices"
	"time"
)

// A rack that was stalled or cut off delivers what it heard late, when the call may have been played from another
// receiver already, and others after it. Such a talk is known by its frames.
const (
	// usualLateness is allowed for between any two receivers.
	usualLateness = 500 * time.Millisecond
	// maxUncompared frames of silence may hold a talk back.
	maxUncompared FrameNumber = 25
)

// earlierCopies yields, newest first, the talks that t may be another receiver's copy of.
func (t *Talk) earlierCopies(yield func(*Talk) bool) {
	g := t.member.group
	isDone := func(other *Talk) bool {
		return other != t && other.primary == nil && !other.outlived && !other.lastHeard.Before(t.heardSince) &&
			t.mayBeTwinOf(other) && !yield(other)
	}
	for _, other := range slices.Backward(g.talks) {
		if isDone(other) {
			return
		}
	}
	for _, c := range slices.Backward(g.calls) {
		if c.talk.ended && isDone(c.talk) {
			return
		}
	}
}

// compare makes a new talk the twin of the one that has its first distinctive frame, if there is one.
func (t *Talk) compare() {
	if t.heardSince.IsZero() {
		return
	}
	n := t.first
	for n < t.settled && !t.isDistinctive(n) {
		n++
	}
	for other := range t.earlierCopies {
		if n == t.settled && !t.ended && n-t.first < maxUncompared {
			return
		}
		for at := other.settled - 1; n < t.settled && other.note(at) != nil && !other.note(at).arrived.Before(t.heardSince); at-- {
			if bytes.Equal(other.frames.get(at), t.frames.get(n)) {
				t.follow(other)
				t.offset, t.placed, t.aligned, t.heardSince = at-n, true, true, time.Time{}
				return
			}
		}
	}
	t.heardSince = time.Time{}
}
