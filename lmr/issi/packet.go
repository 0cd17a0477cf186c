package issi

import (
	"encoding/binary"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

// After the RTP header, a packet has
//
//	1 byte       80 signal, 40 compact headers (never here), and the number of blocks
//	4 per block  80 + type (8 bits), timestamp offset (14), length (10)
//	             the blocks, in that order
const (
	payloadType   = 100
	rtpHeaderSize = 12
	rtpVersion    = 0x80
	maxPacket     = 1500

	signalBit       = 0x80
	compactBit      = 0x40
	p25Bit          = 0x80
	blockHeaderSize = 4
	blockLengthMask = 0x3FF

	// maxFrames is the most voice blocks that we take in a packet. Senders use up to 3.
	maxFrames = p25ldu.Frames
)

type blockType byte

const (
	blockVoice   blockType = 0
	blockKind    blockType = 1
	blockHeader  blockType = 5
	blockTalker  blockType = 11
	blockConsole blockType = 15 // it starts like blockTalker

	kindSize   = 4
	talkerSize = 8
)

// kind is the type of a packet.
type kind byte

const (
	kindRequest kind = iota
	kindGrant
	kindProgress
	kindEnd
	kindStart
	kindMute
	kindUnmute
	kindWait
	kindDeny
	kindHeartbeat
	kindQuery

	mutedBit = 0x80
)

func (k kind) hasTalker() bool { return k == kindRequest || k == kindStart || k == kindProgress }

func (k kind) isSignal() bool {
	return k == kindStart || k == kindProgress || k == kindGrant || k == kindMute || k == kindUnmute
}

// serviceOptions are those of link control. The low three bits are the priority.
type serviceOptions byte

const (
	optionEmergency serviceOptions = 0x80
	optionEncrypted serviceOptions = 0x40
)

// A spurtNumber names one press of PTT in a session. It is also called TSN.
type spurtNumber byte

const spurtNumbers = 128

// A precedence says how a talker wants to be weighed against one who has the floor.
type precedence byte

const (
	precedenceNormal precedence = iota << 4
	precedencePriority
	precedencePreemptive

	precedenceMask precedence = 0xF0
)

// A talker is the PTT word.
type talker struct {
	system systemID
	unit   bridge.RadioID
	// rank is a precedence, and a level in the low four bits.
	rank byte
}

// A packet is one of PTT control, with or without voice. Its slices point into the datagram.
type packet struct {
	sequence uint16
	kind     kind
	isMuted  bool
	options  serviceOptions
	spurt    spurtNumber
	isLosing bool
	// interval is the sender's between heartbeats, in seconds.
	interval byte
	talker   talker
	header   *headerWord
	voice    [maxFrames]voiceBlock
	frames   int
}

var (
	faultShort   = drop.New(link.Short, "an RTP packet that ends before its blocks do")
	faultLong    = drop.New(link.Long, "an RTP packet of over 1,500 bytes")
	faultNotISSI = drop.New(link.Malformed, "not RTP of payload type 100 with a packet type block")
	faultBlock   = drop.New(link.Malformed, "a damaged voice block, header word or PTT word")
	faultKind    = drop.New(link.Unsupported, "an unknown type of packet")
)

// rtpPayload skips the header, with any sources and extension.
func rtpPayload(datagram []byte) ([]byte, *drop.Cause) {
	const versionMask, extensionBit, sourcesMask, typeMask = 0xC0, 0x10, 0x0F, 0x7F
	switch {
	case len(datagram) <= rtpHeaderSize:
		return nil, faultShort
	case len(datagram) > maxPacket:
		return nil, faultLong
	case datagram[0]&versionMask != rtpVersion || datagram[1]&typeMask != payloadType:
		return nil, faultNotISSI
	}
	size := rtpHeaderSize + 4*int(datagram[0]&sourcesMask)
	if datagram[0]&extensionBit != 0 && size+4 <= len(datagram) {
		size += 4 + 4*int(binary.BigEndian.Uint16(datagram[size+2:]))
	}
	if size >= len(datagram) {
		return nil, faultShort
	}
	return datagram[size:], nil
}

func (p *packet) parse(datagram []byte) *drop.Cause {
	payload, fault := rtpPayload(datagram)
	if fault != nil {
		return fault
	}
	*p = packet{sequence: binary.BigEndian.Uint16(datagram[2:])}
	end := 1 + blockHeaderSize*int(payload[0]&^(signalBit|compactBit))
	switch {
	case payload[0]&compactBit != 0, end == 1:
		return faultNotISSI
	case end > len(payload):
		return faultShort
	case blockType(payload[1]&^p25Bit) != blockKind:
		return faultNotISSI
	}
	for headers, blocks := payload[1:end], payload[end:]; len(headers) > 0; headers = headers[blockHeaderSize:] {
		size := int(binary.BigEndian.Uint16(headers[2:]) & blockLengthMask)
		if size > len(blocks) {
			return faultShort
		}
		if !p.takeBlock(blockType(headers[0]&^p25Bit), blocks[:size]) {
			return faultBlock
		}
		blocks = blocks[size:]
	}
	if p.kind > kindQuery {
		return faultKind
	}
	return nil
}

// takeBlock reports whether the block is sound. One of an unknown type is.
func (p *packet) takeBlock(t blockType, block []byte) bool {
	switch t {
	case blockKind:
		if len(block) < kindSize {
			return false
		}
		p.kind, p.isMuted, p.options = kind(block[0]&^mutedBit), block[0]&mutedBit != 0, serviceOptions(block[1])
		p.spurt, p.isLosing, p.interval = spurtNumber(block[2]>>1), block[2]&1 != 0, block[3]
	case blockTalker, blockConsole:
		if len(block) < talkerSize {
			return false
		}
		p.talker = talker{systemID(binary.BigEndian.Uint32(block)), bridge.RadioID(p25ldu.Field(block[4:]).Number()), block[7]}
	case blockHeader:
		if len(block) < len(headerWord{}) {
			return false
		}
		p.header = (*headerWord)(block)
	case blockVoice:
		if p.frames == maxFrames || !voiceBlock(block).isSound() {
			return false
		}
		p.voice[p.frames] = block
		p.frames++
	}
	return true
}

// appendTo writes the packet with at most one frame, for which the timestamp offset is zero.
func (p *packet) appendTo(dst []byte, timestamp, source uint32) []byte {
	dst = binary.BigEndian.AppendUint16(append(dst, rtpVersion, payloadType), p.sequence)
	dst = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(dst, timestamp), source)
	count := len(dst)
	dst = append(dst, 0)
	if p.kind.isSignal() {
		dst[count] = signalBit
	}
	announce := func(t blockType, size int) {
		dst = append(dst, p25Bit|byte(t), 0, 0, byte(size))
		dst[count]++
	}
	announce(blockKind, kindSize)
	if p.kind.hasTalker() {
		announce(blockTalker, talkerSize)
	}
	if p.header != nil {
		announce(blockHeader, len(p.header))
	}
	if p.frames > 0 {
		announce(blockVoice, len(p.voice[0]))
	}
	first := byte(p.kind)
	if p.isMuted {
		first |= mutedBit
	}
	dst = append(dst, first, byte(p.options), byte(p.spurt)<<1, p.interval)
	if p.kind.hasTalker() {
		unit := p25ldu.FieldOf(uint32(p.talker.unit))
		dst = append(append(binary.BigEndian.AppendUint32(dst, uint32(p.talker.system)), unit[:]...), p.talker.rank)
	}
	if p.header != nil {
		dst = append(dst, p.header[:]...)
	}
	return append(dst, p.voice[0]...)
}
