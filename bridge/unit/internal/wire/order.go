package wire

import (
	"encoding/binary"
	"math/bits"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
)

const (
	// window is how many messages may be unacknowledged: ten seconds of a call in the shortest packets.
	window = 512
	// maxResent bounds what a timeout sends again, since the path may be full.
	maxResent = 8
	// Gaps are reported, and a message is sent again for them, no more often than this.
	gapInterval = 40 * time.Millisecond
)

// outbox is the messages that have not been acknowledged.
type outbox struct {
	// Active is the path that numbered messages take.
	Active Path
	// Overflowed means that a message found no room. The line is then of no more use.
	Overflowed bool
	// Repeats counts the messages that were sent again.
	Repeats int

	slots        []slot // a ring that grows, by powers of two
	oldest, next uint16
}

type slot struct {
	kind         Kind
	body         []byte
	posted, sent time.Time
	isHeld       bool // by the other end, behind a gap
	stream       Stream
	mark         bridge.Position
}

func (o *outbox) slot(n uint16) *slot { return &o.slots[int(n)&(len(o.slots)-1)] }

// Post sends a numbered message.
func (l *Line) Post(m Message, now time.Time) { l.post(m, 0, bridge.Position{}, now) }

// PostVoice is Post for frames that start at mark.
func (l *Line) PostVoice(stream Stream, frames []byte, mark bridge.Position, now time.Time) {
	l.voice = Voice{stream, frames}
	l.post(&l.voice, stream, mark, now)
}

func (l *Line) post(m Message, stream Stream, mark bridge.Position, now time.Time) {
	count := int(l.next - l.oldest)
	if l.Overflowed = l.Overflowed || count == window; l.Overflowed {
		return
	}
	if count == len(l.slots) {
		grown := outbox{slots: make([]slot, max(2*count, 4))}
		for n := l.oldest; n != l.next; n++ {
			*grown.slot(n) = *l.slot(n)
		}
		l.slots = grown.slots
	}
	s := l.slot(l.next)
	*s = slot{kind: m.Kind(), body: l.parser.Append(s.body[:0], m), posted: now, stream: stream, mark: mark}
	l.next++
	l.send(l.next-1, now)
}

func (l *Line) send(n uint16, now time.Time) {
	s := l.slot(n)
	if !s.sent.IsZero() {
		l.Repeats++
	}
	s.sent = now
	l.finish(l.Active, append(binary.BigEndian.AppendUint16(l.begin(l.Active, s.kind, false, now), n), s.body...))
}

func (o *outbox) acknowledge(wanted uint16) {
	if wanted-o.oldest <= o.next-o.oldest {
		o.oldest = wanted
	}
}

// fill sends again what is missing before the last message that the other end holds.
func (l *Line) fill(held uint64, now time.Time) {
	for i := range min(uint16(bits.Len64(held))+1, l.next-l.oldest) {
		s := l.slot(l.oldest + i)
		if s.isHeld = s.isHeld || i > 0 && held>>(i-1)&1 != 0; !s.isHeld && now.Sub(s.sent) >= gapInterval {
			l.send(l.oldest+i, now)
		}
	}
}

// Use moves to a path, and sends there all that may have been lost with the last.
func (l *Line) Use(path Path, now time.Time) {
	l.Active = path
	for n := l.oldest; n != l.next; n++ {
		if !l.slot(n).isHeld {
			l.send(n, now)
		}
	}
}

// Resend sends again what has been unacknowledged for the timeout. It returns when to call it next, or zero.
func (l *Line) Resend(timeout time.Duration, now time.Time) time.Time {
	if l.oldest == l.next {
		return time.Time{}
	}
	if now.Sub(l.slot(l.oldest).sent) >= timeout {
		for i := range min(l.next-l.oldest, maxResent) {
			if s := l.slot(l.oldest + i); i == 0 || !s.isHeld && now.Sub(s.sent) >= timeout {
				l.send(l.oldest+i, now)
			}
		}
	}
	return l.slot(l.oldest).sent.Add(timeout)
}

// Waiting returns when the oldest unacknowledged message was posted, and the oldest such voice. Either may be zero.
func (l *Line) Waiting() (message, voice time.Time) {
	for n := l.oldest; n != l.next && voice.IsZero(); n++ {
		if n == l.oldest {
			message = l.slot(n).posted
		}
		if l.slot(n).kind == KindVoice {
			voice = l.slot(n).posted
		}
	}
	return message, voice
}

// Undelivered returns the mark of a stream's first voice that the other end is not known to have.
func (l *Line) Undelivered(stream Stream) (bridge.Position, bool) {
	for n := l.oldest; n != l.next; n++ {
		if s := l.slot(n); s.kind == KindVoice && s.stream == stream {
			return s.mark, true
		}
	}
	return bridge.Position{}, false
}

// inbox puts numbered messages in order.
type inbox struct {
	wanted   uint16
	ready    []piece // at most the one that has just come in order
	held     map[uint16]piece
	reported time.Time
}

type piece struct {
	kind Kind
	body []byte
}

func (l *Line) takeNumbered(a *Arrival, kind Kind, body []byte, now time.Time) error {
	if len(body) < 2 {
		return ErrMalformed
	}
	n, p := binary.BigEndian.Uint16(body), piece{kind, body[2:]}
	a.WantsAck = kind != KindVoice
	switch ahead := n - l.wanted; {
	case ahead == 0:
		l.ready = append(l.ready[:0], p)
	case ahead >= window:
		a.WantsAck = true
	default:
		if l.held == nil {
			l.held = map[uint16]piece{}
		}
		l.held[n] = piece{kind, slices.Clone(p.body)}
		if now.Sub(l.reported) >= gapInterval {
			l.reportGaps(a.Path, now)
		}
	}
	return nil
}

func (l *Line) reportGaps(path Path, now time.Time) {
	var gaps Gaps
	for n := range l.held {
		gaps.Held |= 1 << (n - l.wanted - 1)
	}
	l.reported = now
	l.Signal(path, &gaps, false, now)
}

// Next returns the next message in order, which lasts until the next call or Open. It is nil, with ok set, if its
// kind is not known or it is malformed, which the error then says.
func (l *Line) Next() (m Message, ok bool, err error) {
	p, ok := l.held[l.wanted]
	if delete(l.held, l.wanted); len(l.ready) > 0 {
		p, ok, l.ready = l.ready[0], true, l.ready[:0]
	}
	if !ok {
		return nil, false, nil
	}
	l.wanted++
	m, err = l.parser.Parse(p.kind, p.body)
	return m, true, err
}
