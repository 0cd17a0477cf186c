package dmrd

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
)

// privateHistory leaves room for the longest gap in a call.
const privateHistory = 3 * Timeout

var (
	faultNoLeg       = &Fault{link.Unmapped, "no leg has this talk group and slot"}
	faultUnheardOf   = &Fault{link.Unmapped, "the called radio has not been heard"}
	faultSamePlace   = &Fault{link.Unmapped, "the called radio was last heard where the call comes from"}
	faultRadioBarred = &Fault{link.NotAllowed, "the radio may not make private calls"}
)

// A path is where a stream goes.
type path struct {
	member *bridge.Member
	// relay is set if the packets are also passed on as they are.
	relay *relay
	// private is a group of the call's own, with no listeners. It orders the bursts for the relay, and times
	// the call out.
	private *bridge.Group
}

func (l *Link) route(s *stream) (path, *Fault) {
	address := l.address(bridge.GroupID(s.call.Destination), s.slot)
	switch {
	case l.tap != nil:
		if member := l.tap(address, s.call.Private); member != nil {
			return path{member: member}, nil
		}
		return path{}, faultNoLeg
	case s.call.Private:
		return l.routePrivate(s)
	}
	member := l.legs[address]
	if member == nil && s.origin.Simplex {
		address.Slot = otherSlot(address.Slot)
		member = l.legs[address]
	}
	if member == nil {
		return path{}, faultNoLeg
	}
	found := path{member: member}
	if l.options.FarEnd == Repeaters {
		found.relay = l.newRelay(Outgoing{Slot: address.Slot, Except: s.origin.Station})
	}
	return found, nil
}

func otherSlot(slot lmr.Slot) lmr.Slot { return 3 - slot }

func (l *Link) routePrivate(s *stream) (path, *Fault) {
	if !l.options.Radios.Admits(bridge.RadioID(s.call.Source)) {
		return path{}, faultRadioBarred
	}
	to, ok := l.options.Directory.find(s.call.Destination)
	if !ok {
		return path{}, faultUnheardOf
	}
	// A repeater needs us to get from one of its slots to the other. A server does not.
	if to.link == l && to.station == s.origin.Station && (to.slot == s.slot || !l.options.FarEnd.OnAir()) {
		return path{}, faultSamePlace
	}
	group := bridge.NewGroup(bridge.GroupOptions{
		Settings: bridge.Settings{History: privateHistory}, NewAlarm: l.options.Env.NewAlarm,
	})
	return path{
		member:  group.Join(bridge.MemberOptions{}),
		relay:   to.link.newRelay(Outgoing{Slot: to.slot, Only: to.station}),
		private: group,
	}, nil
}

func (l *Link) newRelay(out Outgoing) *relay {
	out.colour = l.options.Colour
	return &relay{to: l, out: out}
}

// locate notes where the talker of a stream is.
func (l *Link) locate(s *stream) {
	if l.tap == nil && s.call.Source.Valid() && l.options.Radios.Admits(bridge.RadioID(s.call.Source)) {
		l.options.Directory.note(s.call.Source, place{l, s.origin.Station, s.slot})
	}
}

func (p *path) close(now time.Time) {
	if p.private != nil {
		p.private.Close(now)
	}
	*p = path{}
}
