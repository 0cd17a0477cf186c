package ipsc

import (
	"encoding/binary"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// A voice is a voice burst. It does not name its letter.
//
//	31 count of bytes that follow   32 contents   33 three frames of 49 bits, with a flag before the second and the third
//	then, if they are there, the embedded fragment, the link control of B to E, and the EMB
type voice struct {
	frames [dmr.BurstFrames]codec.AMBEBits
	// isBad marks the frames that the repeater could not correct.
	isBad  [dmr.BurstFrames]bool
	isSync bool
	// All but burst A have a fragment and an EMB.
	fragment dmr.Fragment
	emb      dmr.EMB
	// Burst E may have the link control. It is garbage if it isDoubtful.
	hasLC, isDoubtful bool
	lc                dmr.LC
}

const (
	contentDoubtful   = 0x80
	contentSync       = 0x40
	contentLC         = 0x10
	contentSignalling = 0x06
	contentFirstBad   = 0x01

	embReverse = 0x08

	frameBits  = 49
	framesSize = 19
)

var faultVoiceSize = drop.New(link.Malformed, "a voice burst is shorter than its contents")

// frameWord is the eight bytes that hold a frame and the flag before it, and how far from their end the frame lies.
func frameWord(frames []byte, i int) (word []byte, shift int) {
	start := i * (frameBits + 1)
	first := min(max(start-1, 0)/8, framesSize-8)
	return frames[first:], 64 - frameBits - (start - 8*first)
}

func (v *voice) parse(body []byte) *drop.Cause {
	r := reader{rest: body}
	contents, frames := r.number(1), r.bytes(framesSize)
	if r.isShort {
		return faultVoiceSize
	}
	*v = voice{isSync: contents&contentSync != 0}
	for i := range v.frames {
		word, shift := frameWord(frames, i)
		bits := binary.BigEndian.Uint64(word) >> shift
		v.frames[i], v.isBad[i] = codec.AMBEBits(bits&(1<<frameBits-1)), bits>>frameBits&1 != 0
	}
	v.isBad[0] = contents&contentFirstBad != 0
	if v.isSync {
		return nil
	}
	v.fragment = dmr.Fragment(r.number(4))
	if contents&contentLC != 0 {
		v.hasLC, v.isDoubtful = true, contents&contentDoubtful != 0
		copy(v.lc[:], r.bytes(len(v.lc)))
	}
	emb := r.number(1)
	v.emb = dmr.EMB{Colour: dmr.ColourCode(emb >> 4), Reverse: emb&embReverse != 0, Part: dmr.Part(emb >> 1 & 3)}
	if r.isShort {
		return faultVoiceSize
	}
	return nil
}

func (v *voice) appendTo(b []byte) []byte {
	var frames [framesSize]byte
	for i, bits := range v.frames {
		word, shift := frameWord(frames[:], i)
		flagged := uint64(bit(i > 0 && v.isBad[i], 1))<<frameBits | uint64(bits)
		binary.BigEndian.PutUint64(word, binary.BigEndian.Uint64(word)|flagged<<shift)
	}
	count := len(b)
	b = append(b, 0, bit(v.isSync, contentSync)|bit(!v.isSync, contentSignalling)|bit(v.hasLC, contentLC)|bit(v.isBad[0], contentFirstBad))
	b = append(b, frames[:]...)
	if !v.isSync {
		b = binary.BigEndian.AppendUint32(b, uint32(v.fragment))
		if v.hasLC {
			b = append(b, v.lc[:]...)
		}
		b = append(b, byte(v.emb.Colour)<<4|bit(v.emb.Reverse, embReverse)|byte(v.emb.Part)<<1)
	}
	b[count] = byte(len(b) - count - 1)
	return b
}

// burst returns the voice as it goes on the air. A bad frame becomes an erasure, since with fresh error correction
// nobody further on could tell that it is bad. The EMB comes from the letter, since a weak signal damages it.
func (v *voice) burst(letter dmr.Letter, colour dmr.ColourCode, isEncrypted bool) (b dmr.Burst) {
	var frames dmr.Frames
	for i, bits := range v.frames {
		if frame := frames[i*dmr.FrameSize:][:0]; v.isBad[i] {
			codec.Conceal(frame, codec.AMBE, codec.AMBE.Silence(), 0)
		} else {
			bits.AppendFrame(frame)
		}
	}
	b.SetFrames(&frames)
	if letter == dmr.A {
		b.SetVoiceSync()
	} else {
		b.SetSignalling(dmr.EMB{Colour: colour, Reverse: isEncrypted && letter == dmr.F && v.emb.Reverse, Part: letter.Part()}, v.fragment)
	}
	return b
}

// setFrames takes the voice of a burst, and flags the frames that are lost.
func (v *voice) setFrames(b *dmr.Burst) {
	frames := b.Frames()
	for i := range v.frames {
		bits, damage := codec.CorrectAMBE(frames[i*dmr.FrameSize:][:dmr.FrameSize])
		v.frames[i], v.isBad[i] = bits, damage.IsLost
	}
}
