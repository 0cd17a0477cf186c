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
	// reach, if it is more than maxGap, takes its place: a call that can be repaired outlives longer gaps.
	reach position
	// sequence and arrived are those of the newest burst.
	sequence uint8
	arrived  time.Time
	recent   [2 * superframe]struct {
		end    position // one past its position, so that zero is none
		frames dmr.Frames
	}
}

// certainty says how well the witnesses agree on a position.
type certainty uint8

const (
	certain certainty = iota
	// overdue bursts are in step, but so late that a server may have hidden the loss of a whole superframe.
	overdue
	guessed
	// repeated bursts have come before, under another sequence byte.
	repeated
)

// lateness is the most that a burst may be behind its time, and be certain.
const lateness = pause - dmr.BurstInterval

// place returns the burst's position, which is negative if it lies before the start of the call.
func (o *order) place(p *Packet, now time.Time) (at position, how certainty) {
	if o.begun {
		at, how = o.step(p, now)
		at += o.newest
	} else {
		at, how = position(p.Kind.Letter()), overdue
		o.begun, o.first, o.newest = true, at, at-1
	}
	if at > o.newest {
		o.newest, o.sequence, o.arrived = at, p.Sequence, now
	}
	if at >= 0 && o.held(at) == nil && o.newest-at < position(len(o.recent)) {
		memory := &o.recent[at%position(len(o.recent))]
		memory.end, memory.frames = at+1, p.Burst.Frames()
	}
	return at, how
}

// step is how far the burst lies after the newest one.
func (o *order) step(p *Packet, now time.Time) (position, certainty) {
	byLetter, elapsed := modulo(position(p.Kind.Letter())-o.newest), now.Sub(o.arrived)
	bySequence := position(p.Sequence - o.sequence)
	if bySequence > max(o.reach, maxGap) {
		bySequence = position(int8(bySequence))
	}
	switch agree := bySequence <= max(o.reach, maxGap) && modulo(bySequence) == byLetter; {
	case agree && elapsed < time.Duration(max(bySequence, 0))*dmr.BurstInterval+lateness:
		return bySequence, certain
	case agree:
		return bySequence, overdue
	case byLetter == 1:
		return 1, guessed
	}
	// The sender numbers packets as it sends them, so even a repeat has used up a number.
	o.sequence = p.Sequence
	return o.stepByClock(byLetter, p.Burst.Frames(), elapsed)
}

func (o *order) stepByClock(byLetter position, frames dmr.Frames, elapsed time.Duration) (position, certainty) {
	if !isSteady(&frames) {
		for step := byLetter - 2*superframe; step <= 0; step += superframe {
			if held := o.held(o.newest + step); held != nil && *held == frames {
				return step, repeated
			}
		}
	}
	step := byLetter - superframe
	for time.Duration(step+superframe/2)*dmr.BurstInterval <= elapsed && step+superframe <= max(o.reach, maxGap) {
		step += superframe
	}
	// A place that another burst has taken shows that this one lies a superframe further on.
	if held := o.held(o.newest + step); held != nil && *held != frames {
		step += superframe
	}
	return step, guessed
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
