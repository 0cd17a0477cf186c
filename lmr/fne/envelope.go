package fne

import (
	"encoding/binary"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// Every datagram is an RTP header with one extension, and then a message.
const (
	rtpVersion      = 0x90 // version 2, with an extension
	payloadType     = 86
	extensionHeader = 0x00FE0004

	sequenceOffset  = 2
	timestampOffset = 4
	originOffset    = 8 // RTP's SSRC
	extensionOffset = 12
	checkOffset     = 16
	functionOffset  = 18 // and the sub-function after it
	streamOffset    = 20
	peerOffset      = 24
	lengthOffset    = 28
	headerSize      = 32

	// lastSequence marks a control message or the end of a stream. Other numbers wrap before it.
	lastSequence = 0xFFFF
	// timestampStep is the same whatever a message holds.
	timestampStep = 60
)

// An opcode is a function and its sub-function.
type opcode uint16

const (
	opDMR          opcode = 0x0000
	opP25          opcode = 0x0001
	opAnalog       opcode = 0x000F
	opActiveGroups opcode = 0x0102
	opLogin        opcode = 0x60FF
	opAuthorise    opcode = 0x61FF
	opConfigure    opcode = 0x62FF
	opLeave        opcode = 0x70FF
	opClosing      opcode = 0x71FF
	opPing         opcode = 0x74FF
	opPong         opcode = 0x75FF
	opAck          opcode = 0x7EFF
	opNak          opcode = 0x7FFF

	trafficFunction       = 0x00
	announcementFunction  = 0x01
	inCallControlFunction = 0x7B
)

func (o opcode) function() byte { return byte(o >> 8) }

// An envelope points into its datagram.
type envelope struct {
	opcode    opcode
	sequence  uint16
	timestamp uint32
	origin    PeerID // who the message is from, even when it is relayed
	stream    uint32
	check     uint16
	message   []byte
}

var (
	errShort       = drop.New(link.Short, "too short for its kind of message")
	errLong        = drop.New(link.Long, "too long for its kind of message")
	errHeader      = drop.New(link.Malformed, "not an FNE datagram")
	errCheck       = drop.New(link.Malformed, "the CRC is wrong")
	errMessage     = drop.New(link.Malformed, "the message does not match its function")
	errUnsupported = drop.New(link.Unsupported, "not P25, DMR or analog voice")
	errStale       = drop.New(link.Stale, "a repeat, or part of a call or login that is over")
	errUnmapped    = drop.New(link.Unmapped, "a private call, or a talk group with no leg")
	errCalls       = drop.New(link.Limit, "too many calls at once")
)

// parseEnvelope allows up to padding bytes after the message.
func parseEnvelope(datagram []byte, padding int) (envelope, *drop.Cause) {
	if len(datagram) <= headerSize {
		return envelope{}, errShort
	}
	be := binary.BigEndian
	if datagram[0] != rtpVersion || datagram[1]&0x7E != payloadType || be.Uint32(datagram[extensionOffset:]) != extensionHeader {
		return envelope{}, errHeader
	}
	length, room := int64(be.Uint32(datagram[lengthOffset:])), int64(len(datagram)-headerSize)
	switch {
	case length == 0 || length > room:
		return envelope{}, errShort
	case length+int64(padding) < room:
		return envelope{}, errLong
	}
	e := envelope{
		opcode:    opcode(be.Uint16(datagram[functionOffset:])),
		sequence:  be.Uint16(datagram[sequenceOffset:]),
		timestamp: be.Uint32(datagram[timestampOffset:]),
		origin:    PeerID(be.Uint32(datagram[originOffset:])),
		stream:    be.Uint32(datagram[streamOffset:]),
		check:     be.Uint16(datagram[checkOffset:]),
		message:   datagram[headerSize:][:length],
	}
	if crc(e.message) != e.check {
		return envelope{}, errCheck
	}
	return e, nil
}

// appendTo appends the datagram as its originator sends it.
func (e *envelope) appendTo(dst []byte) []byte {
	be := binary.BigEndian
	header := [headerSize]byte{rtpVersion, payloadType}
	be.PutUint16(header[sequenceOffset:], e.sequence)
	be.PutUint32(header[timestampOffset:], e.timestamp)
	be.PutUint32(header[originOffset:], uint32(e.origin))
	be.PutUint32(header[extensionOffset:], extensionHeader)
	be.PutUint16(header[checkOffset:], crc(e.message))
	be.PutUint16(header[functionOffset:], uint16(e.opcode))
	be.PutUint32(header[streamOffset:], e.stream)
	be.PutUint32(header[peerOffset:], uint32(e.origin))
	be.PutUint32(header[lengthOffset:], uint32(len(e.message)))
	return append(append(dst, header[:]...), e.message...)
}

// crc is CRC-16/CCITT-FALSE, a byte at a time.
func crc(message []byte) uint16 {
	sum := uint16(0xFFFF)
	for _, b := range message {
		x := sum>>8 ^ uint16(b)
		x ^= x >> 4
		sum = sum<<8 ^ x<<12 ^ x<<5 ^ x
	}
	return sum
}
