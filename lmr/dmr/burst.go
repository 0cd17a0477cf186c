// Package dmr reads and writes the 33-byte DMR burst, modelled on ETSI TS 102 361: voice, link control, talker
// alias and control blocks, with their error correction. It does no I/O and does not allocate.
//
// Bit 0 of a burst is the top bit of its first byte:
//
//	         0-97    98-107     108-115  116-147   148-155  156-165    166-263
//	data     BPTC    slot type  sync     sync      sync     slot type  BPTC
//	voice A  voice   voice      sync     sync      sync     voice      voice
//	B to F   voice   voice      EMB      fragment  EMB      voice      voice
package dmr

import "time"

// Sizes and times that the air interface fixes.
const (
	BurstSize        = 33
	FrameSize        = 9 // bytes in one vocoder frame
	BurstFrames      = 3
	SuperframeBursts = 6
	BurstInterval    = 60 * time.Millisecond
)

// Burst is what one time slot carries every 60 ms.
type Burst [BurstSize]byte

// Frames is the vocoder frames of one burst, oldest first.
type Frames [BurstFrames * FrameSize]byte

// Letter is the place of a voice burst in its superframe.
type Letter uint8

// Burst A carries the sync, B to E one embedded link control, and F a fragment that stands alone.
const (
	A Letter = iota
	B
	C
	D
	E
	F
)

// ColourCode tells apart the systems on one channel. It is 0 to 15.
type ColourCode uint8

// Fragment is the 32 bits of signalling in the middle of bursts B to F.
type Fragment uint32

// EMB describes the fragment of a voice burst.
type EMB struct {
	Colour ColourCode
	// Reverse is the PI bit: the fragment belongs to the reverse channel or to a cipher.
	Reverse bool
	Part    Part
}

// Part is the place of a fragment in its link control: the LCSS field.
type Part uint8

// The parts of a link control.
const (
	Single Part = iota
	First
	Last
	Middle
)

// Part is what the EMB of burst B to F says in a voice call.
func (l Letter) Part() Part {
	switch l {
	case B:
		return First
	case C, D:
		return Middle
	case E:
		return Last
	}
	return Single
}

// The middle field, in bits.
const (
	middleStart = 108
	middleBits  = 48
	// splitByte is shared by the voice and the middle field, and resumeByte likewise on the other side.
	splitByte  = middleStart / 8
	resumeByte = (middleStart + middleBits) / 8
)

// Receivers on a network go by the packet's flags, so only the base station's sync is ever written.
const (
	voiceSync = 0x755FD7DF75F7
	dataSync  = 0xDFF57D75DF5D
)

// Frames returns the voice of the burst.
func (b *Burst) Frames() (frames Frames) {
	copy(frames[:splitByte], b[:])
	frames[splitByte] = b[splitByte]&0xF0 | b[resumeByte]&0x0F
	copy(frames[splitByte+1:], b[resumeByte+1:])
	return frames
}

// SetFrames replaces the voice of the burst and leaves its middle alone.
func (b *Burst) SetFrames(frames *Frames) {
	copy(b[:splitByte], frames[:])
	b[splitByte] = frames[splitByte]&0xF0 | b[splitByte]&0x0F
	b[resumeByte] = b[resumeByte]&0xF0 | frames[splitByte]&0x0F
	copy(b[resumeByte+1:], frames[splitByte+1:])
}

// Middle returns the 48 bits of a voice burst that are not voice.
func (b *Burst) Middle() uint64 { return getBits(b[:], middleStart, middleBits) }

// SetMiddle replaces those bits.
func (b *Burst) SetMiddle(bits uint64) { putBits(b[:], middleStart, middleBits, bits) }

// SetVoiceSync makes the burst an A.
func (b *Burst) SetVoiceSync() { b.SetMiddle(voiceSync) }

// Fragment returns the signalling of burst B to F.
func (b *Burst) Fragment() Fragment { return Fragment(getBits(b[:], middleStart+8, 32)) }

// EMB reads the EMB of burst B to F, correcting up to two bits.
func (b *Burst) EMB() (EMB, bool) {
	middle := b.Middle()
	data, ok := quadraticResidue.nearest(uint32(middle>>40<<8 | middle&0xFF))
	return EMB{Colour: ColourCode(data >> 3), Reverse: data&0x04 != 0, Part: Part(data & 0x03)}, ok
}

// SetSignalling makes the burst one of B to F.
func (b *Burst) SetSignalling(emb EMB, fragment Fragment) {
	data := uint32(emb.Colour&0x0F)<<3 | uint32(emb.Part&0x03)
	if emb.Reverse {
		data |= 0x04
	}
	word := uint64(quadraticResidue.words[data])
	b.SetMiddle(word>>8<<40 | uint64(fragment)<<8 | word&0xFF)
}

// getBits reads up to 64 bits, the first one highest.
func getBits(data []byte, start, count int) (value uint64) {
	for i := start; i < start+count; i++ {
		value = value<<1 | uint64(data[i/8]>>(7-i%8)&1)
	}
	return value
}

// putBits writes the low count bits of value.
func putBits(data []byte, start, count int, value uint64) {
	for i := start + count - 1; i >= start; i-- {
		shift := 7 - i%8
		data[i/8] = data[i/8]&^(1<<shift) | byte(value&1)<<shift
		value >>= 1
	}
}
