package codec

import (
	"encoding/binary"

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

// Compress appends src to dst as a frame of a waveform format.
func Compress(dst []byte, format Format, src *Samples) []byte {
	switch format {
	case PCMU:
		for _, s := range src {
			dst = append(dst, g711.EncodeUlawFrame(negatable(s)))
		}
	case PCMA:
		for _, s := range src {
			dst = append(dst, g711.EncodeAlawFrame(negatable(s)))
		}
	default:
		for _, s := range src {
			dst = binary.BigEndian.AppendUint16(dst, uint16(s))
		}
	}
	return dst
}

// negatable keeps the one sample that has no positive twin away from encoders that work on magnitudes.
func negatable(s int16) int16 { return max(s, -32767) }
