package dmrrepair

import (
	"net/netip"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

// A channel is one slot of one station, used to repair the calls on the other. Like any slot it carries
// one burst every 60 ms. It exists while there is something to do, and its link's lock guards it.
type channel struct {
	service *Service
	channelKey
	peer netip.AddrPort

	alarm   bridge.Alarm
	alarmAt time.Time
	// turn is when the slot can take the next burst.
	turn   time.Time
	packet dmrstream.Packet // kept here because it escapes to the outlet

	repairers []*Repairer // oldest first
	server
}

func (ch *channel) wake(now time.Time) {
	ch.service.options.Lock.Lock()
	defer ch.service.options.Lock.Unlock()
	if ch.service.channels[ch.channelKey] == ch {
		ch.alarmAt = time.Time{}
		ch.review(now)
	}
}

// review does what is due, and sets the alarm for the rest.
func (ch *channel) review(now time.Time) {
	for _, r := range ch.repairers {
		r.review(now)
	}
	ch.repairers = slices.DeleteFunc(ch.repairers, func(r *Repairer) bool { return r.in.State == dmrstream.Over })
	for ch.step(now) {
	}
	if len(ch.repairers) == 0 && ch.isIdle() && ch.isDue(latest(ch.turn, ch.lastAsked.Add(askerMemory)), now) {
		ch.alarm.Stop()
		delete(ch.service.channels, ch.channelKey)
	}
}

// step sends one burst if there is one and its turn has come: an answer, or else a question, or else voice.
func (ch *channel) step(now time.Time) bool {
	asker := slices.IndexFunc(ch.repairers, func(r *Repairer) bool { return r.hasQuestion(now) })
	switch {
	case len(ch.answers) == 0 && asker < 0 && !ch.hasVoice(now), !ch.isDue(ch.turn, now):
		return false
	case len(ch.answers) > 0:
		a := ch.answers[0]
		ch.answers = slices.Delete(ch.answers, 0, 1)
		ch.signal(a.block, a.talker, a.asker)
	case asker >= 0:
		r := ch.repairers[asker]
		ch.signal(r.ask(now), ch.service.options.ID, r.in.Signalling.Call.Source)
	default:
		ch.sendVoice(now)
	}
	// An alarm that rings a little late must not slow the repair.
	if now.Sub(ch.turn) > dmr.BurstInterval/2 {
		ch.turn = now
	}
	ch.turn = ch.turn.Add(dmr.BurstInterval)
	return true
}

func (ch *channel) signal(b block, from, to dmr.ID) {
	ch.packet = dmrstream.Packet{
		Source: from, Destination: to, Slot: ch.slot, Private: true, Kind: dmrstream.ControlBlock, Stream: dmrstream.NewStreamID(),
		Burst: b.burst(ch.service.options.Colour),
	}
	ch.service.options.Slots.Signal(ch.station, &ch.packet)
}

func (ch *channel) use(now time.Time) dmrstream.SlotUse {
	return ch.service.options.Slots.Use(ch.station, ch.slot, now)
}

func (ch *channel) count(result link.RepairResult, bursts int) {
	ch.service.options.Env.Monitor.Repair(result, bursts*dmr.BurstFrames)
}

// isDue reports whether a time has come, and otherwise makes sure that the alarm rings by then.
func (ch *channel) isDue(at, now time.Time) bool {
	if !now.Before(at) {
		return true
	}
	if ch.alarmAt.IsZero() || at.Before(ch.alarmAt) {
		ch.alarmAt = at
		ch.alarm.Set(at)
	}
	return false
}

func (ch *channel) close(now time.Time) {
	ch.alarm.Stop()
	for _, r := range ch.repairers {
		r.player.Finish(now)
	}
	if len(ch.jobs) > 0 {
		ch.endJob(now)
	}
}
