package wav

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/zaf/g711"
)

// Format tags.
const (
	tagPCM        = 0x0001
	tagFloat      = 0x0003
	tagALaw       = 0x0006
	tagMuLaw      = 0x0007
	tagExtensible = 0xFFFE
)

var compressedNames = map[uint16]string{
	0x0002: "Microsoft ADPCM", 0x0011: "IMA ADPCM", 0x0031: "GSM 06.10", 0x0045: "G.726", 0x0050: "MP2",
	0x0055: "MP3", 0x00FF: "AAC", 0x028F: "G.722", 0x2000: "AC-3",
}

const (
	fullScale8  = 1 << 7
	fullScale16 = 1 << 15
	fullScale32 = 1 << 31
)

// A sampleDecoder reads the sample at the start of b, on a scale of -1 to 1.
type sampleDecoder func(b []byte) float32

func newDecoder(tag uint16, width int, order binary.ByteOrder) (sampleDecoder, error) {
	type layout struct {
		tag   uint16
		width int
	}
	switch (layout{tag, width}) {
	case layout{tagPCM, 1}:
		return func(b []byte) float32 { return float32(b[0])/fullScale8 - 1 }, nil
	case layout{tagPCM, 2}:
		return func(b []byte) float32 { return float32(int16(order.Uint16(b))) / fullScale16 }, nil
	case layout{tagPCM, 3}:
		high, low := 2, 0
		if order == binary.BigEndian {
			high, low = 0, 2
		}
		return func(b []byte) float32 {
			return float32(int32(b[high])<<24|int32(b[1])<<16|int32(b[low])<<8) / fullScale32
		}, nil
	case layout{tagPCM, 4}:
		return func(b []byte) float32 { return float32(int32(order.Uint32(b))) / fullScale32 }, nil
	case layout{tagFloat, 4}:
		return func(b []byte) float32 { return clip(float64(math.Float32frombits(order.Uint32(b)))) }, nil
	case layout{tagFloat, 8}:
		return func(b []byte) float32 { return clip(math.Float64frombits(order.Uint64(b))) }, nil
	case layout{tagALaw, 1}:
		return func(b []byte) float32 { return float32(g711.DecodeAlawFrame(b[0])) / fullScale16 }, nil
	case layout{tagMuLaw, 1}:
		return func(b []byte) float32 { return float32(g711.DecodeUlawFrame(b[0])) / fullScale16 }, nil
	}
	if name, ok := compressedNames[tag]; ok {
		return nil, fmt.Errorf("the sound in this WAV file is compressed as %s; %s", name, cure)
	}
	return nil, fmt.Errorf("WAV format %#04x with %d-bit samples is not supported; %s", tag, 8*width, cure)
}

// clip keeps a wild sample from spreading through the resampler.
func clip(sample float64) float32 {
	if math.IsNaN(sample) {
		return 0
	}
	return float32(min(max(sample, -1), 1))
}

// appendMono appends the mean of the channels for each whole block of raw.
func (h *header) appendMono(dst []float32, raw []byte) []float32 {
	for len(raw) >= h.blockSize() {
		var sum float32
		for range h.channels {
			sum += h.decode(raw)
			raw = raw[h.width:]
		}
		dst = append(dst, sum/float32(h.channels))
	}
	return dst
}
