package codec

import (
	"bytes"

	"github.com/roipd/roipd/codec/internal/fec"
)

// Damage is what a frame shows by itself of how it came over the air.
type Damage struct {
	// BitErrors is how many of BitsChecked its error correction finds wrong. A repeater that has repaired the frame
	// leaves none.
	BitErrors, BitsChecked int
	// IsLost means that the frame is beyond repair, or stands in for one that was.
	IsLost bool
}

// imbePitches is how many values the pitch of a full-rate frame may have. Its top six bits lead the frame.
const imbePitches = 208

// Inspect checks a whole frame without decoding it. It knows AMBE, encrypted or not, and clear IMBE.
func Inspect(format Format, frame []byte) Damage {
	switch format {
	case AMBE:
		_, damage := CorrectAMBE(frame)
		return damage
	case IMBE:
		return Damage{IsLost: frame[0] >= imbePitches}
	}
	return Damage{}
}

// AMBEBits is the 49 bits of an AMBE frame without its error correction, the first in the highest place. They are in
// the order in which that leaves them, which is not the order of a DVSI chip.
type AMBEBits uint64

// CorrectAMBE takes the error correction off a whole frame.
func CorrectAMBE(frame []byte) (AMBEBits, Damage) {
	bits, first, second := fec.Unpack(frame)
	return AMBEBits(bits), Damage{first + second, fec.CheckedBits, fec.IsLost(first, second) || bytes.Equal(frame, ambeErasure)}
}

// AppendFrame appends the frame that carries the bits.
func (b AMBEBits) AppendFrame(dst []byte) []byte { return fec.Pack(dst, uint64(b)) }
