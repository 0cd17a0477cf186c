package dmrd

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrdata"
	"github.com/roipd/roipd/lmr/internal/dmrslot"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

const (
	// A message waits so long for its slot. An answer is of no use for as long.
	maxMessageWait = time.Minute
	maxAnswerWait  = 10 * time.Second
	// So many messages wait for one slot, and for all the slots of a link.
	maxWaitingOnSlot = 32
	maxWaiting       = 16384
)

// dataSlots is an outlet as messages need it. A dmrslot.Scheduler is one.
type dataSlots interface {
	DataLimits() dmrslot.DataLimits
	Takers(stream *dmrstream.Outgoing) []dmrstream.Station
	SendData(to dmrstream.Station, p *dmrstream.Packet, turn dmrslot.Turn, now time.Time) bridge.Miss
	HeardData(from dmrstream.Station, slot lmr.Slot, now time.Time)
}

// serverSlots is for a far end that finds room for a message by itself.
type serverSlots struct{ outlet dmrstream.Outlet }

func (serverSlots) DataLimits() dmrslot.DataLimits                   { return dmrslot.DataLimits{} }
func (serverSlots) Takers(*dmrstream.Outgoing) []dmrstream.Station   { return []dmrstream.Station{0} }
func (serverSlots) HeardData(dmrstream.Station, lmr.Slot, time.Time) {}

func (s serverSlots) SendData(_ dmrstream.Station, p *dmrstream.Packet, _ dmrslot.Turn, now time.Time) bridge.Miss {
	stream := dmrstream.Outgoing{ID: p.Stream, Slot: p.Slot}
	if !s.outlet.Send(&stream, p, now) {
		return cmp.Or(stream.Missed, bridge.MissNoPeer)
	}
	return stream.Missed
}

// A sender puts messages on the air, one burst every 60 ms, on each slot as soon as that is quiet. A call that takes the
// slot comes first, and the message starts again after it.
type sender struct {
	slots dataSlots
	sent  *sentStreams
	alarm bridge.Alarm

	mu     sync.Mutex
	queues map[channel][]*turn
	count  int
	closed bool
}

// An outgoing is a message on its way to the stations of a link.
type outgoing struct {
	packets  []dmrstream.Packet
	manner   dmrslot.Turn
	deadline time.Time
	done     func(direct.Outcome)
	outcome  direct.Outcome
	// left counts the stations that are not done with it.
	left int
}

// A turn is a message in the queue of one slot.
type turn struct {
	*outgoing
	// next is the index of the packet that is due.
	next int
	due  time.Time
}

func (s *sender) start(options *Options, sent *sentStreams) {
	slots, hasSlots := options.Outlet.(dataSlots)
	if !hasSlots {
		slots = serverSlots{options.Outlet}
	}
	s.slots, s.sent, s.queues, s.alarm = slots, sent, map[channel][]*turn{}, options.Env.NewAlarm(s.ring)
}

// Send implements direct.Link.
func (l *Link) Send(m direct.Message, to direct.Target, done func(direct.Outcome)) {
	sending, limits := l.sending.Load(), l.sender.slots.DataLimits()
	stream := dmrstream.Outgoing{
		ID: dmrstream.NewStreamID(), Slot: to.Leg.Slot, ReceiveOnly: to.ReceiveOnly,
		Call: dmr.Call{Private: m.IsPrivate, Source: dmr.ID(m.Source), Destination: dmr.ID(to.Leg.TalkGroup)},
	}
	if m.IsPrivate {
		stream.Slot, stream.Only, stream.Call.Destination = to.Slot, dmrstream.Station(to.Station), dmr.ID(m.Destination)
	}
	stream.Slot = cmp.Or(stream.Slot, 1)
	t := transmissionOf(m, stream.Call, limits)
	isReturn := to.From != nil && (m.IsPrivate && reaches(*to.From, to.Place) || !m.IsPrivate && to.From.Leg == to.Leg)
	switch {
	case isReturn && m.IsPrivate && to.From.Slot != to.Slot && l.options.FarEnd.OnAir():
		done(direct.Missing(direct.MissOtherSlot))
		return
	case isReturn && (m.IsPrivate || l.options.FarEnd != Repeaters):
		done(direct.Outcome{})
		return
	case m.IsPrivate && !sending.radios.Admits(bridge.RadioID(m.Destination)):
		done(direct.Missing(direct.MissBarred))
		return
	case t == nil:
		done(direct.Missing(direct.MissUnsupported))
		return
	case isReturn:
		stream.Except = dmrstream.Station(to.From.Station)
	}
	takers := l.sender.slots.Takers(&stream)
	switch {
	case len(takers) > 0:
		l.sender.add(newOutgoing(t, &stream, sending.colour, limits, done), takers, stream.Slot)
	case stream.Except != 0:
		done(direct.Outcome{})
	default:
		done(direct.Missing(bridge.MissNoPeer))
	}
}

