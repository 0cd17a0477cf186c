package dmrd

import (
	"cmp"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/drop"
)

var (
	faultNoLeg     = drop.New(link.Unmapped, "no leg has this talk group and slot")
	faultNotListed = drop.New(link.NotAllowed, "the talk group is not among those that are listed for the repeater")
)

// A path is where a stream goes.
type path struct {
	member *bridge.Member
	leg    lmr.Address // zero in a private call
	// standIn, unless zero, is the ID under which a talker that has no valid one is repeated.
	standIn dmr.ID
	// relay is set if the packets are also passed on as they are.
	relay *relay
	// private is a group of the call's own, with no listeners. It orders the bursts for the relay, and times
	// the call out.
	private *bridge.Group
	// request is set, in place of a relay, for a call to the say-again ID.
	request *sayAgain
	// refusal is set, in place of both, for a private call that goes nowhere.
	refusal *drop.Cause
}

func (l *Link) route(s *stream, now time.Time) (path, *drop.Cause) {
	address := l.address(bridge.GroupID(s.Signalling.Call.Destination), s.Slot)
	switch {
	case l.tap != nil:
		if member := l.tap(address, s.Signalling.Call.Private); member != nil {
			return path{member: member}, nil
		}
		return path{}, faultNoLeg
	case s.Signalling.Call.Private:
		found := l.routePrivate(s, now)
		if !s.Signalling.Call.Source.Valid() {
			found.standIn = l.privateStandIn(address.Slot)
		}
		if found.relay != nil {
			found.relay.standIn = found.standIn
		}
		return found, nil
	}
	called := address
	member, address := l.legAt(address, s.Origin)
	switch {
	case member == nil:
		l.refuse(s, lmr.Refusal{Kind: lmr.Unmapped, To: called}, now)
		return path{}, faultNoLeg
	case !s.Origin.Peer.KeyUp(address, now):
		l.refuse(s, lmr.Refusal{Kind: lmr.NotAllowed, To: called}, now)
		return path{}, faultNotListed
	}
	l.locate(s, address, now)
	found := path{member: member, leg: address}
	if l.options.FarEnd == Repeaters && !s.Origin.IsMesh {
		found.relay = l.newRelay(dmrstream.Outgoing{Slot: address.Slot, Except: s.Origin.Station, ReceiveOnly: member.ReceiveOnlyPeers()})
		if !s.Signalling.Call.Source.Valid() {
			found.standIn = airID(l.defaultSources[address])
			found.relay.standIn = found.standIn
		}
		found.relay.recorder, found.relay.mayAnnounce = l.repair.NewRecorder(member), member.MayAnnounceFrom(bridge.RadioID(s.Signalling.Call.Source))
	}
	return found, nil
}

// refuse completes a refusal with where the stream comes from.
func (l *Link) refuse(s *stream, refusal lmr.Refusal, now time.Time) {
	refusal.Radio, refusal.Peer, refusal.From = bridge.RadioID(s.Signalling.Call.Source), uint32(s.peer), s.Origin.Addr
	l.options.Env.Refuse(refusal, now)
}

func (l *Link) legAt(address lmr.Address, from dmrstream.Origin) (*bridge.Member, lmr.Address) {
	if l.legs[address] == nil && from.Simplex {
		address.Slot = dmrstream.OtherSlot(address.Slot)
	}
	return l.legs[address], address
}

func (l *Link) newRelay(out dmrstream.Outgoing) *relay {
	out.Colour, out.Relayed = l.sending.Load().colour, true
	return &relay{to: l, out: out}
}

// locate notes where the talker of a stream is, and unless leg is zero which talk group it is on.
func (l *Link) locate(s *stream, leg lmr.Address, now time.Time) {
	if l.tap == nil && s.Signalling.Call.Source.Valid() && l.options.Radios.Admits(bridge.RadioID(s.Signalling.Call.Source)) {
		if before, _ := l.options.Directory.find(s.Signalling.Call.Source); before.link == l {
			leg = cmp.Or(leg, before.leg)
		}
		l.options.Directory.note(s.Signalling.Call.Source, s.whereabouts(leg), now)
	}
}

func (s *stream) whereabouts(leg lmr.Address) place {
	return place{link: s.link, station: s.Origin.Station, peer: s.peer, slot: s.Slot, leg: leg, isMesh: s.Origin.IsMesh}
}

func (p *path) close(now time.Time) {
	if p.private != nil {
		p.private.Close(now)
	}
	*p = path{}
}
