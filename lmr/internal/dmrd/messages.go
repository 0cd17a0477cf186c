package dmrd

import (
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrdata"
	"github.com/roipd/roipd/lmr/internal/dmrrepair"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// maxAssembling bounds the slots on which packets are being put together at once.
const maxAssembling = 2048

var (
	faultNoRack       = drop.New(link.Unsupported, "data and control blocks are carried only by a rack")
	faultRepairBlock  = drop.New(link.Unsupported, "the control block is part of a repair, which this link does not do")
	faultRepeated     = drop.New(link.Stale, "the data block has come twice")
	faultAssembling   = drop.New(link.Limit, "too many data packets at once")
	faultMessages     = drop.New(link.Limit, "more messages than the rack takes")
	faultSenderBarred = drop.New(link.NotAllowed, "the radio may not send messages")
)

// An assembly is the messages that arrive on one channel. Its link's lock guards it.
type assembly struct {
	dmrdata.Assembler
	last      dmrstream.Packet
	from      netip.AddrPort
	lastHeard time.Time
}

// TapMessages implements direct.Tap.
func (l *Link) TapMessages(found func(m direct.Message, slot lmr.Slot, now time.Time)) {
	l.tapped = found
}

// isDataTerminator finds what a repeater fills the pause after a packet with. It ends no call.
func isDataTerminator(p *dmrstream.Packet) bool {
	const opcode = 0x30
	if p.Kind != dmrstream.Terminator {
		return false
	}
	lc, ok := p.Burst.Terminator()
	return ok && lc[0]&0x3F == opcode
}

// receiveBlock takes a burst of a message.
func (l *Link) receiveBlock(c channel, p *dmrstream.Packet, from dmrstream.Origin, now time.Time) *drop.Cause {
	switch {
	case l.closed:
		return faultOver
	case l.sent.has(p.Stream, now):
		return faultLooped
	case dmrrepair.IsBlock(p):
		return faultRepairBlock
	}
	l.sender.slots.HeardData(from.Station, p.Slot, now)
	a := l.assemblyOn(c, now)
	switch {
	case a == nil:
		return faultAssembling
	case a.last == *p && now.Sub(a.lastHeard) < dmr.BurstInterval/2:
		return faultRepeated
	}
	a.last, a.from, a.lastHeard = *p, from.Addr, now
	m, fault := a.Put(p.Burst.Block(p.Kind.DataType()), now)
	if fault != nil && fault.Reason != link.Unsupported {
		l.refuseMessage(lmr.Damaged, &direct.Message{Source: bridge.RadioID(p.Source), Destination: uint32(p.Destination), IsPrivate: p.Private}, p, from, now)
	}
	if m == nil {
		return fault
	}
	fault.Count(l.options.Env.Monitor, from.Addr, now)
	// Only the link can tell whether a block of unknown meaning is for a talk group.
	if isUnread := m.Kind == direct.Control || m.Kind == direct.Command; isUnread && !p.Private && uint32(p.Destination) == m.Destination {
		m.IsPrivate = false
	}
	return l.takeMessage(m, p, from, now)
}

// assemblyOn returns nil if there is no room for another.
func (l *Link) assemblyOn(c channel, now time.Time) *assembly {
	if a := l.assemblies[c]; a != nil {
		return a
	}
	if len(l.assemblies) >= maxAssembling && l.later == nil { // a tap has no timers
		for other, a := range l.assemblies {
			if now.Sub(a.lastHeard) >= dmrdata.Timeout {
				delete(l.assemblies, other)
			}
		}
	}
	if len(l.assemblies) >= maxAssembling {
		return nil
	}
	a := &assembly{}
	l.assemblies[c] = a
	if l.later != nil {
		l.expireLater(c, a, dmrdata.Timeout)
	}
	return a
}

func (l *Link) expireLater(c channel, a *assembly, delay time.Duration) {
	l.later(delay, func(now time.Time) {
		if left := dmrdata.Timeout - now.Sub(a.lastHeard); left > 0 && !l.closed {
			l.expireLater(c, a, min(left, dmrdata.Timeout))
			return
		}
		delete(l.assemblies, c)
		if a.IsWaiting() && !l.closed {
			dmrdata.FaultIncomplete.Count(l.options.Env.Monitor, a.from, now)
		}
	})
}

// positionInterval is the least time between the positions that are taken from one call.
const positionInterval = 5 * time.Second

// tellPosition passes on a position in the call's link control, if there is a new one.
func (s *stream) tellPosition(now time.Time) {
	lc := s.Signalling.Position
	if lc == s.position || !s.positionAt.IsZero() && now.Sub(s.positionAt) < positionInterval {
		return
	}
	s.position, s.positionAt = lc, now
	m := dmrdata.ReadPosition(lc, s.Signalling.Call)
	_ = s.link.takeMessage(&m, &dmrstream.Packet{Slot: s.Slot, Station: s.peer}, s.Origin, now) // its call is counted for the same faults
}

// takeMessage gives a message to the rack. p is its last packet.
func (l *Link) takeMessage(m *direct.Message, p *dmrstream.Packet, from dmrstream.Origin, now time.Time) *drop.Cause {
	if l.tap != nil {
		if l.tapped != nil {
			l.tapped(*m, l.address(0, p.Slot).Slot, now)
		}
		return nil
	}
	if !l.options.Radios.Admits(m.Source) {
		l.refuseMessage(lmr.Barred, m, p, from, now)
		return faultSenderBarred
	}
	at := place{link: l, station: from.Station, peer: l.peerOf(p), slot: p.Slot, isMesh: from.IsMesh}
	var member *bridge.Member
	if !m.IsPrivate {
		member, at.leg = l.legAt(l.address(bridge.GroupID(m.Destination), p.Slot), from)
		switch {
		case member == nil:
			at.leg = lmr.Address{}
			l.refuseMessage(lmr.Unmapped, m, p, from, now)
		case !from.Peer.KeyUp(at.leg, now):
			l.refuseMessage(lmr.NotAllowed, m, p, from, now)
			return faultNotListed
		case !member.Admits(m.Source):
			l.refuseMessage(lmr.Barred, m, p, from, now)
			return faultSenderBarred
		}
	}
	if m.Kind == direct.Alarm {
		l.raiseAlarm(m.Source, member, now)
	}
	switch rack := l.options.Directory.Rack; {
	case rack == nil && m.Kind == direct.Alarm && member != nil:
	case rack == nil:
		return faultNoRack
	case !rack.Message(*m, at.export(), now):
		return faultMessages
	}
	return nil
}

// raiseAlarm latches an emergency. One to a talk group that has no leg is taken for the group that the radio called last.
func (l *Link) raiseAlarm(radio bridge.RadioID, member *bridge.Member, now time.Time) {
	if at, _ := l.options.Directory.find(dmr.ID(radio)); member == nil && at.link == l {
		member = l.legs[at.leg]
	}
	if member != nil {
		member.Alarm(radio, now)
	}
}

func (l *Link) refuseMessage(kind lmr.RefusalKind, m *direct.Message, p *dmrstream.Packet, from dmrstream.Origin, now time.Time) {
	refusal := lmr.Refusal{Kind: kind, To: l.address(bridge.GroupID(m.Destination), p.Slot), Radio: m.Source, Peer: uint32(l.peerOf(p)), From: from.Addr}
	if m.IsPrivate {
		refusal.To.TalkGroup, refusal.Called = 0, bridge.RadioID(m.Destination)
	}
	l.options.Env.Refuse(refusal, now)
}
