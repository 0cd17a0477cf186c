package dmrd

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/drop"
)

const (
	// maxSayAgain is the longest private call that is taken for a request.
	maxSayAgain = 3 * time.Second
	// turnaround gives the radio time to go back to receiving.
	turnaround = 300 * time.Millisecond
	// maxReplays bounds the replays that a link plays at once.
	maxReplays = 8
)

var (
	faultLongRequest = drop.New(link.Limit, "a say-again call must be shorter than 3 s")
	faultNoLastCall  = drop.New(link.Unmapped, "there is no call that may be said again")
	faultReplays     = drop.New(link.Limit, "too many calls are being said again")
	faultReplayBusy  = drop.New(link.Busy, "the slot for saying a call again is taken")
)

// sayAgain stands where the relay of a private call would, and has the last call replayed when that one ends.
type sayAgain struct {
	link  *Link
	from  dmrstream.Origin
	slot  lmr.Slot
	radio dmr.ID
}

func (*sayAgain) Open(bridge.FrameNumber, time.Time)    {}
func (*sayAgain) Advance(bridge.FrameNumber, time.Time) {}

func (r *sayAgain) Close(reason bridge.EndReason, _ time.Time) {
	r.link.later(turnaround, func(now time.Time) {
		fault := faultLongRequest
		if reason != bridge.TimeLimit {
			fault = r.replay(now)
		}
		fault.Count(r.link.options.Env.Monitor, r.from.Addr, now)
	})
}

func (r *sayAgain) replay(now time.Time) *drop.Cause {
	l := r.link
	l.replays = slices.DeleteFunc(l.replays, func(g *bridge.Group) bool {
		isOver := !g.Stats().Playing
		if isOver {
			g.Close(now)
		}
		return isOver
	})
	leg, last := r.lastCall()
	switch {
	case last == nil || l.closed:
		return faultNoLastCall
	case len(l.replays) == maxReplays:
		return faultReplays
	}
	// The replay comes from the ID that was called, so the alias has to say who spoke. It must raise no alarm.
	if last.Source != 0 {
		last.Alias = cmp.Or(last.Alias, strconv.FormatUint(uint64(last.Source), 10))
	}
	last.CallInfo = bridge.CallInfo{Source: bridge.RadioID(l.options.SayAgain), Alias: last.Alias}
	sink := &replayer{request: r, transmitter: transmitter{link: l, template: dmrstream.Outgoing{
		Slot: dmrstream.OtherSlot(leg.Slot), Only: r.from.Station, Yields: true, Call: dmr.Call{Private: true, Destination: r.radio},
	}}}
	l.replays = append(l.replays, last.Play(sink, l.options.Env.NewAlarm, now))
	return nil
}

// lastCall picks the talk group that the radio called last. Failing that it picks the latest call of any, and
// first among those whose replay would go out on the slot that the radio is on.
func (r *sayAgain) lastCall() (leg lmr.Address, last *bridge.Recording) {
	l := r.link
	if at, _ := l.options.Directory.find(r.radio); at.link == l && l.legs[at.leg] != nil {
		return at.leg, l.legs[at.leg].LastCall()
	}
	for address, member := range l.legs {
		call := member.LastCall()
		if call != nil && (last == nil || address.Slot == leg.Slot && call.Ended.After(last.Ended) ||
			address.Slot != leg.Slot && address.Slot != r.slot) {
			leg, last = address, call
		}
	}
	return leg, last
}

// A replayer is a transmitter that counts its frames as repair, and is not asked again if the slot is taken.
type replayer struct {
	transmitter
	request *sayAgain
	refused bool
}

func (r *replayer) Start(call *bridge.CallInfo, now time.Time) bool {
	r.refused = !r.transmitter.Start(call, now)
	if r.refused {
		faultReplayBusy.Count(r.link.options.Env.Monitor, r.request.from.Addr, now)
	}
	return true
}

func (r *replayer) Voice(burst *bridge.Burst, now time.Time) {
	result := link.RepairBusy
	burst.Missed = r.Hindrance()
	if !r.refused {
		r.transmitter.Voice(burst, now)
		if burst.Missed == "" {
			result = link.RepairServed
		}
	}
	r.link.options.Env.Monitor.Repair(result, dmr.BurstFrames)
}

func (r *replayer) End(cut bool, now time.Time) bool { return r.refused || r.transmitter.End(cut, now) }
