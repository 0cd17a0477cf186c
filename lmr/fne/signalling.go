package fne

import (
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/p25direct"
)

const (
	unitSignalling = 0x07
	frameSize      = len(p25direct.Frame{})
	// signallingNAC is the usual one. A repeater puts in its own.
	signallingNAC = 0x293
)

// signal takes a P25 message that holds a signalling block.
func (r *receiver) signal(e *envelope, t *traffic, from netip.AddrPort, now time.Time) *drop.Cause {
	if len(t.message) < recordsOffset+frameSize {
		return errShort
	}
	block := (*p25direct.Frame)(t.message[recordsOffset:]).Block()
	return r.radios.Receive(&block, t.source, originOf(e, from), r, now)
}

func originOf(e *envelope, from netip.AddrPort) p25direct.Origin {
	return p25direct.Origin{Peer: uint32(e.origin), Addr: from}
}

// LegFor implements p25direct.Legs. An FNE sends every peer the alarms of all its talk groups, so no other leg fits.
func (r *receiver) LegFor(group bridge.GroupID) (*bridge.Member, lmr.Address) {
	address := lmr.Address{TalkGroup: group, Format: codec.IMBE}
	if member := r.route(address, false); member != nil {
		return member, address
	}
	return nil, lmr.Address{}
}

func (m *module) sendBlock(block p25direct.Block, message *direct.Message, _ uint32, _ time.Time) bridge.Miss {
	if !m.session.IsLoggedIn() {
		return bridge.MissNoPeer
	}
	var data [recordsOffset + frameSize + paddingSize]byte
	putP25Header(data[:], message.Source, bridge.GroupID(message.Destination), unitSignalling, byte(frameSize))
	data[counterOffset] = block.Opcode()
	*(*p25direct.Frame)(data[recordsOffset:]) = block.Frame(signallingNAC)
	out := outgoing{wire: &m.wire, opcode: opP25}
	out.begin()
	out.sendUnnumbered(data[:])
	return m.session.Roster().Miss()
}

// privateSink returns the sink of a private call in P25.
func (m *module) privateSink(called bridge.RadioID, _ uint32) bridge.Sink {
	leg := lmr.Leg{Address: lmr.Address{TalkGroup: bridge.GroupID(called)}}
	return &p25Sink{module: m, leg: leg, isPrivate: true, out: outgoing{wire: &m.wire, opcode: opP25}}
}
