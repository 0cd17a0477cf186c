package dmrd

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr/dmr"
)

// position is the place of a burst in its call. Modulo six it is the burst's letter.
type position int64

const superframe position = dmr.SuperframeBursts

func (n position) firstFrame() bridge.FrameNumber { return bridge.FrameNumber(n * dmr.BurstFrames) }

// maxGap is the most bursts that can be missing in a row. After more, the call has timed out.
const maxGap = position(Timeout / dmr.BurstInterval)

// order gives each voice burst of a stream its position, from three witnesses: the sequence byte, which some
// servers renumber; the letter, which repeats every six bursts; and the clock, which jitters.
type order struct {
	begun         bool
	first, newest position
	// sequence and arrived are those of the newest burst.
	sequence uint8
	arrived  time.Time
	recent   [2 * superframe]struct {
		end    position // one past its position, so that zero is none
		frames dmr.Frames
	}
}

// place returns the burst's position, which is negative if it lies before the start of the call.
func (o *order) place(p *Packet, now time.Time) position {
	at := position(p.Kind.Letter())
	if o.begun {
		at = o.newest + o.step(p, now)
	} else {
		o.begun, o.first, o.newest = true, at, at-1
	}
	if at > o.newest {
		o.newest, o.sequence, o.arrived = at, p.Sequence, now
	}
	if at >= 0 && o.held(at) == nil && o.newest-at < position(len(o.recent)) {
		memory := &o.recent[at%position(len(o.recent))]
		memory.end, memory.frames = at+1, p.Burst.Frames()
	}
	return at
}

// step is how far the burst lies after the newest one.
func (o *order) step(p *Packet, now time.Time) position {
	byLetter := modulo(position(p.Kind.Letter()) - o.newest)
	bySequence := position(int8(p.Sequence - o.sequence))
	switch {
	case bySequence != 1 && bySequence <= maxGap && modulo(bySequence) == byLetter:
		return bySequence
	case byLetter == 1:
		return 1
	}
	// The sender numbers packets as it sends them, so even a repeat has used up a number.
	o.sequence = p.Sequence
	return o.stepByClock(byLetter, p.Burst.Frames(), now.Sub(o.arrived))
}

func (o *order) stepByClock(byLetter position, frames dmr.Frames, elapsed time.Duration) position {
	if !isSteady(&frames) {
		for step := byLetter - 2*superframe; step <= 0; step += superframe {
			if held := o.held(o.newest + step); held != nil && *held == frames {
				return step
			}
		}
	}
	step := byLetter - superframe
	for time.Duration(step+superframe/2)*dmr.BurstInterval <= elapsed && step+superframe <= maxGap {
		step += superframe
	}
	// A place that another burst has taken shows that this one lies a superframe further on.
	if held := o.held(o.newest + step); held != nil && *held != frames {
		step += superframe
	}
	return step
}

// held returns the voice of a recent burst, or nil.
func (o *order) held(at position) *dmr.Frames {
	if at < 0 {
		return nil
	}
	if memory := &o.recent[at%position(len(o.recent))]; memory.end == at+1 {
		return &memory.frames
	}
	return nil
}

// isSteady reports whether a burst is one frame over and over, as in silence. Two such can be equal by chance.
func isSteady(frames *dmr.Frames) bool {
	return string(frames[dmr.FrameSize:]) == string(frames[:len(frames)-dmr.FrameSize])
}

func modulo(n position) position { return (n%superframe + superframe) % superframe }
