package dv3000

import (
	"bufio"
	"encoding/binary"

	"github.com/roipd/roipd/codec"
)

// A packet is the start byte, the length of its fields in two bytes, its kind, and the fields.
const (
	startByte  = 0x61
	headerSize = 4
	// maxFieldsSize is a speech packet's: channel, field name and count, samples, parity.
	maxFieldsSize = 1 + 2 + 2*codec.FrameSamples + 2
	maxPacketSize = headerSize + maxFieldsSize
)

type kind uint8

const (
	controlPacket kind = iota
	channelPacket      // coded voice
	speechPacket       // samples
)

// The names of fields.
const (
	fieldSamples    = 0x00
	fieldBits       = 0x01
	fieldRate       = 0x09
	fieldClear      = 0x0B
	fieldParity     = 0x2F
	fieldProduct    = 0x30
	fieldReset      = 0x33
	fieldReady      = 0x39
	fieldParityMode = 0x3F
	fieldChannel    = 0x40 // plus the channel's number; the first field on a chip with several
)

const (
	rateDMR     = 33
	maxChannels = 3
	// noChannel addresses the whole chip, or the only channel that it has.
	noChannel = -1
)

// payload describes how a frame travels: as one field, whose name is followed by a count of samples or bits.
type payload struct {
	format      codec.Format
	kind        kind
	name, count byte
}

var (
	samples = payload{codec.L16, speechPacket, fieldSamples, codec.FrameSamples}
	bits    = payload{codec.AMBE, channelPacket, fieldBits, 72}
)

func appendHeader(dst []byte, k kind, channel, fieldsSize int) []byte {
	dst = append(dst, startByte)
	if channel == noChannel {
		return append(binary.BigEndian.AppendUint16(dst, uint16(fieldsSize)), byte(k))
	}
	return append(binary.BigEndian.AppendUint16(dst, uint16(1+fieldsSize)), byte(k), byte(fieldChannel+channel))
}

func appendControl(dst []byte, channel int, fields ...byte) []byte {
	return append(appendHeader(dst, controlPacket, channel, len(fields)), fields...)
}

func (p *payload) appendPacket(dst []byte, channel int, frame []byte) []byte {
	return append(append(appendHeader(dst, p.kind, channel, 2+len(frame)), p.name, p.count), frame...)
}

// withParity returns a control packet for the whole chip that ends in a parity field.
func withParity(fields ...byte) []byte {
	raw := appendControl(nil, noChannel, append(fields, fieldParity, 0)...)
	var parity byte
	for _, b := range raw[1:] {
		parity ^= b
	}
	raw[len(raw)-1] = parity
	return raw
}

// answer is a packet from the chip.
type answer struct {
	kind    kind
	channel int // 0 if the packet names none
	fields  []byte
}

// packetSize returns the size of the packet that a header starts, or false if it is not a plausible header.
func packetSize(header []byte) (int, bool) {
	size := int(binary.BigEndian.Uint16(header[1:]))
	return headerSize + size, header[0] == startByte && size > 0 && size <= maxFieldsSize && kind(header[3]) <= speechPacket
}

// parseAnswer reads a whole packet. The answer has at least one byte of fields, and points into raw.
func parseAnswer(raw []byte) (answer, bool) {
	if len(raw) < headerSize {
		return answer{}, false
	}
	if size, ok := packetSize(raw); !ok || size != len(raw) {
		return answer{}, false
	}
	a := answer{kind: kind(raw[3]), fields: raw[headerSize:]}
	if channel := int(a.fields[0]) - fieldChannel; channel >= 0 && channel < maxChannels {
		a.channel, a.fields = channel, a.fields[1:]
		if a.kind == controlPacket && len(a.fields) > 0 {
			a.fields = a.fields[1:] // the status of choosing the channel
		}
	}
	return a, len(a.fields) > 0
}

// frame returns the frame in an answer, or nil if it holds none of this payload.
func (p *payload) frame(a answer) []byte {
	size := p.format.FrameSize()
	if len(a.fields) < 2+size || a.fields[0] != p.name || a.fields[1] != p.count {
		return nil
	}
	return a.fields[2:][:size]
}

// readPacket returns the next packet of a byte stream, valid until the next read. The start byte is not escaped
// within packets, so after noise it takes a plausible header to find the next one.
func readPacket(r *bufio.Reader) ([]byte, error) {
	for {
		header, err := r.Peek(headerSize)
		if err != nil {
			return nil, err
		}
		size, ok := packetSize(header)
		if !ok {
			_, _ = r.Discard(1) // cannot fail: the bytes are in the buffer
			continue
		}
		raw, err := r.Peek(size)
		if err != nil {
			return nil, err
		}
		_, err = r.Discard(size)
		return raw, err
	}
}
