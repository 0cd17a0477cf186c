// Package dmrdata reads and writes what DMR carries beside voice: packets and control blocks, and the texts, positions
// and signalling in them. It does no I/O.
package dmrdata

import (
	"encoding/binary"

	"github.com/roipd/roipd/lmr/dmr"
)

// A header opens a packet:
//
//	0     group, response wanted, two bits of the pad or block count, format
//	1     service, four bits of that count
//	2-7   destination, source
//	8, 9  by format: blocks and sequence, or encoding and pad bits
type header [10]byte

type format uint8

const (
	formatUDT         format = 0
	formatResponse    format = 1
	formatUnconfirmed format = 2
	formatConfirmed   format = 3
	formatDefined     format = 13
	formatRaw         format = 14
	formatProprietary format = 15
)

// service is the SAP, which says what the packet holds.
type service uint8

const (
	serviceCompressedUDP service = 3
	serviceIP            service = 4
	serviceProprietary   service = 9
	serviceShortData     service = 10
)

const (
	headerMask = 0xCCCC
	csbkMask   = 0xA5A5

	flagGroup    = 0x80
	flagResponse = 0x40
	// flagWhole is clear in a packet that repeats only some of its blocks.
	flagWhole      = 0x80
	flagWholeShort = 0x01
	// lastFragment alone, like no fragment number at all, marks a packet that is complete in itself.
	lastFragment = 0x08

	headerDestination = 2
	headerSource      = 5

	maxBlocks      = 127
	maxShortBlocks = 63
)

// checked returns the ten bytes of a header or control block, and reports whether their CRC is right.
func checked(k *dmr.Block, mask uint16) (body [10]byte, ok bool) {
	body = [10]byte(k.Data[:])
	return body, binary.BigEndian.Uint16(k.Data[len(body):]) == dmr.CRC(body[:])^mask
}

func sealed(dataType dmr.DataType, body [10]byte, mask uint16) dmr.Block {
	k := dmr.Block{Type: dataType}
	copy(k.Data[:], body[:])
	binary.BigEndian.PutUint16(k.Data[len(body):], dmr.CRC(body[:])^mask)
	return k
}

func newHeader(f format, s service, source, destination dmr.ID) (h header) {
	h[0], h[1] = byte(f), byte(s)<<4
	destination.Put(h[headerDestination:])
	source.Put(h[headerSource:])
	return h
}

func (h *header) block() dmr.Block    { return sealed(dmr.TypeDataHeader, *h, headerMask) }
func (h *header) format() format      { return format(h[0] & 0x0F) }
func (h *header) service() service    { return service(h[1] >> 4) }
func (h *header) isGroup() bool       { return h[0]&flagGroup != 0 }
func (h *header) destination() dmr.ID { return dmr.ReadID(h[headerDestination:]) }
func (h *header) source() dmr.ID      { return dmr.ReadID(h[headerSource:]) }
func (h *header) isShort() bool       { return h.format() == formatDefined || h.format() == formatRaw }

// isKnown is false for a header whose blocks cannot be counted.
func (h *header) isKnown() bool { return h.format() <= formatConfirmed || h.isShort() }

// isConfirmed reports whether each block has a serial number and a CRC.
func (h *header) isConfirmed() bool {
	return h.format() == formatConfirmed || h.isShort() && h[0]&flagResponse != 0
}

// isWhole reports whether the blocks are all of a packet.
func (h *header) isWhole() bool {
	switch h.format() {
	case formatConfirmed:
		return h[8]&flagWhole != 0
	case formatDefined, formatRaw:
		return !h.isConfirmed() || h[8]&flagWholeShort != 0
	case formatUDT, formatResponse, formatUnconfirmed, formatProprietary:
	}
	return true
}

func (h *header) isFragment() bool {
	return (h.format() == formatConfirmed || h.format() == formatUnconfirmed) && h[9]&0x0F&^lastFragment != 0
}

func (h *header) sequence() uint8 {
	if h.format() != formatConfirmed {
		return 0
	}
	return h[9] >> 4 & 7
}

func (h *header) blocks() int {
	switch {
	case h.format() == formatUDT:
		return int(h[8]&3) + 1
	case h.isShort():
		return int(h[0]&0x30 | h[1]&0x0F)
	}
	return int(h[8] & maxBlocks)
}

// padding is in whole bytes.
func (h *header) padding() int {
	switch {
	case h.format() == formatUDT:
		return int(h[8]>>3) / 2
	case h.isShort():
		return int(h[9]) / 8
	case h.format() == formatResponse:
		return 0
	}
	return int(h[0]&0x10 | h[1]&0x0F)
}

// setSize reports whether the header has room for the counts. The odd bits of short data's padding stay.
func (h *header) setSize(blocks, padding int) bool {
	if h.isShort() {
		h[0], h[1] = h[0]&^0x30|byte(blocks)&0x30, h[1]&0xF0|byte(blocks)&0x0F
		h[9] = byte(padding*8) + h[9]%8
		return blocks <= maxShortBlocks
	}
	h[0], h[1] = h[0]&^0x10|byte(padding)&0x10, h[1]&0xF0|byte(padding)&0x0F
	h[8] = h[8]&flagWhole | byte(blocks)&maxBlocks
	return blocks <= maxBlocks
}
