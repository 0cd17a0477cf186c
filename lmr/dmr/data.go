package dmr

import "encoding/binary"

// DataType says what a burst with data sync carries.
type DataType uint8

// The data types of calls and their control.
const (
	TypePIHeader DataType = iota
	TypeHeader
	TypeTerminator
	TypeCSBK
)

// The slot type stands in two halves, on either side of the sync.
const (
	slotTypeHalf   = 10
	slotTypeFirst  = middleStart - slotTypeHalf
	slotTypeSecond = middleStart + middleBits
)

// Each data type masks its check bytes, so that one is never taken for another.
const (
	headerMask     = 0x96
	terminatorMask = 0x99
	piHeaderMask   = 0x6969
	csbkMask       = 0xA5A5
)

// SlotType reads the slot type of a data burst, correcting up to three bits.
func (b *Burst) SlotType() (ColourCode, DataType, bool) {
	word := getBits(b[:], slotTypeFirst, slotTypeHalf)<<slotTypeHalf | getBits(b[:], slotTypeSecond, slotTypeHalf)
	data, ok := golay.nearest(uint32(word))
	return ColourCode(data >> 4), DataType(data & 0x0F), ok
}

func dataBurst(colour ColourCode, dataType DataType, p *payload) (b Burst) {
	b.setPayload(p)
	b.setSlotType(colour, dataType)
	return b
}

// setSlotType writes the data sync too.
func (b *Burst) setSlotType(colour ColourCode, dataType DataType) {
	word := uint64(golay.words[uint8(colour)<<4|uint8(dataType)])
	putBits(b[:], slotTypeFirst, slotTypeHalf, word>>slotTypeHalf)
	putBits(b[:], middleStart, middleBits, dataSync)
	putBits(b[:], slotTypeSecond, slotTypeHalf, word)
}

// Header returns the burst that opens a call.
func (lc LC) Header(colour ColourCode) Burst { return lc.burst(colour, TypeHeader, headerMask) }

// Terminator returns the burst that ends a call.
func (lc LC) Terminator(colour ColourCode) Burst {
	return lc.burst(colour, TypeTerminator, terminatorMask)
}

func (lc LC) burst(colour ColourCode, dataType DataType, mask byte) Burst {
	var p payload
	copy(p[:], lc[:])
	for i, check := range rsParity(&lc) {
		p[len(lc)+i] = check ^ mask
	}
	return dataBurst(colour, dataType, &p)
}

// Header reads the burst as a voice header.
func (b *Burst) Header() (LC, bool) { return b.fullLC(headerMask) }

// Terminator reads the burst as a terminator.
func (b *Burst) Terminator() (LC, bool) { return b.fullLC(terminatorMask) }

func (b *Burst) fullLC(mask byte) (lc LC, ok bool) {
	p := b.payload()
	for i := range rsChecks {
		p[len(lc)+i] ^= mask
	}
	if !rsCorrect(&p) {
		return lc, false
	}
	return LC(p[:len(lc)]), true
}

// PIHeader follows the voice header of an encrypted call.
type PIHeader struct {
	// Cipher is the algorithm, feature set, key ID and initial vector, in a layout that depends on the vendor.
	Cipher      [7]byte
	Destination ID
}

// PIHeader reads the burst as a privacy header.
func (b *Burst) PIHeader() (h PIHeader, ok bool) {
	block, ok := b.checkedBlock(piHeaderMask)
	return PIHeader{Cipher: [len(h.Cipher)]byte(block[:]), Destination: ReadID(block[len(h.Cipher):])}, ok
}

// Burst returns the header as it goes on the air.
func (h PIHeader) Burst(colour ColourCode) Burst {
	var block block
	copy(block[:], h.Cipher[:])
	h.Destination.Put(block[len(h.Cipher):])
	return block.burst(colour, TypePIHeader, piHeaderMask)
}

// CSBK is a control block. A few opcodes use the two address fields in another way.
type CSBK struct {
	Opcode              uint8 // six bits
	FID                 FID
	Arguments           [2]byte
	Destination, Source ID
}

const (
	lastBlock       = 0x80
	csbkArguments   = 2
	csbkDestination = 4
	csbkSource      = 7
)

// CSBK reads the burst as a control block.
func (b *Burst) CSBK() (CSBK, bool) {
	block, ok := b.checkedBlock(csbkMask)
	return CSBK{
		Opcode: block[0] & opcodeMask, FID: FID(block[1]), Arguments: [2]byte(block[csbkArguments:]),
		Destination: ReadID(block[csbkDestination:]), Source: ReadID(block[csbkSource:]),
	}, ok
}

// Burst returns the block as it goes on the air.
func (c CSBK) Burst(colour ColourCode) Burst {
	block := block{lastBlock | c.Opcode&opcodeMask, byte(c.FID), c.Arguments[0], c.Arguments[1]}
	c.Destination.Put(block[csbkDestination:])
	c.Source.Put(block[csbkSource:])
	return block.burst(colour, TypeCSBK, csbkMask)
}

// block is a payload without its CRC.
type block [10]byte

// CRC is that of headers and control blocks, before their mask: CRC-CCITT from zero, inverted.
func CRC(data []byte) (sum uint16) {
	const polynomial = 0x1021
	for _, octet := range data {
		sum ^= uint16(octet) << 8
		for range 8 {
			sum = sum<<1 ^ sum>>15*polynomial
		}
	}
	return ^sum
}

func (k *block) burst(colour ColourCode, dataType DataType, mask uint16) Burst {
	var p payload
	copy(p[:], k[:])
	binary.BigEndian.PutUint16(p[len(k):], CRC(k[:])^mask)
	return dataBurst(colour, dataType, &p)
}

func (b *Burst) checkedBlock(mask uint16) (k block, ok bool) {
	p := b.payload()
	k = block(p[:len(k)])
	return k, binary.BigEndian.Uint16(p[len(k):]) == CRC(k[:])^mask
}
