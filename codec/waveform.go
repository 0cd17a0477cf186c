package codec

import (
	"encoding/binary"
	"slices"

	"github.com/zaf/g711"
)

// Expand turns a frame of a waveform format into samples.
func Expand(dst *Samples, format Format, frame []byte) {
	frame = frame[:format.FrameSize()]
	switch format {
	case PCMU:
		for i := range dst {
			dst[i] = g711.DecodeUlawFrame(frame[i])
		}
	case PCMA:
		for i := range dst {
			dst[i] = g711.DecodeAlawFrame(frame[i])
		}
	default:
		for i := range dst {
			dst[i] = int16(binary.BigEndian.Uint16(frame[2*i:]))
		}
	}
}

// ulaw has the code of each sample by its top 14 bits, which are all that count.
var ulaw = func() (table [1 << 14]byte) {
	for i := range table {
		table[i] = g711.EncodeUlawFrame(int16(i << 2))
	}
	return table
}()

// Compress appends src to dst as a frame of a waveform format.
func Compress(dst []byte, format Format, src *Samples) []byte {
	switch format {
	case PCMU:
		dst = slices.Grow(dst, len(src))[:len(dst)+len(src)]
		frame := (*[FrameSamples]byte)(dst[len(dst)-len(src):])
		for i, s := range src {
			frame[i] = ulaw[uint16(s)>>2]
		}
	case PCMA:
		for _, s := range src {
			dst = append(dst, g711.EncodeAlawFrame(s))
		}
	default:
		for _, s := range src {
			dst = binary.BigEndian.AppendUint16(dst, uint16(s))
		}
	}
	return dst
}
