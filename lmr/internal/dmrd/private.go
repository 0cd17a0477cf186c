package dmrd

import (
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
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
	from, _ := directory.find(s.Signalling.Call.Source)
	if from.link != l {
		from = place{link: l}
	}
	to, isHeard := directory.find(s.Signalling.Call.Destination)
	call := &privateCall{ended: directory.Ended, from: from.party(s.Signalling.Call.Source), to: to.party(s.Signalling.Call.Destination)}
	refusal := lmr.Refusal{To: lmr.Address{Slot: l.address(0, s.Slot).Slot}, Called: call.to.Radio}
	found, timeLimit := path{}, bridge.DefaultTimeLimit
	switch {
	case !l.options.Radios.Admits(bridge.RadioID(s.Signalling.Call.Source)):
		found.refusal, refusal.Kind = faultRadioBarred, lmr.Barred
	case l.options.SayAgain != 0 && s.Signalling.Call.Destination == l.options.SayAgain:
		found.request, timeLimit = &sayAgain{link: l, from: s.Origin, slot: s.Slot, radio: s.Signalling.Call.Source}, sayagain.MaxRequest
		call.isDelivered.Store(true)
	case !isHeard:
		found.refusal, refusal.Kind = faultUnheardOf, lmr.Unmapped
	case to.link == l && to.station == s.Origin.Station && (to.slot == s.Slot || !l.options.FarEnd.OnAir() || s.Origin.IsMesh):
		// A repeater needs us only to get from one of its slots to the other.
		found.refusal = faultSamePlace
		call.isDelivered.Store(l.options.FarEnd.OnAir() && to.slot == s.Slot)
	case directory.Allows != nil && !directory.Allows(call.from, call.to):
		found.refusal, refusal.Kind = faultOtherAgency, lmr.NotAllowed
	default:
		found.relay = to.link.newRelay(dmrstream.Outgoing{Slot: to.slot, Only: to.station})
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

// privateCall observes the group of one private call.
type privateCall struct {
	ended       func(lmr.PrivateCall)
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
	if c.ended != nil {
		c.ended(call)
	}
}

func (*privateCall) CallStarted(bridge.CallReport)      {}
func (*privateCall) Forwarded(time.Time)                {}
func (*privateCall) LoopStopped(_, _ bridge.CallReport) {}
func (*privateCall) Unheard(string, error)              {}
func (*privateCall) Emergency(bridge.CallReport)        {}
func (*privateCall) Steady(bridge.CallReport)           {}
