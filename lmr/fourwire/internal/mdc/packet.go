// Package mdc sends and receives the data bursts of MDC-1200.
package mdc

import "encoding/binary"

// Packet is one message.
type Packet struct {
	Opcode, Argument byte
	Unit             uint16
}

const (
	opEmergency = 0x00
	opPTTID     = 0x01
	// These are followed by a second block, with no sync of its own.
	opDouble, opDoubleToo = 0x35, 0x55

	argKeyUp = 0x80
)

// KeyUp is the ID that a unit sends as it keys.
func KeyUp(unit uint16) Packet { return Packet{opPTTID, argKeyUp, unit} }

// Release is the ID that a unit sends as it unkeys.
func Release(unit uint16) Packet { return Packet{opPTTID, 0, unit} }

// Emergency is a unit's alarm.
func Emergency(unit uint16) Packet { return Packet{opEmergency, argKeyUp, unit} }

// IsEmergency reports whether the packet is an alarm.
func (p Packet) IsEmergency() bool { return p.Opcode == opEmergency && p.Argument&^1 == argKeyUp }

// NamesSender reports whether Unit is the radio that sent the packet. In most packets it is the one addressed.
func (p Packet) NamesSender() bool { return p.Opcode == opPTTID || p.IsEmergency() }

// A block is 56 data bits and 56 parity bits, interleaved.
const (
	dataBits  = 56
	blockBits = 2 * dataBits
)

type block [blockBits / 8]byte

// parityTaps are the delays of the data bits that make up a parity bit.
var parityTaps = [...]int{0, 2, 5, 6}

// place is where bit n of data and parity is sent.
func place(n int) int { return 16*(n%7) + n/7 }

func bitAt(bytes []byte, n int) byte { return bytes[n/8] >> (7 - n%8) & 1 }

func parity(bits *[blockBits]byte, n int) (p byte) {
	for _, tap := range parityTaps {
		if n >= tap {
			p ^= bits[n-tap]
		}
	}
	return p
}

func (p Packet) encode() (coded block) {
	data := [dataBits / 8]byte{p.Opcode, p.Argument}
	binary.BigEndian.PutUint16(data[2:], p.Unit)
	binary.LittleEndian.PutUint16(data[4:], crc(data[:4]))
	var bits [blockBits]byte
	for n := range dataBits {
		bits[n] = data[n/8] >> (n % 8) & 1
		bits[dataBits+n] = parity(&bits, n)
	}
	for n, bit := range bits {
		coded[place(n)/8] |= bit << (7 - place(n)%8)
	}
	return coded
}

// decode corrects what it can by majority, and reports whether the CRC then holds.
func (b *block) decode() (Packet, bool) {
	var bits [blockBits]byte
	for n := range bits {
		bits[n] = bitAt(b[:], place(n))
	}
	var syndrome [dataBits]byte
	for n := range syndrome {
		syndrome[n] = bits[dataBits+n] ^ parity(&bits, n)
	}
	var data [6]byte
	for n := range 8 * len(data) {
		var votes byte
		for _, tap := range parityTaps {
			votes += syndrome[n+tap]
		}
		if votes >= 3 {
			bits[n] ^= 1
			for _, tap := range parityTaps {
				syndrome[n+tap] ^= 1
			}
		}
		data[n/8] |= bits[n] << (n % 8)
	}
	packet := Packet{data[0], data[1], binary.BigEndian.Uint16(data[2:])}
	return packet, crc(data[:4]) == binary.LittleEndian.Uint16(data[4:])
}

func crc(data []byte) (sum uint16) {
	const polynomial = 0x8408
	for _, b := range data {
		sum ^= uint16(b)
		for range 8 {
			sum = sum>>1 ^ sum&1*polynomial
		}
	}
	return ^sum
}
