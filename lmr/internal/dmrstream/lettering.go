package dmrstream

import (
	"time"

	"github.com/roipd/roipd/lmr/dmr"
)

// earliness is how much sooner than its beat a burst may seem to come, since the beat is known only from other bursts.
const earliness = dmr.BurstInterval / 2

// A Lettering puts right the letters of a sender that repeats or skips some. A skipped letter would count as a lost
// burst, and a repeated one as five. The clock tells them apart: after a loss a burst is late by what was lost.
//
// Some bursts can be judged only by the next one, and are held until then.
type Lettering struct {
	// shift is what is added to the sender's letters.
	shift      Position
	hasSlipped bool
	isHolding  bool
	held       Packet
}

// Judge returns the letter that a voice burst should have, before the order places it. It returns false if it holds
// the burst. Release must have been called first.
func (l *Lettering) Judge(o *Order, p *Packet, now time.Time) (dmr.Letter, bool) {
	letter := l.shifted(p)
	step, bySequence := Modulo(Position(letter)-o.Newest), Position(int8(p.Sequence-o.Sequence))
	if !o.Begun || step == 1 {
		return letter, true
	}
	frames := p.Burst.Frames()
	if at, isRepeat := o.find(&frames); isRepeat && !IsSteady(&frames) {
		return dmr.Letter(Modulo(at)), true
	}
	lost, behind := Modulo(step-1), o.Newest+step-Superframe
	late := o.lateBy(now)
	switch {
	case Modulo(bySequence) == step && bySequence != 0, bySequence == 0 && step == 0 && o.holds(o.Newest, &frames):
		return letter, true // the sequence byte agrees
	case late >= time.Duration(lost)*dmr.BurstInterval-earliness:
		return letter, true // there was time for the loss
	case step >= Superframe/2 && behind >= 0 && o.held(behind) == nil:
		return letter, true // it fills a gap
	case step == 2 && !l.hasSlipped && opensLinkControl(p):
		return letter, true // no sender leaves out burst A, since radios need its sync
	case step == 0 && (late < -earliness || o.holds(o.Newest, &frames) && !l.hasSlipped), // a copy, perhaps
		step == 2 && !l.hasSlipped: // swapped with the next, perhaps
		l.held, l.isHolding = *p, true
		return 0, false
	}
	return l.slip(o, p), true
}

// Release returns the burst that is held and its letter, or nil if there is none or it was a copy. next is nil at the
// end of the call.
func (l *Lettering) Release(o *Order, next *Packet) (*Packet, dmr.Letter) {
	if !l.isHolding {
		return nil, 0
	}
	l.isHolding = false
	letter := l.shifted(&l.held)
	isInStep := next != nil && Modulo(Position(l.shifted(next))-o.Newest) == 1
	switch mayBeCopy := Position(letter) == Modulo(o.Newest); {
	case mayBeCopy && (isInStep || next == nil):
		o.Sequence = l.held.Sequence
		return nil, 0
	case isInStep:
		return &l.held, letter
	}
	return &l.held, l.slip(o, &l.held)
}

// opensLinkControl reports whether the burst is a B by its own signalling too.
func opensLinkControl(p *Packet) bool {
	emb, ok := p.Burst.EMB()
	return ok && emb.Part == dmr.First && p.Kind.Letter() == dmr.B
}

func (l *Lettering) shifted(p *Packet) dmr.Letter {
	return dmr.Letter(Modulo(Position(p.Kind.Letter()) + l.shift))
}

// slip takes the burst for the next one, whatever its letter.
func (l *Lettering) slip(o *Order, p *Packet) dmr.Letter {
	l.shift, l.hasSlipped = Modulo(o.Newest+1-Position(p.Kind.Letter())), true
	return l.shifted(p)
}

// lateBy is how long ago the burst after the newest was due, going by the promptest of the recent ones.
func (o *Order) lateBy(now time.Time) time.Duration {
	most := now.Sub(o.Arrived) - dmr.BurstInterval
	for i := range o.recent {
		if memory := &o.recent[i]; memory.end != 0 && o.Newest-memory.end < Position(len(o.recent)) {
			most = max(most, now.Sub(memory.arrived)-time.Duration(o.Newest+2-memory.end)*dmr.BurstInterval)
		}
	}
	return most
}

// find returns the position of a recent burst with this voice.
func (o *Order) find(frames *dmr.Frames) (Position, bool) {
	for at := o.Newest; at > o.Newest-Position(len(o.recent)); at-- {
		if o.holds(at, frames) {
			return at, true
		}
	}
	return 0, false
}

func (o *Order) holds(at Position, frames *dmr.Frames) bool {
	held := o.held(at)
	return held != nil && *held == *frames
}
