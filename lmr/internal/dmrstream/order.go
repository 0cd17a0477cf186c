package dmrstream

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr/dmr"
)

// Position is the place of a burst in its call. Modulo six it is the burst's letter.
type Position int64

// Superframe is the bursts from one A to the next.
const Superframe Position = dmr.SuperframeBursts

func (n Position) FirstFrame() bridge.FrameNumber { return bridge.FrameNumber(n * dmr.BurstFrames) }

// MaxGap is the most bursts that can be missing in a row. After more, the call has timed out.
const MaxGap = Position(Timeout / dmr.BurstInterval)

// Order gives each voice burst of a stream its position, from three clues: the sequence byte, which some
// servers renumber; the letter, which repeats every six bursts; and the clock, which jitters.
type Order struct {
	Begun         bool
	First, Newest Position
	// Reach, if it is more than MaxGap, takes its place: a call that can be repaired outlives longer gaps.
	Reach Position
	// Sequence and Arrived are those of the newest burst.
	Sequence uint8
	Arrived  time.Time
	recent   [2 * Superframe]struct {
		end     Position // one past its position, so that zero is none
		frames  dmr.Frames
		arrived time.Time
	}
}

// Certainty says how well the clues agree on a position.
type Certainty uint8

// The degrees of certainty.
const (
	Certain Certainty = iota
	// Overdue bursts are in step, but so late that a server may have hidden the loss of a whole superframe.
	Overdue
	Guessed
	// Repeated bursts have come before, under another sequence byte.
	Repeated
)

// lateness is the most that a burst may be behind its time, and be certain.
const lateness = Pause - dmr.BurstInterval

// Place returns the burst's position, which is negative if it lies before the start of the call.
func (o *Order) Place(p *Packet, now time.Time) (at Position, how Certainty) {
	if o.Begun {
		at, how = o.step(p, now)
		at += o.Newest
	} else {
		at, how = Position(p.Kind.Letter()), Overdue
		o.Begun, o.First, o.Newest = true, at, at-1
	}
	if at > o.Newest {
		o.Newest, o.Sequence, o.Arrived = at, p.Sequence, now
	}
	if at >= 0 && o.held(at) == nil && o.Newest-at < Position(len(o.recent)) {
		memory := &o.recent[at%Position(len(o.recent))]
		memory.end, memory.frames, memory.arrived = at+1, p.Burst.Frames(), now
	}
	return at, how
}

// step is how far the burst lies after the newest one.
func (o *Order) step(p *Packet, now time.Time) (Position, Certainty) {
	byLetter, elapsed := Modulo(Position(p.Kind.Letter())-o.Newest), now.Sub(o.Arrived)
	bySequence := Position(p.Sequence - o.Sequence)
	if bySequence > max(o.Reach, MaxGap) {
		bySequence = Position(int8(bySequence))
	}
	switch agree := bySequence <= max(o.Reach, MaxGap) && Modulo(bySequence) == byLetter; {
	case agree && elapsed < time.Duration(max(bySequence, 0))*dmr.BurstInterval+lateness:
		return bySequence, Certain
	case agree:
		return bySequence, Overdue
	case byLetter == 1:
		return 1, Guessed
	}
	// The sender numbers packets as it sends them, so even a repeat has used up a number.
	o.Sequence = p.Sequence
	return o.stepByClock(byLetter, p.Burst.Frames(), elapsed)
}

func (o *Order) stepByClock(byLetter Position, frames dmr.Frames, elapsed time.Duration) (Position, Certainty) {
	if !IsSteady(&frames) {
		for step := byLetter - 2*Superframe; step <= 0; step += Superframe {
			if held := o.held(o.Newest + step); held != nil && *held == frames {
				return step, Repeated
			}
		}
	}
	step := byLetter - Superframe
	for time.Duration(step+Superframe/2)*dmr.BurstInterval <= elapsed && step+Superframe <= max(o.Reach, MaxGap) {
		step += Superframe
	}
	// A place that another burst has taken shows that this one lies a superframe further on.
	if held := o.held(o.Newest + step); held != nil && *held != frames {
		step += Superframe
	}
	return step, Guessed
}

// held returns the voice of a recent burst, or nil.
func (o *Order) held(at Position) *dmr.Frames {
	if at < 0 {
		return nil
	}
	if memory := &o.recent[at%Position(len(o.recent))]; memory.end == at+1 {
		return &memory.frames
	}
	return nil
}

// IsSteady reports whether a burst is one frame over and over, as in silence. Two such can be equal by chance.
func IsSteady(frames *dmr.Frames) bool {
	return string(frames[dmr.FrameSize:]) == string(frames[:len(frames)-dmr.FrameSize])
}

// Modulo returns the letter of a position, which may be negative.
func Modulo(n Position) Position { return (n%Superframe + Superframe) % Superframe }
