package dmrpace

import (
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

const (
	// grace is how late a burst may leave before silence goes in its place.
	grace = 20 * time.Millisecond
	// stall is how late a packet may leave before the clock starts afresh, so that the next is not on its heels.
	stall = 2 * grace
	// Waking for a burst costs more than all the rest. So once a talker has kept within slack of the beat for a trusted
	// count of bursts, each that comes sends the one that is due. The alarm is then only for one that does not come.
	// Go wakes even for an alarm that has been put off, so those of all queues fall together on a grid.
	slack   = 3 * time.Millisecond
	trusted = 6
	grid    = 10 * time.Millisecond
	// relayHold gives a relayed call room for jitter. Other calls get that from their two added headers.
	relayHold = dmr.BurstInterval
)

var silence = func() (frames dmr.Frames) {
	for i := range dmr.BurstFrames {
		copy(frames[i*dmr.FrameSize:], codec.AMBE.Silence())
	}
	return frames
}()

// A transmission is the call or the message that is leaving a queue. The zero one is none.
type transmission struct {
	isBegun, isCall bool
	// from is the entry that was taken last.
	from entry
	// sent counts its packets, and voiced its voice bursts.
	sent, voiced int
	// filled is how many bursts of silence have been sent since the last one of the talker's.
	filled int
}

func (t *transmission) isOpenCall() bool { return t.isCall && t.sent > 0 }

func (t *transmission) letter() dmr.Letter { return dmr.Letter(t.voiced % dmr.SuperframeBursts) }

func (t *transmission) stream() dmrstream.Outgoing {
	return dmrstream.Outgoing{ID: t.from.packet.Stream, Slot: t.from.packet.Slot, Call: t.from.call, Colour: t.from.colour}
}

// step sends the packet that is due, if there is one, and sets the alarm for the next.
func (q *queue) step(now time.Time) {
	var leeway time.Duration
	if q.inStep >= trusted {
		leeway = slack
	}
	for q.next.Sub(now) <= leeway && q.count > 0 {
		q.take(&q.entries[q.first], now)
	}
	wake, t := q.next.Add(leeway), &q.sending
	switch {
	case q.count == 0 && t.voiced > 0 && t.filled == 0:
		wake = q.next.Add(grace)
	case leeway > 0:
		wake = wake.Add(grid - 1 - time.Duration(wake.UnixNano()-1)%grid)
	}
	if !now.Before(wake) {
		if t.voiced == 0 || t.filled > int(dmrstream.MaxGap) {
			return // no voice is owed, or the talker is gone
		}
		q.fill(now)
		wake = q.next
	}
	if !wake.Equal(q.armed) {
		q.armed = wake
		q.alarm.Set(wake)
	}
}

// take does the next thing that the oldest entry calls for, which is to send at most one packet.
func (q *queue) take(e *entry, now time.Time) {
	t := &q.sending
	isSame := t.isBegun && e.packet.Stream == t.from.packet.Stream && e.isOfCall() == t.isCall
	switch {
	case !isSame && t.isOpenCall():
		q.terminate(now)
	case !isSame && e.packet.Kind == dmrstream.Terminator:
		q.pop()
	case !isSame:
		q.begin(e, now)
	case t.isCall && t.sent < headers:
		q.sendHeader(e, now)
	case e.packet.Kind.IsVoice():
		q.sendVoice(e, now)
	default:
		t.from = *e
		q.pop()
		q.send(t.from.packet, now)
		if t.from.packet.Kind == dmrstream.Terminator || t.from.packet.IsLast {
			*t = transmission{}
		}
	}
}

func (q *queue) begin(e *entry, now time.Time) {
	q.sending = transmission{isBegun: true, isCall: e.isOfCall(), from: *e}
	var hold time.Duration
	if leadIn := q.pacer.options.LeadIn; leadIn != nil {
		hold = leadIn(q.to, q.slot, now)
	}
	if e.isRelayed {
		hold = max(hold, relayHold)
	}
	q.next = now.Add(hold)
}

// sendHeader makes a header for a call whose own found the queue full.
func (q *queue) sendHeader(e *entry, now time.Time) {
	if e.packet.Kind != dmrstream.Header {
		stream := q.sending.stream()
		opening, _ := stream.Opening(0)
		q.send(opening[0], now)
		return
	}
	q.send(e.packet, now)
	if q.sending.sent == headers {
		q.pop()
	}
}

func (q *queue) sendVoice(e *entry, now time.Time) {
	t := &q.sending
	t.from = *e
	switch {
	case t.filled < e.missing:
		q.fill(now)
		return
	case t.filled > e.missing && e.call.Service&dmr.Privacy != 0:
		// The key stream runs with the letters, so the burst cannot have another. The next one gets more time.
		t.filled -= 1 + e.missing
		q.pop()
		q.drop(faultLate, now)
		if q.count == 0 {
			q.next = q.next.Add(dmr.BurstInterval)
		}
		return
	}
	q.pop()
	p := t.from.packet
	if p.Kind.Letter() != t.letter() {
		// Speech that came late is delayed, and not lost.
		frames := p.Burst.Frames()
		p = t.voice(&frames)
		p.Reception = t.from.packet.Reception
	}
	t.voiced++
	t.filled = 0
	q.send(p, now)
}

// voice returns the next burst of the call, with signalling of our own.
func (t *transmission) voice(frames *dmr.Frames) dmrstream.Packet {
	stream, embedded := t.stream(), t.from.call.LC().Embed()
	return stream.Voice(t.letter(), 0, frames, &embedded)
}

func (q *queue) fill(now time.Time) {
	t := &q.sending
	q.send(t.voice(&silence), now)
	t.voiced++
	t.filled++
}

func (q *queue) terminate(now time.Time) {
	stream := q.sending.stream()
	q.send(stream.Terminator(0), now)
	q.sending = transmission{}
}

func (q *queue) send(p dmrstream.Packet, now time.Time) {
	t := &q.sending
	p.Sequence, p.Station = uint8(t.sent), t.from.packet.Station
	q.out = Packet{Packet: p, Call: t.from.call, ReceiveOnly: t.from.receiveOnly, IsFirst: t.sent == 0}
	t.sent++
	if now.Sub(q.next) > stall {
		q.next = now
	}
	q.next = q.next.Add(dmr.BurstInterval)
	q.pacer.options.Wire.Send(&q.out, q.to, now)
}
