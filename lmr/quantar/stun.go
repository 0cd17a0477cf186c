package quantar

import (
	"bytes"
	"encoding/binary"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// A STUN message is
//
//	08 31, type (2), length of the rest (2), group, then an HDLC frame without its flags and check sum
const (
	stunMagic      = "\x08\x31"
	typeOffset     = 2
	lengthOffset   = 4
	groupOffset    = 6
	stunHeaderSize = 7
	typeFrame      = 0x0000
	// maxFrame is the MTU of the router's serial port.
	maxFrame = 2104
)

// A stunGroup tells apart the serial ports of one router.
type stunGroup uint8

var (
	errNotSTUN = drop.New(link.Malformed, "not a STUN message")
	errTooLong = drop.New(link.Long, "a STUN message is longer than a serial frame can be")
)

// A splitter cuts a TCP stream into messages.
type splitter struct {
	// partial is the start of a message whose rest has yet to come.
	partial []byte
}

// split gives each whole frame to take, and skips messages of other types, such as the router's greeting. After a
// fault it has lost its place, and starts afresh with the next data.
func (s *splitter) split(data []byte, take func(stunGroup, []byte)) *drop.Cause {
	if len(s.partial) > 0 {
		s.partial = append(s.partial, data...)
		data = s.partial
	}
	for {
		size, fault := messageSize(data)
		if fault != nil {
			s.reset()
			return fault
		}
		if len(data) < size {
			s.partial = append(s.partial[:0], data...)
			return nil
		}
		if binary.BigEndian.Uint16(data[typeOffset:]) == typeFrame {
			take(stunGroup(data[groupOffset]), data[stunHeaderSize:size])
		}
		data = data[size:]
	}
}

func (s *splitter) reset() { s.partial = s.partial[:0] }

// messageSize is that of the message which data starts with, or of a header if that is not whole.
func messageSize(data []byte) (int, *drop.Cause) {
	if !bytes.HasPrefix([]byte(stunMagic), data[:min(len(data), len(stunMagic))]) {
		return 0, errNotSTUN
	}
	if len(data) < stunHeaderSize {
		return stunHeaderSize, nil
	}
	length := int(binary.BigEndian.Uint16(data[lengthOffset:]))
	if length > maxFrame {
		return 0, errTooLong
	}
	return stunHeaderSize + length, nil
}

// A message is one that we send. It is a value, so that queueing it allocates nothing.
type message struct {
	size int
	data [stunHeaderSize + dataOffset + longestRecord]byte
}

// newMessage wraps the frame that has this address and control byte, and this data.
func newMessage(group stunGroup, head string, data []byte) (m message) {
	copy(m.data[:], stunMagic)
	binary.BigEndian.PutUint16(m.data[lengthOffset:], uint16(len(head)+len(data)))
	m.data[groupOffset] = byte(group)
	m.size = stunHeaderSize + copy(m.data[stunHeaderSize:], head)
	m.size += copy(m.data[m.size:], data)
	return m
}
