package dmrpace

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/drop"
)

const (
	// depth is how many packets can wait for one slot: 5.8 s, which is more than a relay sends at once.
	depth   = 96
	headers = 3
)

var (
	faultFull = drop.New(link.Limit, "too many bursts are waiting for the repeater's slot")
	faultLate = drop.New(link.Stale, "a burst of an encrypted call came after its time to be sent")
	faultGone = drop.New(link.Stale, "the link to the repeater ended while a burst was waiting for it")
)

// An entry is a packet that waits.
type entry struct {
	packet dmrstream.Packet
	call   dmr.Call
	colour dmr.ColourCode
	// missing is how many voice bursts of its call should have come just before it.
	missing     int
	isRelayed   bool
	receiveOnly []uint32
}

// beats is how many packets the entry makes.
func (e *entry) beats() int {
	if e.packet.Kind == dmrstream.Header {
		return headers
	}
	return 1 + e.missing
}

func (e *entry) isOfCall() bool { return !e.packet.Kind.IsMessage() }

// A queue holds the packets for one slot of one destination. Its pacer's lock guards it.
type queue struct {
	pacer *Pacer
	destination
	alarm bridge.Alarm
	// armed is when the alarm will ring, or zero.
	armed time.Time
	// inStep counts the bursts in a row that have come on the beat.
	inStep int
	// next is when the next packet may leave.
	next time.Time

	entries      [depth]entry
	first, count int
	beats        int // of all entries

	latest  latest
	sending transmission
	out     Packet // kept here because it escapes to the wire
}

// latest is the call that was queued last.
type latest struct {
	stream   dmrstream.StreamID
	hasVoice bool
	// letter and sequence are those that its next burst should have.
	letter   dmr.Letter
	sequence uint8
}

func newQueue(pacer *Pacer, at destination) *queue {
	q := &queue{pacer: pacer, destination: at}
	q.alarm = pacer.options.Env.NewAlarm(func(now time.Time) {
		pacer.mu.Lock()
		defer pacer.mu.Unlock()
		q.armed, q.inStep = time.Time{}, min(q.inStep, trusted-1)
		q.step(now)
	})
	return q
}

func (q *queue) put(stream *dmrstream.Outgoing, p *dmrstream.Packet, now time.Time) (wait time.Duration, ok bool) {
	e := entry{packet: *p, call: stream.Call, colour: stream.Colour, isRelayed: stream.Relayed, receiveOnly: stream.ReceiveOnly}
	if p.Kind == dmrstream.Header && p.Stream == q.latest.stream {
		return 0, true
	}
	// The last place is kept for a terminator.
	hasRoom := q.count < depth-1 || q.count < depth && p.Kind == dmrstream.Terminator
	switch {
	case p.Kind == dmrstream.Terminator:
		q.latest = latest{}
	case !e.isOfCall():
	case p.Stream != q.latest.stream:
		q.latest = latest{stream: p.Stream}
	}
	// What a clear call loses here is left out, and not made silence, so that the queue gets shorter.
	if p.Kind.IsVoice() && (hasRoom || e.call.Service&dmr.Privacy == 0) {
		e.missing = q.latest.follow(p)
	}
	if !hasRoom {
		q.drop(faultFull, now)
		return 0, false
	}
	q.entries[(q.first+q.count)%depth] = e
	q.count++
	q.beats += e.beats()
	offBeat := (now.Sub(q.next).Abs() + slack) % dmr.BurstInterval
	q.inStep++
	if !p.Kind.IsVoice() || offBeat > 2*slack {
		q.inStep = 0
	}
	q.step(now)
	if q.count == 0 {
		return 0, true
	}
	return q.wait(now), true
}

// wait is that of the newest entry.
func (q *queue) wait(now time.Time) time.Duration {
	return max(q.next.Sub(now), 0) + time.Duration(q.beats-q.begun()-1)*dmr.BurstInterval
}

// begun is how many of the oldest entry's packets have left, less the headers that are still to be made for it.
func (q *queue) begun() int {
	e, t := &q.entries[q.first], &q.sending
	switch {
	case e.packet.Stream != t.from.packet.Stream:
		return 0
	case e.packet.Kind == dmrstream.Header:
		return t.sent
	case t.isCall && t.sent < headers:
		return t.sent - headers
	}
	return min(t.filled, e.missing)
}

// follow returns how many bursts are missing before this one. The sequence byte is believed only if the letter agrees.
func (l *latest) follow(p *dmrstream.Packet) int {
	letter := p.Kind.Letter()
	missing := dmrstream.Modulo(dmrstream.Position(letter) - dmrstream.Position(l.letter))
	if skipped := dmrstream.Position(p.Sequence - l.sequence); l.hasVoice && skipped <= dmrstream.MaxGap && dmrstream.Modulo(skipped) == missing {
		missing = skipped
	}
	l.hasVoice, l.letter, l.sequence = true, (letter+1)%dmr.SuperframeBursts, p.Sequence+1
	return int(missing)
}

func (q *queue) pop() {
	q.beats -= q.entries[q.first].beats()
	q.first = (q.first + 1) % depth
	q.count--
}

func (q *queue) drop(fault *drop.Cause, now time.Time) {
	fault.Count(q.pacer.options.Env.Monitor, q.to, now)
}

func (q *queue) close(now time.Time) {
	q.alarm.Stop()
	for q.count > 0 {
		if e := &q.entries[q.first]; e.packet.Kind.IsVoice() || !e.isOfCall() {
			q.drop(faultGone, now)
		}
		q.pop()
	}
	if q.sending.isOpenCall() {
		q.terminate(now)
	}
	q.sending = transmission{}
}
