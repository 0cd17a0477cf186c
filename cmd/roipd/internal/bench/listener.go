//go:build linux

package bench

import (
	"bytes"
	"time"
)

// maxSkipped is the longest run of lost frames after which a listener finds its place again.
const maxSkipped = 500

// A listener checks the frames of one talker against its script.
type listener struct {
	talker  *talker
	tally   *tally
	silence []byte

	// next is the frame after the last exact one, and strays the frames that have come since.
	next, strays   int
	exact, inexact int

	// A burst's delay is that of its slowest frame.
	burst   int
	slowest time.Duration
	isTimed bool
}

// tally is what all listeners measure together.
type tally struct {
	from, to time.Time
	frames   int // that arrived between the two
	delays   histogram
}

// hear takes a frame, and the time at which it could first be played.
func (l *listener) hear(frame []byte, at time.Time) {
	said := int(l.talker.said.Load())
	n, isExact := l.find(frame, said, at)
	switch {
	case isExact:
		l.exact++
		l.next, l.strays = n+1, 0
	case len(frame) == 0 || bytes.Equal(frame, l.silence) || l.next >= said:
		return // no voice, or filler
	default:
		n = min(l.next+l.strays, said-1)
		l.inexact++
		l.strays++
	}
	if at.Before(l.tally.from) || !at.Before(l.tally.to) {
		return
	}
	l.tally.frames++
	if burst := n / l.talker.burstFrames; burst != l.burst {
		l.flush()
		l.burst = burst
	}
	l.slowest, l.isTimed = max(l.slowest, at.Sub(l.talker.spoken(n))), true
}

// find returns the first frame that is the same, of those that had been sent and have not been heard.
func (l *listener) find(frame []byte, said int, at time.Time) (int, bool) {
	wanted, first := l.talker.script.heard, l.next+max(l.strays-maxSkipped/2, 0)
	for n := first; n < min(said, first+maxSkipped); n++ {
		if bytes.Equal(frame, wanted[n%len(wanted)]) {
			return n, !l.talker.spoken(n - n%l.talker.burstFrames).After(at)
		}
	}
	return 0, false
}

func (l *listener) flush() {
	if l.isTimed {
		l.tally.delays.add(l.slowest)
	}
	l.slowest, l.isTimed = 0, false
}

// count returns how many frames never came, and how many came other than they should have.
func (l *listener) count() (lost, altered int) {
	missing := int(l.talker.said.Load()) - l.exact
	altered = min(l.inexact, missing)
	return missing - altered, altered
}
