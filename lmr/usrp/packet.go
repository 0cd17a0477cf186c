package usrp

import (
	"encoding/binary"
	"math/bits"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// The header. Its other fields are sent as zero and never read.
const (
	magic          = "USRP"
	sequenceOffset = 4  // 32 bits, big-endian
	keyupOffset    = 15 // the low byte of 32 bits; dvmbridge sets no other
	typeOffset     = 20 // 32 bits, in the sender's byte order
	headerSize     = 32

	frameSize = 2 * codec.FrameSamples
	// maxPayload is 200 ms of voice.
	maxPayload = 10 * frameSize
)

// Packet types.
const (
	typeVoice = 0
	typeText  = 2
	typePing  = 3
	lastType  = 6
)

type kind uint8

const (
	voice kind = iota
	unkey      // may carry the last of the voice
	text
	ping
	other // DTMF, TLV commands and compressed voice
)

// A packet points into its datagram.
type packet struct {
	kind     kind
	sequence uint32
	payload  []byte
}

var (
	errShort    = drop.New(link.Short, "shorter than a USRP header")
	errLong     = drop.New(link.Long, "more than 200 ms of voice")
	errMagic    = drop.New(link.Malformed, "not a USRP packet")
	errType     = drop.New(link.Malformed, "unknown packet type")
	errOdd      = drop.New(link.Malformed, "voice that ends in half a sample")
	errInfo     = drop.New(link.Malformed, "a set-info record that is cut short")
	errOther    = drop.New(link.Unsupported, "neither linear voice nor set-info")
	errStale    = drop.New(link.Stale, "a repeated or late packet")
	errUnmapped = drop.New(link.Unmapped, "a private call, or the module is in no talk group")
)

func parse(datagram []byte) (packet, *drop.Cause) {
	switch {
	case len(datagram) < headerSize:
		return packet{}, errShort
	case string(datagram[:len(magic)]) != magic:
		return packet{}, errMagic
	case len(datagram) > headerSize+maxPayload:
		return packet{}, errLong
	}
	p := packet{sequence: binary.BigEndian.Uint32(datagram[sequenceOffset:]), payload: datagram[headerSize:]}
	keyed := datagram[keyupOffset] != 0
	packetType := binary.LittleEndian.Uint32(datagram[typeOffset:])
	packetType = min(packetType, bits.ReverseBytes32(packetType))

	// dvmbridge leaves the type uninitialised, so its two sizes outrank every type that they can.
	switch {
	case len(p.payload) == 0 && packetType != typePing:
		p.kind = unkey
	case packetType == typeText:
		p.kind = text
	case len(p.payload) == frameSize && keyed:
		p.kind = voice
	case packetType == typePing:
		p.kind = ping
	case packetType != typeVoice && packetType <= lastType:
		p.kind = other
	case packetType != typeVoice && len(p.payload) != frameSize:
		return p, errType
	case len(p.payload)%2 != 0:
		return p, errOdd
	case !keyed:
		p.kind = unkey
	}
	return p, nil
}

// appendHeader writes the type little-endian, as chan_usrp and DVSwitch read it.
func appendHeader(dst []byte, sequence uint32, keyed bool, packetType byte) []byte {
	var header [headerSize]byte
	copy(header[:], magic)
	binary.BigEndian.PutUint32(header[sequenceOffset:], sequence)
	if keyed {
		header[keyupOffset] = 1
	}
	header[typeOffset] = packetType
	return append(dst, header[:]...)
}

// appendSwapped turns USRP's little-endian samples into codec.L16, or back.
func appendSwapped(dst, samples []byte) []byte {
	for i := 1; i < len(samples); i += 2 {
		dst = append(dst, samples[i], samples[i-1])
	}
	return dst
}
