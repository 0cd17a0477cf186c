package dmrd

import (
	"cmp"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/drop"
)

var faultNoLeg = drop.New(link.Unmapped, "no leg has this talk group and slot")

// A path is where a stream goes.
type path struct {
	member *bridge.Member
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

func (l *Link) route(s *stream) (path, *drop.Cause) {
	address := l.address(bridge.GroupID(s.call.Destination), s.slot)
	switch {
	case l.tap != nil:
		if member := l.tap(address, s.call.Private); member != nil {
			return path{member: member}, nil
		}
		return path{}, faultNoLeg
	case s.call.Private:
		return l.routePrivate(s), nil
	}
	member, address := l.legAt(address, s.origin)
	if member == nil {
		return path{}, faultNoLeg
	}
	l.locate(s, address)
	found := path{member: member}
	if l.options.FarEnd == Repeaters {
		found.relay = l.newRelay(Outgoing{Slot: address.Slot, Except: s.origin.Station})
		found.relay.taper, found.relay.mayAnnounce = taper{archive: l.archive, member: member}, member.MayAnnounce()
	}
	return found, nil
}

func (l *Link) legAt(address lmr.Address, from Origin) (*bridge.Member, lmr.Address) {
	if l.legs[address] == nil && from.Simplex {
		address.Slot = otherSlot(address.Slot)
	}
	return l.legs[address], address
}

// An emergency alarm is a control block under the feature ID that most makers' radios use for it.
const (
	alarmOpcode         = 0x27
	alarmFID    dmr.FID = 0x10
)

// takeAlarm reports whether the packet is an emergency alarm to one of the link's talk groups.
func (l *Link) takeAlarm(p *Packet, from Origin, now time.Time) bool {
	if p.Kind != controlBlock {
		return false
	}
	block, ok := p.Burst.CSBK()
	member, _ := l.legAt(l.address(bridge.GroupID(block.Destination), p.Slot), from)
	if !ok || block.Opcode != alarmOpcode || block.FID != alarmFID || member == nil {
		return false
	}
	member.Alarm(bridge.RadioID(block.Source), now)
	return true
}

func otherSlot(slot lmr.Slot) lmr.Slot { return 3 - slot }

func (l *Link) newRelay(out Outgoing) *relay {
	out.colour = l.options.Colour
	return &relay{to: l, out: out}
}

// locate notes where the talker of a stream is, and unless leg is zero which talk group it is on.
func (l *Link) locate(s *stream, leg lmr.Address) {
	if l.tap == nil && s.call.Source.Valid() && l.options.Radios.Admits(bridge.RadioID(s.call.Source)) {
		if before, _ := l.options.Directory.find(s.call.Source); before.link == l {
			leg = cmp.Or(leg, before.leg)
		}
		l.options.Directory.note(s.call.Source, place{l, s.origin.Station, s.slot, leg})
	}
}

func (p *path) close(now time.Time) {
	if p.private != nil {
		p.private.Close(now)
	}
	*p = path{}
}
