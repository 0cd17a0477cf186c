package imbe

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/internal/mbe"
	"github.com/roipd/roipd/codec/internal/voicetest"
)

func TestEveryBitBelongsToOneField(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for pitch := range 256 {
		var frame [frameSize]byte
		for i := range frame {
			frame[i] = byte(random.Uint32())
		}
		frame[0], frame[frameSize-1] = frame[0]&3|byte(pitch)&0xFC, frame[frameSize-1]&0xF8|byte(pitch)&3<<1
		var f fields
		if ok := f.unpack(frame[:]); ok != (pitch < len(pitches)) || ok && (f[pitchField] != pitch || f.pack() != frame) {
			t.Errorf("%x gave %v, %v", frame, f, ok)
		}
	}
}

func TestLossRepeatsAndLeavesThePredictor(t *testing.T) {
	frame := new(Writer).Write(nil, voicetest.Slope(pitches[100]))
	var r Reader
	good, before := r.Read(frame).Speech, r.predictor
	for n, want := range []mbe.Kind{mbe.KindSpeech, mbe.KindSpeech, mbe.KindSpeech, mbe.KindMute} {
		if got := r.Read(codec.Conceal(nil, codec.IMBE, frame, 0)); got.Kind != want || got.Speech != good || r.predictor != before {
			t.Errorf("lost frame %d has kind %d", n, got.Kind)
		}
	}
}

func TestWriterKeepsInStepAndAlternatesTheSyncBit(t *testing.T) {
	var w Writer
	var r Reader
	for n, frame := range []*mbe.Frame{voicetest.Slope(pitches[10]), {}, {}, voicetest.Slope(pitches[200])} {
		written := w.Write(nil, frame)
		if r.Read(written); r.predictor != w.predictor || int(written[frameSize-1]&1) != n%2 {
			t.Errorf("frame %d is %x", n, written)
		}
		if written[frameSize-1] |= 1; frame.Kind == mbe.KindMute && !bytes.Equal(written, codec.IMBE.Silence()) {
			t.Errorf("mute is written as %x", written)
		}
	}
}

func TestEveryPitch(t *testing.T) {
	voicetest.CheckEveryPitch(t, pitches[:], func() (mbe.Reader, mbe.Writer) { return new(Reader), new(Writer) }, 0.4)
}

func FuzzFrames(f *testing.F) {
	f.Add(slices.Concat(codec.IMBE.Silence(), make([]byte, 5*frameSize), bytes.Repeat([]byte{0xCF}, 20*frameSize)))
	f.Fuzz(func(t *testing.T, data []byte) { voicetest.Survive(t, codec.IMBE, new(Reader), new(Writer), data) })
}
