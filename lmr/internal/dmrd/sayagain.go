package dmrd

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/sayagain"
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
	r.link.replays.Ask(sayagain.Request{Radio: bridge.RadioID(r.radio), From: r.from.Addr, IsTooLong: reason == bridge.TimeLimit, Legs: r.legs})
}

func (r *sayAgain) legs() (legs []sayagain.Leg) {
	l := r.link
	if at, _ := l.options.Directory.find(r.radio); at.link == l && l.legs[at.leg] != nil {
		return []sayagain.Leg{r.leg(at.leg)}
	}
	for address := range l.legs {
		legs = append(legs, r.leg(address))
	}
	return legs
}

// leg replays on the slot that the talk group is not on, and is preferred if the radio is there.
func (r *sayAgain) leg(address lmr.Address) sayagain.Leg {
	out := dmrstream.Outgoing{
		Slot: dmrstream.OtherSlot(address.Slot), Only: r.from.Station, Yields: true, Call: dmr.Call{Private: true, Destination: r.radio},
	}
	return sayagain.Leg{Member: r.link.legs[address], IsPreferred: out.Slot == r.slot, Sink: &transmitter{link: r.link, template: out}}
}
