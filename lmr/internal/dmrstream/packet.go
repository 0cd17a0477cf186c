// Package dmrstream is a DMR call as a stream of bursts: the packet that carries one, their order, what their link
// control says, and the descriptions of a stream that arrives and of one that is sent.
//
// A Packet's wire form is Homebrew's DMRD. A link with another form fills a Packet from its own.
package dmrstream

import (
	"encoding/binary"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// Tag opens every packet.
const Tag = "DMRD"

// A packet may come without its last two bytes, which report on reception.
const (
	BareSize = 53
	Size     = 55
)

const (
	offsetSequence    = 4
	offsetSource      = 5
	offsetDestination = 8
	offsetStation     = 11
	offsetFlags       = 15
	offsetStream      = 16
	offsetBurst       = 20

	flagSlot2   = 0x80
	flagPrivate = 0x40
)

// Station is the ID of a repeater, or of a network on a link between servers.
type Station uint32

// StreamID is the same in all packets of a call. Senders choose it, and some use it again.
type StreamID uint32

// Kind says what a packet's burst is: a sync pattern in two bits, then a letter or a data type in four.
type Kind uint8

const (
	voiceSync Kind = 0x10
	dataSync  Kind = 0x20
	syncMask       = voiceSync | dataSync
	indexMask Kind = 0x0F
)

// The kinds of a voice call, besides the voice.
const (
	PIHeader   = dataSync | Kind(dmr.TypePIHeader)
	Header     = dataSync | Kind(dmr.TypeHeader)
	Terminator = dataSync | Kind(dmr.TypeTerminator)
)

// ControlBlock is the kind of a CSBK.
const ControlBlock = dataSync | Kind(dmr.TypeCSBK)

// OtherSlot returns 2 for 1, and 1 for 2.
func OtherSlot(slot lmr.Slot) lmr.Slot { return 3 - slot }

// Voice returns the kind of a voice burst.
func Voice(letter dmr.Letter) Kind {
	if letter == dmr.A {
		return voiceSync
	}
	return Kind(letter)
}

// Data returns the kind of a burst with data sync.
func Data(t dmr.DataType) Kind { return dataSync | Kind(t)&indexMask }

// DataType says what a burst that is not voice carries.
func (k Kind) DataType() dmr.DataType { return dmr.DataType(k & indexMask) }

// IsMessage reports whether the burst is a control block or packet data, and so no part of a voice call.
func (k Kind) IsMessage() bool { return !k.IsVoice() && k.DataType() > dmr.TypeTerminator }

// IsVoice reports whether the burst holds vocoder frames.
func (k Kind) IsVoice() bool { return k&dataSync == 0 }

// Letter is the place of a voice burst in its superframe.
func (k Kind) Letter() dmr.Letter {
	if k&voiceSync != 0 {
		return dmr.A
	}
	return dmr.Letter(k & indexMask)
}

// Packet is one DMRD.
type Packet struct {
	// Sequence counts the packets of a call, headers too. Some servers number them afresh, which hides loss.
	Sequence            uint8
	Source, Destination dmr.ID
	Station             Station
	Slot                lmr.Slot
	Private             bool
	Kind                Kind
	Stream              StreamID
	Burst               dmr.Burst
	// Reception is the count of corrected bits and the signal strength, or zeros.
	Reception [Size - BareSize]byte
	// IsLast marks the last burst of a message that is being sent, which has no terminator. DMRD has no room for it.
	IsLast bool
}

var (
	faultShort = drop.New(link.Short, "a DMRD packet has 53 or 55 bytes")
	faultLong  = drop.New(link.Long, "a DMRD packet has 53 or 55 bytes")
	faultTag   = drop.New(link.Malformed, "not a DMRD packet")
	faultFlags = drop.New(link.Malformed, "the flags of a DMRD packet name no kind of burst")
)

// Parse fills the packet from a datagram, or says what is wrong with it.
func (p *Packet) Parse(datagram []byte) *drop.Cause {
	switch {
	case len(datagram) > Size:
		return faultLong
	case len(datagram) != Size && len(datagram) != BareSize:
		return faultShort
	case string(datagram[:len(Tag)]) != Tag:
		return faultTag
	}
	flags := datagram[offsetFlags]
	*p = Packet{
		Sequence:    datagram[offsetSequence],
		Source:      dmr.ReadID(datagram[offsetSource:]),
		Destination: dmr.ReadID(datagram[offsetDestination:]),
		Station:     Station(binary.BigEndian.Uint32(datagram[offsetStation:])),
		Slot:        1,
		Private:     flags&flagPrivate != 0,
		Kind:        Kind(flags) & (syncMask | indexMask),
		Stream:      StreamID(binary.BigEndian.Uint32(datagram[offsetStream:])),
		Burst:       dmr.Burst(datagram[offsetBurst:]),
	}
	if flags&flagSlot2 != 0 {
		p.Slot = 2
	}
	copy(p.Reception[:], datagram[BareSize:])
	if p.Kind&syncMask == syncMask || p.Kind.IsVoice() && p.Kind.Letter() > dmr.F {
		return faultFlags
	}
	return nil
}

// Put writes the packet at its full size.
func (p *Packet) Put(datagram *[Size]byte) {
	flags := byte(p.Kind)
	if p.Slot == 2 {
		flags |= flagSlot2
	}
	if p.Private {
		flags |= flagPrivate
	}
	copy(datagram[:], Tag)
	datagram[offsetSequence] = p.Sequence
	p.Source.Put(datagram[offsetSource:])
	p.Destination.Put(datagram[offsetDestination:])
	binary.BigEndian.PutUint32(datagram[offsetStation:], uint32(p.Station))
	datagram[offsetFlags] = flags
	binary.BigEndian.PutUint32(datagram[offsetStream:], uint32(p.Stream))
	copy(datagram[offsetBurst:], p.Burst[:])
	copy(datagram[BareSize:], p.Reception[:])
}

// LinkControl reads the burst of a header or terminator.
func (p *Packet) LinkControl() (dmr.Call, bool) {
	var lc dmr.LC
	var ok bool
	if p.Kind == Terminator {
		lc, ok = p.Burst.Terminator()
	} else {
		lc, ok = p.Burst.Header()
	}
	if !ok {
		return dmr.Call{}, false
	}
	return lc.Call()
}

// Addresses reports whether the link control names the same parties as the packet around it.
func (p *Packet) Addresses(call dmr.Call) bool {
	return call.Source == p.Source && call.Destination == p.Destination && call.Private == p.Private
}
