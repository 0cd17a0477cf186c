package dmrd

import (
	"net/netip"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
)

// RepairOptions lets a link use the other slot of a call to repair it, both ways.
type RepairOptions struct {
	// ID is the radio ID that the link asks under.
	ID    dmr.ID
	Slots Slots
}

// Slots is the outlet of a link that repairs.
type Slots interface {
	// Use says what a station's slot is doing, repair and replays aside.
	Use(station Station, slot lmr.Slot, now time.Time) SlotUse
	// Signal sends a control block, whatever the slot is doing.
	Signal(station Station, p *Packet)
}

// SlotUse is the state of a slot.
type SlotUse uint8

// The states of a slot.
const (
	Free    SlotUse = iota
	Taken           // by a call that is arriving, or by hang time
	Sending         // a call of ours
)

// A lane is one slot of one station, as a second channel for the calls on the other. Like any slot it carries
// one burst every 60 ms. It exists while there is something to do, and its link's lock guards it.
type lane struct {
	link *Link
	channel
	peer netip.AddrPort

	alarm   bridge.Alarm
	alarmAt time.Time
	// turn is when the slot can take the next burst.
	turn   time.Time
	packet Packet // kept here because it escapes to the outlet

	menders []*mender // oldest first
	server
}

func (l *Link) lane(from Origin, slot lmr.Slot) *lane {
	c := channel{station: from.Station, slot: slot}
	n := l.lanes[c]
	if n == nil {
		n = &lane{link: l, channel: c}
		n.alarm = l.options.Env.NewAlarm(n.wake)
		l.lanes[c] = n
	}
	n.peer = from.Addr
	return n
}

// takeRepair reports whether the packet is part of a repair, and handles it if so.
func (l *Link) takeRepair(p *Packet, from Origin, now time.Time) bool {
	if l.options.Repair == nil || !p.Private || from.Simplex || l.closed {
		return false
	}
	isForUs := p.Destination == l.options.Repair.ID
	switch {
	case p.Kind == Header, p.Kind == Terminator:
		call, ok := p.linkControl()
		return ok && call.FID == repairFID
	case p.Kind.IsVoice() && hasLabel(&p.Burst):
		n := l.lane(from, p.Slot)
		if isForUs && !slices.ContainsFunc(n.menders, func(m *mender) bool { return m.takeRepaired(p, now) }) {
			l.options.Env.Monitor.Count(link.Stale, now) // asked for twice; not worth a line in the log
		}
		n.review(now)
		return true
	case p.Kind != controlBlock:
		return false
	}
	b, ok := readBlock(&p.Burst)
	if !ok {
		return false
	}
	n := l.lane(from, p.Slot)
	if b.isQuestion() && p.Source != l.options.Repair.ID {
		n.serve(b, parties{asker: p.Source, talker: p.Destination}, now)
	}
	for _, m := range n.menders {
		if isForUs && p.Source == m.call.Source {
			m.takeAnswer(b, now)
		}
	}
	n.review(now)
	return true
}

func (n *lane) wake(now time.Time) {
	n.link.mu.Lock()
	defer n.link.mu.Unlock()
	if n.link.lanes[n.channel] == n {
		n.alarmAt = time.Time{}
		n.review(now)
	}
}

// review does what is due, and sets the alarm for the rest.
func (n *lane) review(now time.Time) {
	for _, m := range n.menders {
		m.review(now)
	}
	n.menders = slices.DeleteFunc(n.menders, func(m *mender) bool { return m.over })
	for n.step(now) {
	}
	if len(n.menders) == 0 && n.isIdle() && n.isDue(latest(n.turn, n.lastAsked.Add(askerMemory)), now) {
		n.alarm.Stop()
		delete(n.link.lanes, n.channel)
	}
}

// step sends one burst if there is one and its turn has come: an answer, or else a question, or else voice.
func (n *lane) step(now time.Time) bool {
	asker := slices.IndexFunc(n.menders, func(m *mender) bool { return m.hasQuestion(now) })
	switch {
	case len(n.answers) == 0 && asker < 0 && !n.hasVoice(now), !n.isDue(n.turn, now):
		return false
	case len(n.answers) > 0:
		a := n.answers[0]
		n.answers = slices.Delete(n.answers, 0, 1)
		n.signal(a.block, a.talker, a.asker)
	case asker >= 0:
		m := n.menders[asker]
		n.signal(m.ask(now), n.link.options.Repair.ID, m.call.Source)
	default:
		n.sendVoice(now)
	}
	// An alarm that rings a little late must not slow the repair.
	if now.Sub(n.turn) > dmr.BurstInterval/2 {
		n.turn = now
	}
	n.turn = n.turn.Add(dmr.BurstInterval)
	return true
}

func (n *lane) signal(b block, from, to dmr.ID) {
	n.packet = Packet{
		Source: from, Destination: to, Slot: n.slot, Private: true, Kind: controlBlock, Stream: newStreamID(),
		Burst: b.burst(n.link.options.Colour),
	}
	n.link.options.Repair.Slots.Signal(n.station, &n.packet)
}

func (n *lane) use(now time.Time) SlotUse {
	return n.link.options.Repair.Slots.Use(n.station, n.slot, now)
}

func (n *lane) count(result link.RepairResult, bursts int) {
	n.link.options.Env.Monitor.Repair(result, bursts*dmr.BurstFrames)
}

// isDue reports whether a time has come, and otherwise makes sure that the alarm rings by then.
func (n *lane) isDue(at, now time.Time) bool {
	if !now.Before(at) {
		return true
	}
	if n.alarmAt.IsZero() || at.Before(n.alarmAt) {
		n.alarmAt = at
		n.alarm.Set(at)
	}
	return false
}

func (n *lane) close(now time.Time) {
	n.alarm.Stop()
	for _, m := range n.menders {
		m.finish(now)
	}
	if len(n.jobs) > 0 {
		n.endJob(now)
	}
}
