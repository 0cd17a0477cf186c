package dfsi

import (
	"encoding/binary"
	"slices"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

const (
	rtpHeaderSize  = 12
	rtpVersion     = 0x80
	rtpVersionBits = 0xC0
	rtpPadding     = 0x20
	rtpExtension   = 0x10
	rtpSourceCount = 0x0F
	rtpTypeBits    = 0x7F
	payloadType    = 100

	// A payload is one byte with these bits, the type of each block, and then the blocks, which have no lengths.
	compactHeaders = 0x40
	blockCountBits = 0x3F
	// maxTrailer is how many bytes may follow the last block.
	maxTrailer = 8

	// Equipment from before the standard has another payload type, and counts its blocks from zero, in other bits.
	earlyPayloadType = 96
	earlyCountShift  = 4
	earlyCountBits   = 0x30
)

type blockType uint8

const (
	blockAnalog      blockType = 0x00
	blockVoice       blockType = 0x80
	blockHeader1     blockType = 0x86
	blockHeader2     blockType = 0x87
	blockStart       blockType = 0x89
	blockEnd         blockType = 0x8A
	blockVoterReport blockType = 0x8C
	blockKeyAck      blockType = 0x8E
	// Types from here on are manufacturers': an ID, a length, and so many bytes.
	blockFirstMaker blockType = 0xBF
)

// A voice block is
//
//	record type, IMBE frame (11), errors and flags, errors and counts, then any field or low-speed data and a status
const (
	frameOffset = 1
	flagsOffset = frameOffset + p25ldu.VoiceSize
	countOffset = flagsOffset + 1
	fieldOffset = countOffset + 1

	totalErrorsShift = 5
	mutedOrLost      = 0x03
	superframeShift  = 2
	superframeBits   = 0x0C

	// Half of a header is a record type, its symbols, and three bytes of status.
	headerSize  = 22
	header1Type = 0x60
	startSize   = 3
	reportSize  = 2
	analogSize  = 160
)

var (
	errShortPacket = drop.New(link.Short, "too short for its RTP header or its blocks")
	errLongPacket  = drop.New(link.Long, "longer than its blocks")
	errNotDFSI     = drop.New(link.Malformed, "not RTP with DFSI's payload type and compact block headers")
	errRecordType  = drop.New(link.Malformed, "a voice block of no known record type")
	errBlockType   = drop.New(link.Unsupported, "a block whose layout is not known, such as voter control")
	errAnalog      = drop.New(link.Unsupported, "analog audio")
)

// A packet is blocks whose sizes have been checked.
type packet struct {
	types, blocks []byte
}

// rtpPayload returns the payload and its type.
func rtpPayload(datagram []byte) ([]byte, byte, *drop.Cause) {
	const wordSize = 4
	if len(datagram) < rtpHeaderSize {
		return nil, 0, errShortPacket
	}
	flags := datagram[0]
	if flags&rtpVersionBits != rtpVersion {
		return nil, 0, errNotDFSI
	}
	start, end := rtpHeaderSize+wordSize*int(flags&rtpSourceCount), len(datagram)
	if flags&rtpExtension != 0 {
		start += wordSize
		if start <= end {
			start += wordSize * int(binary.BigEndian.Uint16(datagram[start-2:]))
		}
	}
	if flags&rtpPadding != 0 {
		end -= int(datagram[end-1])
	}
	if start >= end {
		return nil, 0, errShortPacket
	}
	return datagram[start:end], datagram[1] & rtpTypeBits, nil
}

// parsePacket returns the blocks before one of an unknown type together with errBlockType, and none with any other fault.
func parsePacket(datagram []byte, takesEarlyForm bool) (packet, *drop.Cause) {
	payload, kind, fault := rtpPayload(datagram)
	if fault != nil {
		return packet{}, fault
	}
	var count int
	switch first := payload[0]; {
	case kind == payloadType && first&compactHeaders != 0:
		count = int(first & blockCountBits)
	case kind == earlyPayloadType && takesEarlyForm && first&^earlyCountBits == compactHeaders:
		count = 1 + int(first&earlyCountBits>>earlyCountShift)
	default:
		return packet{}, errNotDFSI
	}
	if len(payload) <= count {
		return packet{}, errShortPacket
	}
	return checkBlocks(packet{payload[1:][:count], payload[1+count:]})
}

func checkBlocks(p packet) (packet, *drop.Cause) {
	rest := p.blocks
	for i, kind := range p.types {
		size, fault := blockSize(blockType(kind), rest)
		switch {
		case fault == errBlockType:
			return packet{p.types[:i], p.blocks}, fault
		case fault != nil:
			return packet{}, fault
		case size > len(rest):
			return packet{}, errShortPacket
		}
		rest = rest[size:]
	}
	if len(rest) > maxTrailer {
		return packet{}, errLongPacket
	}
	return p, nil
}

// blockSize is that of the block which data starts with.
func blockSize(kind blockType, data []byte) (int, *drop.Cause) {
	const makerHeaderSize = 2
	switch {
	case kind == blockEnd, kind == blockKeyAck:
		return 0, nil
	case kind == blockStart:
		return startSize, nil
	case kind == blockHeader1, kind == blockHeader2:
		return headerSize, nil
	case kind == blockVoterReport:
		return reportSize, nil
	case kind == blockAnalog:
		return analogSize, nil
	case kind != blockVoice && kind < blockFirstMaker:
		return 0, errBlockType
	case len(data) < makerHeaderSize:
		return 0, errShortPacket
	case kind != blockVoice:
		return makerHeaderSize + int(data[1]), nil
	}
	position, isVoice := p25ldu.PositionOf(data[0])
	if !isVoice {
		return 0, errRecordType
	}
	return voiceSize(position), nil
}

func voiceSize(p p25ldu.Position) int {
	const lowSpeedSize, statusSize = 2, 1
	switch {
	case p.HasField():
		return fieldOffset + len(p25ldu.Field{}) + statusSize
	case p%p25ldu.Frames == p25ldu.Frames-1:
		return fieldOffset + lowSpeedSize + statusSize
	}
	return fieldOffset
}

// all yields each block with its type.
func (p packet) all(yield func(blockType, []byte) bool) {
	rest := p.blocks
	for _, kind := range p.types {
		size, _ := blockSize(blockType(kind), rest)
		if !yield(blockType(kind), rest[:size]) {
			return
		}
		rest = rest[size:]
	}
}

func (p packet) has(kind blockType) bool { return slices.Contains(p.types, byte(kind)) }
