package dmrdata

import (
	"encoding/binary"
	"slices"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// The causes for which a packet is damaged.
var (
	faultBlockCRC  = drop.New(link.Malformed, "a data block has a bad CRC")
	faultPacketCRC = drop.New(link.Malformed, "a data packet has a bad CRC")
	faultPadding   = drop.New(link.Malformed, "a data packet has more padding than data")
	faultMixed     = drop.New(link.Malformed, "the blocks of a data packet are of several rates, or out of order")
)

const (
	// A confirmed block starts with seven bits of serial number and nine of CRC.
	serialSize = 2
	crc32Size  = 4
	crc16Size  = 2
	// udtMask is the standard's. Some radios use none.
	udtMask = 0x3333
)

// A packet is a header with its blocks' data joined, checked and rid of padding.
type packet struct {
	header  header
	rate    dmr.DataType
	payload []byte
	// isOpaque means that the payload cannot be had: the packet is a maker's own, or repeats only some blocks.
	isOpaque bool
}

// remainder divides the low count bits of each value in turn by a polynomial of that width.
func remainder(sum, polynomial uint64, width int, value byte, count int) uint64 {
	for bit := count - 1; bit >= 0; bit-- {
		carry := sum>>(width-1)&1 ^ uint64(value>>bit&1)
		sum = (sum<<1 ^ carry*polynomial) & (1<<width - 1)
	}
	return sum
}

var crc9Masks = map[dmr.DataType]uint16{dmr.TypeRate12: 0x0F0, dmr.TypeRate34: 0x1FF, dmr.TypeRate1: 0x10F}

// serialWord is the first two bytes of a confirmed block.
func serialWord(rate dmr.DataType, serial byte, data []byte) uint16 {
	const polynomial, width = 0x259, 9
	var sum uint64
	for _, octet := range data {
		sum = remainder(sum, polynomial, width, octet, 8)
	}
	sum = remainder(sum, polynomial, width, serial, 7)
	return uint16(serial)<<width | (^uint16(sum)&(1<<width-1) ^ crc9Masks[rate])
}

// crc32 takes the bytes of each pair the other way round, and is no library's. The length of data is even.
func crc32(data []byte) uint32 {
	var sum uint64
	for i := range data {
		sum = remainder(sum, 0x104C11DB7, 32, data[i^1], 8)
	}
	return uint32(sum)
}

func isRate(t dmr.DataType) bool {
	return t == dmr.TypeRate12 || t == dmr.TypeRate34 || t == dmr.TypeRate1
}

// readPacket takes a header, and the blocks that followed it.
func readPacket(h header, blocks []dmr.Block) (packet, *drop.Cause) {
	p := packet{header: h, isOpaque: h.service() == serviceProprietary && h.format() != formatResponse || !h.isWhole()}
	if len(blocks) > 0 && blocks[0].Type == dmr.TypeDataHeader {
		p.isOpaque, blocks = true, blocks[1:]
	}
	if len(blocks) == 0 {
		return p, nil
	}
	p.rate = blocks[0].Type
	var joined []byte
	for i := range blocks {
		data := blocks[i].Bytes()
		if blocks[i].Type != p.rate || !isRate(p.rate) {
			return p, faultMixed
		}
		if h.isConfirmed() {
			serial := data[0] >> 1
			if binary.BigEndian.Uint16(data) != serialWord(p.rate, serial, data[serialSize:]) {
				return p, faultBlockCRC
			}
			data = data[serialSize:]
		}
		joined = append(joined, data...)
	}
	if p.isOpaque {
		return p, nil
	}
	padded, ok := cutCRC(h.format(), joined)
	switch {
	case !ok:
		return p, faultPacketCRC
	case h.padding() > len(padded):
		return p, faultPadding
	}
	p.payload = padded[:len(padded)-h.padding()]
	return p, nil
}

func cutCRC(f format, joined []byte) (padded []byte, ok bool) {
	if f == formatUDT {
		padded = joined[:len(joined)-crc16Size]
		mask := binary.BigEndian.Uint16(joined[len(padded):]) ^ dmr.CRC(padded)
		return padded, mask == 0 || mask == udtMask
	}
	padded = joined[:len(joined)-crc32Size]
	return padded, binary.LittleEndian.Uint32(joined[len(padded):]) == crc32(padded)
}

// build returns the packet as it goes on the air, or nil if it is too long. It is not for UDT.
func (p packet) build() Transmission {
	room := p.rate.Size()
	if p.header.isConfirmed() {
		room -= serialSize
	}
	count := (len(p.payload) + crc32Size + room - 1) / room
	padding := count*room - crc32Size - len(p.payload)
	if !p.header.setSize(count, padding) {
		return nil
	}
	padded := append(slices.Clone(p.payload), make([]byte, padding)...)
	t := Transmission{p.header.block()}
	for data := range slices.Chunk(binary.LittleEndian.AppendUint32(padded, crc32(padded)), room) {
		k := dmr.Block{Type: p.rate}
		copy(k.Data[p.rate.Size()-room:], data)
		if p.header.isConfirmed() {
			binary.BigEndian.PutUint16(k.Data[:], serialWord(p.rate, byte(len(t)-1), data))
		}
		t = append(t, k)
	}
	return t
}
