package dmrd

import (
	"cmp"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/sayagain"
)

// privateHistory leaves room for the longest gap in a call.
const privateHistory = 3 * dmrstream.Timeout

var (
	faultUnheardOf   = drop.New(link.Unmapped, "the called radio has not been heard")
	faultSamePlace   = drop.New(link.Unmapped, "the called radio was last heard where the call comes from")
	faultRadioBarred = drop.New(link.NotAllowed, "the radio may not make private calls")
	faultOtherAgency = drop.New(link.NotAllowed, "the called radio is another agency's")
)

// routePrivate gives a path to a call that goes nowhere too, so that it is timed and reported like any other.
func (l *Link) routePrivate(s *stream, now time.Time) path {
	directory := l.options.Directory
	caller, called := s.Signalling.Call.Source, s.Signalling.Call.Destination
	from := s.whereabouts(lmr.Address{})
	if before, _ := directory.find(caller); before.link == l {
		from.leg = before.leg
	}
	dialled := direct.Call{From: from.export(), Caller: bridge.RadioID(caller), Called: bridge.RadioID(called), Format: codec.AMBE}
	isBarred, isSayAgain := !l.options.Radios.Admits(dialled.Caller), l.options.SayAgain != 0 && called == l.options.SayAgain
	var route direct.Route
	var to *Link
	if !isBarred && !isSayAgain {
		route, to = directory.dial(dialled, now)
	}
	if route.Member != nil {
		return path{member: route.Member}
	}
	call := &privateCall{rack: directory.Rack, from: dialled.From.Party(dialled.Caller), to: route.To.Party(dialled.Called)}
	refusal := lmr.Refusal{To: lmr.Address{Slot: l.address(0, s.Slot).Slot}, Called: dialled.Called}
	found, timeLimit := path{}, bridge.DefaultTimeLimit
	switch {
	case isBarred:
		found.refusal, refusal.Kind = faultRadioBarred, lmr.Barred
	case isSayAgain:
		found.request, timeLimit = &sayAgain{link: l, from: s.Origin, slot: s.Slot, radio: caller}, sayagain.MaxRequest
		call.isDelivered.Store(true)
	case route.Refusal == lmr.NotAllowed:
		found.refusal, refusal.Kind = faultOtherAgency, lmr.NotAllowed
	case route.Refusal != "", !to.sending.Load().radios.Admits(dialled.Called):
		found.refusal, refusal.Kind = faultUnheardOf, lmr.Unmapped
	case to == l && reaches(dialled.From, route.To):
		found.refusal = faultSamePlace
		call.isDelivered.Store(l.options.FarEnd.OnAir() && route.To.Slot == s.Slot)
	default:
		found.relay = to.newRelay(dmrstream.Outgoing{Slot: route.To.Slot, Only: dmrstream.Station(route.To.Station)})
		found.relay.private = call
	}
	if refusal.Kind != "" {
		l.refuse(s, refusal, now)
	}
	call.refusal = found.refusal
	found.private = bridge.NewGroup(bridge.GroupOptions{
		Settings: bridge.Settings{History: privateHistory, TimeLimit: timeLimit}, NewAlarm: l.options.Env.NewAlarm, Observer: call,
	})
	found.member = found.private.Join(bridge.MemberOptions{Name: l.options.Env.Name})
	return found
}

// reaches reports whether two places of a link are none of ours to join. A repeater needs us to get from one of its slots to
// the other, and to its sisters. What comes from a network is never sent back into it.
func reaches(from, to direct.Place) bool {
	return from.Station == to.Station && (from.Slot == to.Slot || from.IsNetwork)
}

// Call implements direct.Link.
func (l *Link) Call(called bridge.RadioID, at direct.Place) bridge.Sink {
	if !l.sending.Load().radios.Admits(called) {
		return nil
	}
	return &transmitter{link: l, template: dmrstream.Outgoing{
		Slot: cmp.Or(at.Slot, 1), Only: dmrstream.Station(at.Station), Call: dmr.Call{Private: true, Destination: dmr.ID(called)},
	}}
}

// privateCall observes the group of one private call.
type privateCall struct {
	rack        direct.Rack // may be nil
	from, to    lmr.PrivateParty
	refusal     *drop.Cause
	isDelivered atomic.Bool
}

func (c *privateCall) CallEnded(report bridge.CallReport) {
	call := lmr.PrivateCall{CallReport: report, From: c.from, To: c.to}
	switch {
	case c.isDelivered.Load():
	case c.refusal != nil:
		call.Failure = c.refusal.Reason.String()
	default:
		call.Failure = link.Busy.String()
	}
	if c.rack != nil {
		c.rack.CallEnded(call)
	}
}

func (*privateCall) CallStarted(bridge.CallReport)      {}
func (*privateCall) Forwarded(time.Time)                {}
func (*privateCall) LoopStopped(_, _ bridge.CallReport) {}
func (*privateCall) Unheard(string, error)              {}
func (*privateCall) Emergency(bridge.CallReport)        {}
func (*privateCall) Steady(bridge.CallReport)           {}
