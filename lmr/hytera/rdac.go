package hytera

import (
	"encoding/binary"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// A packet on the RDAC port. The header is big-endian, and the data after it little-endian.
//
//	header  7e 04 00, type, from, to, number (2), size (2), Internet checksum (2)
//	data    02, opcode (2), size of the body (2), body, check byte, 03
const (
	rdacOpening = "\x7e\x04\x00"

	rdacOffsetType     = 3
	rdacOffsetNumber   = 6
	rdacOffsetSize     = 8
	rdacOffsetChecksum = 10
	rdacHeaderSize     = 12
	rdacOffsetOpcode   = 13
	rdacOffsetBodySize = 15
	rdacOffsetBody     = 17
	rdacTrailerSize    = 2

	rdacDataStart = 0x02
	rdacDataEnd   = 0x03
	rdacCheckBase = 0x32
)

type rdacType uint8

const (
	rdacData     rdacType = 0x00
	rdacAck      rdacType = 0x10
	rdacClosed   rdacType = 0xFA
	rdacClose    rdacType = 0xFB
	rdacAccepted rdacType = 0xFD
	rdacConnect  rdacType = 0xFE
)

// rdacDirection is the fields from and to.
type rdacDirection uint16

const (
	toRepeater   rdacDirection = 0x2010
	fromRepeater rdacDirection = 0x1020
)

type opcode uint16

const (
	opReadID    opcode = 0x0004
	opRead      opcode = 0x02D4
	opWhoAreYou opcode = 0x02D6
	// opAnswer is added to the opcode of the request.
	opAnswer opcode = 0x8000
)

// An rdacMessage is the data of a packet.
type rdacMessage struct {
	opcode opcode
	body   string
}

type rdacPacket struct {
	kind rdacType
	// Each side numbers its own data from 1. An acknowledgement repeats the number.
	number uint16
	rdacMessage
}

var (
	faultNotRDAC  = drop.New(link.Malformed, "not an RDAC packet")
	faultChecksum = drop.New(link.Malformed, "the checksum of an RDAC packet is wrong")
)

func parseRDAC(datagram []byte) (rdacPacket, *drop.Cause) {
	switch {
	case len(datagram) < rdacHeaderSize, string(datagram[:len(rdacOpening)]) != rdacOpening,
		int(binary.BigEndian.Uint16(datagram[rdacOffsetSize:])) != len(datagram):
		return rdacPacket{}, faultNotRDAC
	case internetChecksum(datagram) != 0:
		return rdacPacket{}, faultChecksum
	}
	p := rdacPacket{kind: rdacType(datagram[rdacOffsetType]), number: binary.BigEndian.Uint16(datagram[rdacOffsetNumber:])}
	if p.kind != rdacData {
		return p, nil
	}
	end := len(datagram) - rdacTrailerSize
	switch {
	case end < rdacOffsetBody, int(binary.LittleEndian.Uint16(datagram[rdacOffsetBodySize:])) != end-rdacOffsetBody:
		return rdacPacket{}, faultNotRDAC
	case datagram[end] != checkByte(datagram[rdacOffsetOpcode:end]):
		return rdacPacket{}, faultChecksum
	}
	p.rdacMessage = rdacMessage{opcode(binary.LittleEndian.Uint16(datagram[rdacOffsetOpcode:])), string(datagram[rdacOffsetBody:end])}
	return p, nil
}

func (p rdacPacket) datagram(direction rdacDirection) []byte {
	out := append([]byte(rdacOpening), byte(p.kind))
	out = binary.BigEndian.AppendUint16(out, uint16(direction))
	out = binary.BigEndian.AppendUint16(out, p.number)
	out = append(out, make([]byte, rdacHeaderSize-rdacOffsetSize)...)
	if p.kind == rdacData {
		out = binary.LittleEndian.AppendUint16(append(out, rdacDataStart), uint16(p.opcode))
		out = append(binary.LittleEndian.AppendUint16(out, uint16(len(p.body))), p.body...)
		out = append(out, checkByte(out[rdacOffsetOpcode:]), rdacDataEnd)
	}
	binary.BigEndian.PutUint16(out[rdacOffsetSize:], uint16(len(out)))
	binary.BigEndian.PutUint16(out[rdacOffsetChecksum:], internetChecksum(out))
	return out
}

func checkByte(data []byte) byte {
	check := byte(rdacCheckBase)
	for _, octet := range data {
		check -= octet
	}
	return check
}

// internetChecksum is that of RFC 1071, for up to 65,535 bytes.
func internetChecksum(data []byte) uint16 {
	var sum uint32
	for i, octet := range data {
		sum += uint32(octet) << (8 - 8*(i%2))
	}
	sum = sum>>16 + sum&0xFFFF
	return ^uint16(sum + sum>>16)
}
