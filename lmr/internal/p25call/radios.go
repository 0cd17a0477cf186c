package p25call

import (
	"maps"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/p25direct"
)

// Signal takes a signalling block from the receiver's sender.
func (r *Receiver) Signal(block *p25direct.Block, now time.Time) *drop.Cause {
	return r.options.link.radios.Receive(block, 0, r.origin(), r.options.link, now)
}

// LegFor implements p25direct.Legs. A station's radios are all ours, so an alarm to a talk group with no leg, such as
// 65535, is latched in the lowest that has one.
func (l *Link) LegFor(group bridge.GroupID) (*bridge.Member, lmr.Address) {
	key := l.key(lmr.Address{TalkGroup: group})
	if l.legs[key] == nil && len(l.legs) > 0 {
		key = slices.Min(slices.Collect(maps.Keys(l.legs)))
	}
	return l.legs[key], lmr.Address{TalkGroup: l.addresses[key]}
}

// privateSink returns the sink of a private call.
func (l *Link) privateSink(called bridge.RadioID, station uint32) bridge.Sink {
	return &sink{line: &l.Line, leg: lmr.Leg{Address: lmr.Address{TalkGroup: bridge.GroupID(called)}}, private: &privateTarget{
		radio: called, station: uint64(station), isLastTalker: bridge.RadioID(l.lastTalker.Load()) == called,
	}}
}

type privateTarget struct {
	radio   bridge.RadioID
	station uint64
	// isLastTalker means that the channel's hang time is this very radio's.
	isLastTalker bool
}

func (r *Receiver) origin() p25direct.Origin {
	return p25direct.Origin{Station: uint32(r.options.sender), Peer: r.peerID, Addr: *r.options.from}
}

// awaitsCaller is true of a private call that cannot be dialled yet.
func (r *Receiver) awaitsCaller() bool {
	return r.options.link.reachesRadios() && r.control.options.Value.Private && !r.control.source.Known && r.sequence.newest-r.began < controlWait
}

func (l *Link) reachesRadios() bool { return l != nil && l.radios != nil }

// memberFor returns nil for a call that goes nowhere. A private one is dialled only once.
func (r *Receiver) memberFor(call *bridge.CallInfo, now time.Time) (member *bridge.Member, isDialled bool) {
	address, isPrivate, l := lmr.Address{TalkGroup: call.Destination}, r.control.options.Value.Private, r.options.link
	if !isPrivate || !l.reachesRadios() || bridge.RadioID(call.Destination) == l.options.SayAgain {
		return r.options.route(address, isPrivate), false
	}
	if r.refusal == "" {
		l.lastTalker.Store(uint32(call.Source))
		member, r.refusal = l.radios.Dial(call.Source, bridge.RadioID(call.Destination), r.origin(), now)
	}
	return member, true
}

// locate notes where the talker of a group call is.
func (r *Receiver) locate(call *bridge.CallInfo, now time.Time) {
	l := r.options.link
	if l.reachesRadios() && call.Source != 0 && !r.control.options.Value.Private {
		l.lastTalker.Store(uint32(call.Source))
		l.radios.Heard(call.Source, r.origin(), lmr.Address{TalkGroup: l.addresses[l.legKey(call.Destination)]}, now)
	}
}
