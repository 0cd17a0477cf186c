package transcode

import (
	"slices"
	"testing"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/internal/voicetest"
)

// formats and vocoders list what this build can convert.
var (
	vocoders = slices.DeleteFunc([]codec.Format{codec.AMBE, codec.IMBE}, func(f codec.Format) bool { return f == codec.AMBE && !hasAMBE })
	formats  = slices.Concat([]codec.Format{codec.L16, codec.PCMU, codec.PCMA, codec.Opus}, vocoders)
)

// stream is the frames of a call.
type stream struct {
	tb     testing.TB
	format codec.Format
	frames [][]byte
}

func record(tb testing.TB, signal []float64) stream {
	s := stream{tb: tb, format: codec.L16}
	for chunk := range slices.Chunk(signal, codec.FrameSamples) {
		var samples codec.Samples
		for n, sample := range chunk {
			samples[n] = int16(sample)
		}
		s.frames = append(s.frames, codec.Compress(nil, codec.L16, &samples))
	}
	return s
}

func openConverter(tb testing.TB, from, to codec.Format, gain codec.Gain) codec.Converter {
	c, err := Software{}.Convert(from, to, gain, nil)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(c.Close)
	return c
}

// to converts the stream and its tail.
func (s stream) to(format codec.Format, gain codec.Gain) stream {
	c, out := openConverter(s.tb, s.format, format, gain), stream{tb: s.tb, format: format}
	for _, frame := range slices.Concat(s.frames, slices.Repeat([][]byte{s.format.Silence()}, c.Tail())) {
		taken := c.Put(frame)
		converted, ok := c.Get()
		if size := format.FrameSize(); !taken || !ok || len(converted) > size || len(converted) < size && format != codec.Opus {
			s.tb.Fatalf("%s to %s: taken %v, ready %v, %d bytes", s.format, format, taken, ok, len(converted))
		}
		out.frames = append(out.frames, slices.Clone(converted))
	}
	return out
}

func (s stream) play() (signal []float64) {
	var samples codec.Samples
	for _, frame := range s.to(codec.L16, 0).frames {
		codec.Expand(&samples, codec.L16, frame)
		for _, sample := range samples {
			signal = append(signal, float64(sample))
		}
	}
	return signal
}

// between returns the samples of frames from..to-1.
func between(signal []float64, from, to int) []float64 {
	return signal[from*codec.FrameSamples : to*codec.FrameSamples]
}

// phrase is 30 frames of a low vowel, a hiss and a high vowel.
func phrase() []float64 {
	return slices.Concat(voicetest.Vowel(12, 110, 2000), voicetest.Noise(6, 500), voicetest.Vowel(12, 210, 2000))
}

func eachPair(t *testing.T, among []codec.Format, test func(t *testing.T, from, to codec.Format)) {
	for _, from := range among {
		for _, to := range among {
			t.Run(from.String()+"-"+to.String(), func(t *testing.T) { test(t, from, to) })
		}
	}
}
