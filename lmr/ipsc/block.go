package ipsc

import (
	"encoding/binary"

	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// A block is a burst with data sync: a header, a terminator, a control block or data.
//
//	31 flags   32 count of 16-bit words that follow   34 which fields there are   36 length in bits   38 payload
//	then, if they are there, the slot type and the signal strength
type block struct {
	dmr.Block
	// hasSlotType is false in a header that a repeater has made up for a late entry. That has no check bytes either.
	hasSlotType bool
	colour      dmr.ColourCode
	// strength is minus the dBm, or zero if that is not known.
	strength uint8
}

const (
	blockSlot2 = 0x80
	// blockUsual is set by recent firmware. What it means is not known.
	blockUsual = 0x40

	hasStrength = 0x8000
	hasExtra    = 0x0040
	hasSlotType = 0x0008
	ourFields   = hasStrength | hasSlotType | 0x0002
	extraSize   = 6

	// leastStrength is that of -20 dBm. Repeaters give stronger signals when they have measured none.
	leastStrength = 20
	// movedBytes is how many of a rate 3/4 block's first bytes go last.
	movedBytes = 2
)

// blockBody skips the flags. One of them tells of a failed CRC, which is checked again further on.
func blockBody(r *reader) []byte {
	r.bytes(1)
	return r.bytes(2 * int(r.number(2)))
}

// moved is how far the payload is turned against its order on the air.
func (k *block) moved() int {
	if k.Type == dmr.TypeRate34 {
		return movedBytes
	}
	return 0
}

func (k *block) parse(t dmr.DataType, body []byte) *drop.Cause {
	*k = block{Block: dmr.Block{Type: t}}
	r := reader{rest: body}
	fields, bits := r.number(2), int(r.number(2))
	payload := r.bytes(t.Size())
	if r.isShort || bits != 8*t.Size() {
		return faultBlockSize
	}
	kept := copy(k.Bytes()[k.moved():], payload)
	copy(k.Bytes(), payload[kept:])
	if fields&hasSlotType != 0 {
		k.hasSlotType, k.colour = true, dmr.ColourCode(r.number(2)>>4&0x0F)
	}
	if fields&hasExtra != 0 {
		r.bytes(extraSize)
	}
	if fields&hasStrength != 0 {
		if rounded := min((r.number(2)+0x80)>>8, 0xFF); rounded >= leastStrength {
			k.strength = uint8(rounded)
		}
	}
	if r.isShort {
		return faultBlockSize
	}
	return nil
}

func (k *block) appendTo(b []byte, slot lmr.Slot) []byte {
	const otherWords = 4 // the fields, the length, the slot type and the strength
	payload := k.Bytes()
	b = append(b, blockUsual|bit(slot == 2, blockSlot2))
	for _, word := range [...]int{len(payload)/2 + otherWords, ourFields, 8 * len(payload)} {
		b = binary.BigEndian.AppendUint16(b, uint16(word))
	}
	b = append(append(b, payload[k.moved():]...), payload[:k.moved()]...)
	return append(b, 0, byte(k.colour)<<4|byte(k.Type), k.strength, 0)
}

// linkControl reads a header or a terminator.
func (k *block) linkControl() (lc dmr.LC, ok bool) {
	if !k.hasSlotType {
		return dmr.LC(k.Bytes()), true
	}
	burst := k.Burst(k.colour)
	if k.Type == dmr.TypeTerminator {
		return burst.Terminator()
	}
	return burst.Header()
}
