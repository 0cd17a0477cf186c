package bridge

import (
	"cmp"
	"time"
)

// maxSpans bounds a delivery. Once it has so many, all that follows is counted in the last.
const maxSpans = 12

// A tally is one listener's delivery of one call so far. Its spans have the talk's frame numbers.
type tally struct {
	// last grows while the frames fare alike. All before its end are accounted for.
	last     Span
	delay    time.Duration
	lastSent time.Time
	offAir   OffAir
	// isUnconfirmed is that of the last burst that was sent, and confirmed is the end of those that were not.
	isUnconfirmed bool
	confirmed     FrameNumber
	// cause is why the frames are missed that the listener passes over next.
	cause Miss

	count   int
	earlier [maxSpans - 1]Span
}

// add accounts for the frames up to end. Unless why is set, so many of them were sent.
func (t *tally) add(end, sent FrameNumber, why Miss) {
	switch {
	case end <= t.last.End && sent == 0:
		return
	case why == t.last.Missed:
	case t.last.End == t.last.First:
		t.last.Missed = why
	case t.count < len(t.earlier):
		t.earlier[t.count] = t.last
		t.count++
		t.last = Span{First: t.last.End, End: t.last.End, Missed: why}
	case t.last.Missed == "":
		t.last.Missed = why
	}
	t.last.End = max(t.last.End, end)
	t.last.Sent += sent
}

// confirm is told of a burst before its frames are added.
func (t *tally) confirm(isUnconfirmed, isLate bool) {
	if !t.isUnconfirmed {
		t.confirmed = t.last.End
	} else if isLate {
		t.forfeit()
	}
	t.isUnconfirmed = isUnconfirmed
}

// forfeit counts the frames that were sent since the last confirmation as missed.
func (t *tally) forfeit() {
	for i := range t.earlier[:t.count] {
		if s := &t.earlier[i]; s.First >= t.confirmed && s.Sent > 0 {
			s.Sent, s.Missed = 0, MissNoAck
		}
	}
	if end := t.last.End; t.last.Sent > 0 {
		t.last.End = max(t.last.First, t.confirmed)
		t.last.Sent = min(t.last.Sent, t.last.End-t.last.First)
		t.pass(end, MissNoAck)
	}
}

// pass accounts for the frames up to end as missed.
func (t *tally) pass(end FrameNumber, why Miss) { t.add(end, 0, why) }

// spans numbers the frames from the call's first, and covers exactly those before end.
func (t *tally) spans(first, end FrameNumber) []Span {
	if t.isUnconfirmed && t.offAir != HeardOffAir {
		t.forfeit()
	}
	t.pass(end, t.cause)
	spans := make([]Span, 0, t.count+1)
	keep := func(s Span) {
		s.First, s.End = max(s.First, first)-first, min(s.End, end)-first
		length := s.End - s.First
		s.Sent = min(s.Sent, length)
		if t.offAir == NotHeardOffAir && s.Sent > 0 {
			s.Sent, s.Missed = 0, MissNotHeard
		}
		if s.Sent == length {
			s.Missed = ""
		} else {
			s.Missed = cmp.Or(s.Missed, MissShortened)
		}
		if length > 0 {
			spans = append(spans, s)
		}
	}
	for _, s := range t.earlier[:t.count] {
		keep(s)
	}
	keep(t.last)
	return spans
}
