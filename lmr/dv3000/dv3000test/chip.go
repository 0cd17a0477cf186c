// Package dv3000test emulates an AMBE-3000 or AMBE-3003 for tests. It shares no code with package dv3000, so that
// the two check each other.
package dv3000test

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"slices"
	"sync"

	"github.com/roipd/roipd/codec"
)

const (
	start                   = 0x61
	control, coded, sampled = 0, 1, 2
	firstChannel            = 0x40
	parityField             = 0x2F
)

// Chip answers packets as the vocoder does. Like the real one, it ignores what it does not understand.
type Chip struct {
	Engine codec.Engine // does the encoding and decoding, each frame as soon as Put returns
	Triple bool         // an AMBE-3003
	Parity bool         // it demands parity after a reset

	mu       sync.Mutex
	noParity bool
	channels [3]struct {
		dmr    bool
		coders [2]codec.Converter // the encoder and the decoder
	}
}

// ServeUDP acts as AMBEserver until reading fails, as it does when conn is closed.
func (c *Chip) ServeUDP(conn net.PacketConn) {
	buffer := make([]byte, 1500)
	for {
		n, from, err := conn.ReadFrom(buffer)
		if err != nil {
			return
		}
		if answer := c.Answer(buffer[:n]); answer != nil {
			_, _ = conn.WriteTo(answer, from) // a lost answer is the client's to notice
		}
	}
}

// ServeSerial acts as the far end of a serial line until it fails.
func (c *Chip) ServeSerial(line io.ReadWriter) {
	r := bufio.NewReader(line)
	for {
		header := []byte{start, 0, 0, 0}
		if _, err := r.ReadBytes(start); err != nil {
			return
		}
		if _, err := io.ReadFull(r, header[1:]); err != nil {
			return
		}
		fields := make([]byte, int(header[1])<<8|int(header[2]))
		if _, err := io.ReadFull(r, fields); err != nil {
			return
		}
		if _, err := line.Write(c.Answer(slices.Concat(header, fields))); err != nil {
			return
		}
	}
}

// Answer returns the answer to one packet, or nil.
func (c *Chip) Answer(packet []byte) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(packet) < 5 || packet[0] != start || int(packet[1])<<8|int(packet[2]) != len(packet)-4 {
		return nil
	}
	kind, fields := packet[3], packet[4:]
	if c.Parity && !c.noParity {
		if len(fields) < 3 || fields[len(fields)-2] != parityField || xor(packet[1:]) != 0 {
			return nil
		}
		fields = fields[:len(fields)-2]
	}
	var prefix []byte
	channel := 0
	if c.Triple && fields[0] >= firstChannel && fields[0] < firstChannel+3 {
		prefix, channel, fields = []byte{fields[0]}, int(fields[0]-firstChannel), fields[1:]
	}
	if kind == control {
		if fields = c.control(channel, string(fields)); prefix != nil {
			prefix = append(prefix, 0)
		}
	} else {
		kind, fields = c.convert(channel, kind, fields)
	}
	if fields == nil {
		return nil
	}
	return c.packet(kind, slices.Concat(prefix, fields))
}

func (c *Chip) packet(kind byte, fields []byte) []byte {
	parity := c.Parity && !c.noParity
	if parity {
		fields = append(fields, parityField, 0)
	}
	packet := append([]byte{start, byte(len(fields) >> 8), byte(len(fields)), kind}, fields...)
	if parity {
		packet[len(packet)-1] = xor(packet[1:])
	}
	return packet
}

func (c *Chip) control(channel int, fields string) []byte {
	switch fields {
	case "\x33":
		c.noParity = false
		clear(c.channels[:])
		return []byte{0x39}
	case "\x30":
		if c.Triple {
			return []byte("\x30AMBE3003F\x00")
		}
		return []byte("\x30AMBE3000R\x00")
	case "\x3F\x00":
		c.noParity = true
	case "\x09\x21":
		c.channels[channel].dmr = true
	case "\x0B\x01", "\x0B\x02", "\x0B\x03":
		for i := range c.channels[channel].coders {
			if fields[1]>>i&1 != 0 {
				c.channels[channel].coders[i] = nil
			}
		}
	default:
		return nil
	}
	return []byte{fields[0], 0}
}

func (c *Chip) convert(channel int, kind byte, fields []byte) (answerKind byte, answer []byte) {
	formats := [...]codec.Format{coded: codec.AMBE, sampled: codec.L16}
	names := [...][]byte{coded: {0x01, 72}, sampled: {0x00, 160}}
	if kind > sampled || !c.channels[channel].dmr {
		return 0, nil
	}
	frame, ok := bytes.CutPrefix(fields, names[kind])
	if !ok || len(frame) != formats[kind].FrameSize() {
		return 0, nil
	}
	answerKind = coded + sampled - kind
	coder := &c.channels[channel].coders[sampled-kind]
	if *coder == nil {
		opened, err := c.Engine.Convert(formats[kind], formats[answerKind], 0, func() {})
		if err != nil {
			return 0, nil
		}
		*coder = opened
	}
	(*coder).Put(frame)
	frame, _ = (*coder).Get()
	return answerKind, slices.Concat(names[answerKind], frame)
}

func xor(data []byte) (sum byte) {
	for _, b := range data {
		sum ^= b
	}
	return sum
}
