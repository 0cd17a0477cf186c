package voicetest

import (
	"math"
	"slices"
	"testing"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/internal/mbe"
	"github.com/roipd/roipd/codec/internal/pcm"
)

// Survive takes any bytes as a call's frames, and fails unless they can be played and written again.
func Survive(t *testing.T, format codec.Format, reader mbe.Reader, writer mbe.Writer, data []byte) {
	var synthesizer mbe.Synthesizer
	var audio pcm.Frame
	for frame := range slices.Chunk(data[:len(data)-len(data)%format.FrameSize()], format.FrameSize()) {
		model := reader.Read(frame)
		synthesizer.Synthesize(&audio, model)
		if power, _ := audio.Moments(); math.IsNaN(power) || math.IsInf(power, 0) {
			t.Fatalf("frame %x plays with power %v", frame, power)
		}
		if again := writer.Write(nil, model); len(again) != len(frame) {
			t.Fatalf("frame %x is written as %x", frame, again)
		}
	}
}

// Slope returns a frame of speech whose spectrum falls evenly, voiced in its lower half.
func Slope(pitch mbe.Pitch) *mbe.Frame {
	frame := &mbe.Frame{Kind: mbe.KindSpeech, Speech: mbe.Speech{Pitch: pitch, Voiced: 1<<(pitch.Count/2) - 1}}
	for i := range pitch.Count {
		frame.Speech.Log[i] = 8 - 4*float64(i)/float64(pitch.Count)
	}
	return frame
}

// CheckEveryPitch fails unless a steady frame at each pitch is read back with a mean error in its log2 magnitudes
// of at most tolerance.
func CheckEveryPitch(t *testing.T, pitches []mbe.Pitch, open func() (mbe.Reader, mbe.Writer), tolerance float64) {
	for _, pitch := range pitches {
		reader, writer := open()
		want := Slope(pitch)
		var got *mbe.Frame
		for range 8 {
			got = reader.Read(writer.Write(nil, want))
		}
		var miss float64
		for i := range pitch.Count {
			miss += math.Abs(got.Speech.Log[i]-want.Speech.Log[i]) / float64(pitch.Count)
		}
		if s := &got.Speech; s.Pitch != pitch || !s.Voiced.Has(0) || s.Voiced.Has(pitch.Count-1) || miss > tolerance {
			t.Errorf("%+v came back as %+v, voiced %b, off by %.2f", pitch, s.Pitch, s.Voiced, miss)
		}
	}
}
