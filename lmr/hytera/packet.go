package hytera

import (
	"encoding/binary"
	"slices"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// A packet on the DMR port. Integers are little-endian. Repeaters leave old memory in the bytes between the fields.
const (
	packetSize = 72
	// longPacketSize is reported of some repeaters. What it adds is not known.
	longPacketSize = 103

	offsetSequence    = 4
	offsetClass       = 8
	offsetSlotNumber  = 12
	offsetSlot        = 16 // this and the next three hold one digit, in all four nibbles
	offsetKind        = 18
	offsetColour      = 20
	offsetSyncOf      = 22
	offsetBurst       = 26 // with each two bytes swapped
	offsetIsGroup     = 62
	offsetDestination = 64
	offsetSource      = 68

	// opening is the bytes before the burst as recent firmware sends them, with the fields left zero.
	opening = "\x5a\x5a\x5a\x5a\x00\x00\x00\x00\x00\x00\x05\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x40\x00"
	// wakeUpBody is what such firmware was seen to send in place of a burst.
	wakeUpBody = "\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x01\x00\x02\x00\x02\x00\x01\x00" +
		"\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\xff\xff\xef\x08\x2a\x00"
)

// The values at offsetClass.
const (
	classBurst      = 0x41
	classNoBurst    = 0x42
	classTerminator = 0x43
)

// A repeater keeps its DMR and RDAC sockets alive with one byte. On the DMR port the master answers with another.
const (
	hello       = "\x00"
	helloAnswer = "\x41"
)

// kind says what a packet holds. The kinds below kindVoiceA are those of dataTypes.
type kind uint8

const (
	kindVoiceA kind = 0x7
	kindWakeUp kind = 0xD
	// kindSync repeats a link control or a data header, without its error correction.
	kindSync kind = 0xE
)

// dataTypes is by kind. No kind is known for rate 1, or for control messages of several blocks.
var dataTypes = [kindVoiceA]dmr.DataType{
	dmr.TypePIHeader, dmr.TypeHeader, dmr.TypeTerminator, dmr.TypeCSBK, dmr.TypeDataHeader, dmr.TypeRate12, dmr.TypeRate34,
}

// The values at offsetSyncOf.
const (
	syncOfCall       = 0x1
	syncOfDataHeader = 0x6
)

func (k kind) hasBurst() bool { return k < kindWakeUp }

// burstKind is for a kind that has a burst.
func (k kind) burstKind() dmrstream.Kind {
	if k >= kindVoiceA {
		return dmrstream.Voice(dmr.Letter(k - kindVoiceA))
	}
	return dmrstream.Data(dataTypes[k])
}

// kindOf returns false for a burst that the link cannot carry.
func kindOf(k dmrstream.Kind) (kind, bool) {
	if k.IsVoice() {
		return kindVoiceA + kind(k.Letter()), true
	}
	i := slices.Index(dataTypes[:], k.DataType())
	return kind(i), i >= 0
}

// parties is who calls whom.
type parties struct {
	source, destination dmr.ID
	isPrivate           bool
}

// A packet is one datagram of the DMR port, other than a hello.
type packet struct {
	// sequence counts bursts, and runs on from call to call. Only its low byte can be trusted.
	sequence uint32
	slot     lmr.Slot
	kind     kind
	colour   dmr.ColourCode
	// The parties are junk in a wake-up.
	parties
	burst dmr.Burst
}

var (
	faultShort     = drop.New(link.Short, "a Hytera packet has 72 bytes")
	faultLong      = drop.New(link.Long, "a Hytera packet has 72 bytes")
	faultMalformed = drop.New(link.Malformed, "a Hytera packet names no slot, or no kind of burst")
)

func (p *packet) parse(datagram []byte) *drop.Cause {
	switch size := len(datagram); {
	case size < packetSize:
		return faultShort
	case size != packetSize && size != longPacketSize:
		return faultLong
	}
	slot, hasSlot := readDigit(datagram[offsetSlot:])
	k, hasKind := readDigit(datagram[offsetKind:])
	if !hasSlot || slot != 1 && slot != 2 || !hasKind || kind(k) > kindSync {
		return faultMalformed
	}
	*p = packet{
		sequence: binary.LittleEndian.Uint32(datagram[offsetSequence:]),
		slot:     lmr.Slot(slot),
		kind:     kind(k),
		colour:   dmr.ColourCode(datagram[offsetColour] & 0x0F),
		parties: parties{
			source:      readID(datagram[offsetSource:]),
			destination: readID(datagram[offsetDestination:]),
			isPrivate:   datagram[offsetIsGroup] == 0,
		},
	}
	for i := range p.burst {
		p.burst[i] = datagram[offsetBurst+(i^1)]
	}
	return nil
}

// put leaves a sync packet's block to putSyncBlock.
func (p *packet) put(datagram *[packetSize]byte) {
	*datagram = [packetSize]byte{}
	copy(datagram[:], opening)
	binary.LittleEndian.PutUint32(datagram[offsetSequence:], p.sequence)
	datagram[offsetSlotNumber] = byte(p.slot)
	putDigit(datagram[offsetSlot:], uint8(p.slot))
	putDigit(datagram[offsetKind:], uint8(p.kind))
	putDigit(datagram[offsetColour:], uint8(p.colour))
	switch {
	case !p.kind.hasBurst():
		datagram[offsetClass] = classNoBurst
	case p.kind.burstKind() == dmrstream.Terminator:
		datagram[offsetClass] = classTerminator
	default:
		datagram[offsetClass] = classBurst
	}
	if p.kind == kindWakeUp {
		copy(datagram[offsetBurst:], wakeUpBody)
		return
	}
	for i, octet := range p.burst {
		datagram[offsetBurst+(i^1)] = octet
	}
	if !p.isPrivate {
		datagram[offsetIsGroup] = 1
	}
	binary.LittleEndian.PutUint32(datagram[offsetDestination:], uint32(p.destination))
	binary.LittleEndian.PutUint32(datagram[offsetSource:], uint32(p.source))
}

// putSyncBlock completes a sync packet. Each byte of the block takes 16 bits.
func putSyncBlock(datagram *[packetSize]byte, syncOf uint8, block []byte) {
	putDigit(datagram[offsetSyncOf:], syncOf)
	for i, octet := range block {
		datagram[offsetBurst+2*i] = octet
	}
}

func readDigit(field []byte) (digit uint8, ok bool) {
	digit = field[0] & 0x0F
	return digit, field[0] == digit*0x11 && field[1] == field[0]
}

func putDigit(field []byte, digit uint8) { field[0], field[1] = digit*0x11, digit*0x11 }

func readID(field []byte) dmr.ID { return dmr.ID(binary.LittleEndian.Uint32(field)) & dmr.AllCall }
