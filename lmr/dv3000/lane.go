package dv3000

import "time"

// window is how many requests a lane may have unanswered: the chip's input buffer holds no more.
const window = 2

// direction is one of the two things that a channel does, independently of the other.
type direction struct {
	in, out   *payload
	clearFlag byte // of fieldClear
	tail      int
}

var (
	// The chip's encoder is allowed 60 ms of delay.
	encoding   = &direction{in: &samples, out: &bits, clearFlag: 1, tail: 3}
	decoding   = &direction{in: &bits, out: &samples, clearFlag: 2}
	directions = [...]*direction{encoding, decoding}
)

// lane is the encoder or the decoder of one channel. The pool's lock guards it.
//
// Answers carry no number, only their order, so a lane that has lost one cannot tell which.
type lane struct {
	device  *device
	channel int // as packets name it
	way     *direction

	holder     *stage
	stale      bool // the chip still holds an earlier call's state, and any answers to come are that call's
	unanswered int
	sentAt     [window]time.Time // oldest first
}

func (l *lane) release() {
	l.holder, l.stale = nil, true
	l.device.wake()
}

// appendRequest appends the next packet to send, if there is one and the chip has room for it.
func (l *lane) appendRequest(dst []byte, now time.Time) []byte {
	s := l.holder
	if s == nil || l.stale || l.unanswered == window || s.sent == s.put {
		return dst
	}
	l.sentAt[l.unanswered] = now
	l.unanswered++
	s.sent++
	return l.way.in.appendPacket(dst, l.channel, s.slot(s.sent-1).in)
}

// answer takes the answer to the oldest request, and returns the stage that has a new frame, if any.
func (l *lane) answer(frame []byte) *stage {
	if l.unanswered == 0 {
		return nil
	}
	l.unanswered--
	copy(l.sentAt[:], l.sentAt[1:])
	if l.stale {
		return nil
	}
	slot := l.holder.slot(l.holder.done)
	slot.out = append(slot.out, frame...)
	l.holder.done++
	return l.holder
}