// transmissionOf returns nil if the link cannot carry the message.
func transmissionOf(m direct.Message, call dmr.Call, limits dmrslot.DataLimits) dmrdata.Transmission {
	t := dmrdata.FromRaw(m.Raw)
	if t == nil {
		m.Destination = uint32(call.Destination)
		t = dmrdata.Compose(&m)
	}
	switch {
	case t == nil, limits.NoShortData && t.IsShortData():
		return nil
	case !m.IsPrivate:
		t = t.ForGroup(call.Destination)
	}
	if limits.NoRate1 {
		return t.WithoutRate1()
	}
	return t
}

func newOutgoing(t dmrdata.Transmission, stream *dmrstream.Outgoing, colour dmr.ColourCode, limits dmrslot.DataLimits, done func(direct.Outcome)) *outgoing {
	o := &outgoing{done: done, deadline: time.Now().Add(maxMessageWait), manner: dmrslot.Turn{IsAnswer: t.IsAnswer()}}
	var blocks []dmr.Block
	if o.manner.IsAnswer {
		o.deadline = time.Now().Add(maxAnswerWait)
	} else {
		o.manner.IsAnnouncedData = t[0].Type != dmr.TypeCSBK
		for before := max(limits.Preambles, 1); before > 0; before-- {
			blocks = append(blocks, t.Preamble(before, stream.Call))
		}
	}
	for i, k := range append(blocks, t...) {
		o.packets = append(o.packets, stream.Packet(dmrstream.Data(k.Type), uint8(i), k.Burst(colour)))
	}
	o.packets[len(o.packets)-1].IsLast = true
	return o
}

func (s *sender) add(o *outgoing, stations []dmrstream.Station, slot lmr.Slot) {
	now := time.Now()
	s.mu.Lock()
	s.sent.add(o.packets[0].Stream)
	o.left = len(stations)
	var finished []*outgoing
	for _, station := range stations {
		c := channel{station: station, slot: slot}
		queue := s.queues[c]
		switch {
		case s.closed:
			finished = o.finish(bridge.MissNoPeer, finished)
		case len(queue) >= maxWaitingOnSlot || s.count >= maxWaiting:
			finished = o.finish(direct.MissQueueFull, finished)
		default:
			at := len(queue)
			if i := slices.IndexFunc(queue, (*turn).mayBeOvertaken); o.manner.IsAnswer && i >= 0 {
				at = i
			}
			s.queues[c] = slices.Insert(queue, at, &turn{outgoing: o, due: now})
			s.count++
		}
	}
	s.unlock(s.advance(finished, now), now)
}

func (t *turn) mayBeOvertaken() bool { return t.next == 0 && !t.manner.IsAnswer }

// finish notes what one station got, and adds the message to those that are finished if that was the last.
func (o *outgoing) finish(missed bridge.Miss, finished []*outgoing) []*outgoing {
	if missed == "" {
		o.outcome.Sent++
	} else {
		o.outcome.Missed++
		o.outcome.Reason = missed
	}
	o.left--
	if o.left == 0 {
		finished = append(finished, o)
	}
	return finished
}

// unlock tells of the finished messages, after it has released the lock.
func (s *sender) unlock(finished []*outgoing, now time.Time) {
	s.mu.Unlock()
	for _, o := range finished {
		s.sent.end(o.packets[0].Stream, now)
		o.done(o.outcome)
	}
}

func (s *sender) ring(now time.Time) {
	s.mu.Lock()
	s.unlock(s.advance(nil, now), now)
}

// advance sends what is due on each slot.
func (s *sender) advance(finished []*outgoing, now time.Time) []*outgoing {
	var wake time.Time
	for c, queue := range s.queues {
		for len(queue) > 0 && !now.Before(queue[0].due) {
			missed, isOver := s.step(c, queue[0], now)
			if !isOver {
				break
			}
			finished, queue = queue[0].finish(missed, finished), queue[1:]
			s.count--
			if missed == "" && len(queue) > 0 {
				queue[0].due = now.Add(dmr.BurstInterval)
			}
		}
		if len(queue) == 0 {
			delete(s.queues, c)
			continue
		}
		s.queues[c] = queue
		if wake.IsZero() || queue[0].due.Before(wake) {
			wake = queue[0].due
		}
	}
	if !wake.IsZero() {
		s.alarm.Set(wake)
	}
	return finished
}

// step tries to send the turn's next burst.
func (s *sender) step(c channel, t *turn, now time.Time) (missed bridge.Miss, isOver bool) {
	manner, p := t.manner, t.packets[t.next]
	manner.IsFirst = t.next == 0
	missed = s.slots.SendData(c.station, &p, manner, now)
	if manner.IsFirst || now.Sub(t.due) > dmr.BurstInterval {
		t.due = now
	}
	t.due = t.due.Add(dmr.BurstInterval)
	if missed == "" {
		t.next++
		return "", t.next == len(t.packets)
	}
	t.next = 0
	return missed, missed != bridge.MissSlotBusy || !now.Before(t.deadline)
}

func (s *sender) close(now time.Time) {
	s.mu.Lock()
	s.closed = true
	s.alarm.Stop()
	var finished []*outgoing
	for _, queue := range s.queues {
		for _, t := range queue {
			finished = t.finish(bridge.MissNoPeer, finished)
		}
	}
	clear(s.queues)
	s.unlock(finished, now)
}
