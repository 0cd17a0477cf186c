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
			dst = append(dst, g711.EncodeUlawFrame(s))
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
