package ipsc

import (
	"encoding/binary"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// A packet carries one burst of a call, without its error correction and its sync.
//
//	0 type   1 sender   5 counter   6 source   9 destination   12 voice or data   13 tag   17 flags
//	18 an RTP header: 80, payload type, sequence, timestamp, zeros   30 kind   31 a voice burst or a block
type packet struct {
	messageType
	sender nodeID
	label
	parties
	slot            lmr.Slot
	isEncrypted     bool
	isFirst, isLast bool
	sequence        uint16
	timestamp       uint32
	kind            kind
	voice           voice
	block           block
	// size is that of the packet as parsed, without any trailer.
	size int
}

// A label is what a node tells its calls apart by.
type label struct {
	counter uint8
	tag     uint32
}

type parties struct{ source, destination dmr.ID }

// A kind says what a packet's burst is. Those up to that of a rate 3/4 block are the data types of the air.
type kind uint8

const (
	kindPIHeader   = kind(dmr.TypePIHeader)
	kindHeader     = kind(dmr.TypeHeader)
	kindTerminator = kind(dmr.TypeTerminator)
	kindVoice      = kind(0x0A)
	// kindNothing stands for a burst's time in which nothing was heard, and kindStrength has only a signal strength.
	kindNothing  = kind(0x13)
	kindStrength = kind(0x26)

	kindSlot2 = 0x80 // only on voice
)

func (k kind) isBlock() bool { return k <= kind(dmr.TypeRate34) }

const (
	headSize = 31

	classData  = 0x01
	classVoice = 0x02

	flagEncrypted = 0x80
	flagLast      = 0x40
	flagSlot2     = 0x20

	rtpVersion = 0x80
	rtpMarker  = 0x80
	rtpRunning = 0x5D
	rtpLast    = 0x5E
	// rtpStep is the timestamp's for each packet.
	rtpStep = 480
)

var (
	faultNotRTP    = drop.New(link.Malformed, "a call's packet lacks its RTP header")
	faultKind      = drop.New(link.Unsupported, "the packet holds a burst that the repeater could not decode, or of no known kind")
	faultWrongKind = drop.New(link.Malformed, "a voice call's packet holds data, or a data call's holds voice")
	faultBlockSize = drop.New(link.Malformed, "a block has the wrong length for its kind")
)

func (p *packet) isPrivate() bool {
	return p.messageType == typePrivateVoice || p.messageType == typePrivateData
}

// parse lets the message be longer than the packet.
func (p *packet) parse(message []byte) *drop.Cause {
	if len(message) < headSize {
		return faultShort
	}
	r := reader{rest: message}
	*p = packet{messageType: messageType(r.number(1)), sender: nodeID(r.number(4)), slot: 1}
	p.counter = uint8(r.number(1))
	p.source, p.destination = dmr.ID(r.number(3)), dmr.ID(r.number(3))
	r.bytes(1) // voice or data, which the type says too
	p.tag = r.number(4)
	flags, version, payloadType := r.number(1), r.number(1), r.number(1)
	if running := payloadType &^ rtpMarker; version != rtpVersion || running != rtpRunning && running != rtpLast {
		return faultNotRTP
	}
	p.isEncrypted, p.isLast, p.isFirst = flags&flagEncrypted != 0, flags&flagLast != 0, payloadType&rtpMarker != 0
	if flags&flagSlot2 != 0 {
		p.slot = 2
	}
	p.sequence, p.timestamp = uint16(r.number(2)), r.number(4)
	r.bytes(4) // the SSRC
	p.kind = kind(r.number(1))
	fault := p.parseBurst(&r)
	if r.isShort {
		return faultShort
	}
	p.size = len(message) - len(r.rest)
	return fault
}

func (p *packet) parseBurst(r *reader) *drop.Cause {
	switch {
	case p.kind&^kindSlot2 == kindVoice:
		p.kind = kindVoice
		if !p.isVoice() {
			return faultWrongKind
		}
		return p.voice.parse(r.bytes(int(r.number(1))))
	case p.kind == kindNothing, p.kind == kindStrength:
		blockBody(r)
		return nil
	case !p.kind.isBlock():
		return faultKind
	case p.isVoice() != (p.kind <= kindTerminator):
		return faultWrongKind
	}
	return p.block.parse(dmr.DataType(p.kind), blockBody(r))
}

func (p *packet) appendTo(b []byte) []byte {
	b = append(appendPrefix(b, p.messageType, p.sender), p.counter, 0, 0, 0, 0, 0, 0)
	p.source.Put(b[len(b)-6:])
	p.destination.Put(b[len(b)-3:])
	class, payloadType := byte(classData), byte(rtpRunning)
	if p.isVoice() {
		class = classVoice
	}
	if p.isLast {
		payloadType = rtpLast
	} else if p.isFirst {
		payloadType |= rtpMarker
	}
	b = binary.BigEndian.AppendUint32(append(b, class), p.tag)
	b = append(b, bit(p.isEncrypted, flagEncrypted)|bit(p.isLast, flagLast)|bit(p.slot == 2, flagSlot2), rtpVersion, payloadType)
	b = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16(b, p.sequence), p.timestamp)
	b = append(b, 0, 0, 0, 0)
	if p.kind == kindVoice {
		return p.voice.appendTo(append(b, byte(kindVoice)|bit(p.slot == 2, kindSlot2)))
	}
	return p.block.appendTo(append(b, byte(p.kind)), p.slot)
}

func bit(isSet bool, mask byte) byte {
	if isSet {
		return mask
	}
	return 0
}

// parseCaptured is for a datagram whose key is not known. It reports whether that is a call's packet, with or
// without a trailer.
func (p *packet) parseCaptured(datagram []byte) bool {
	if len(datagram) < headSize || !messageType(datagram[0]).isCall() || p.parse(datagram) != nil {
		return false
	}
	return len(datagram) == p.size || len(datagram) == p.size+trailerSize
}
