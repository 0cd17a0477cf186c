package codec

import (
	"bytes"
	"math"
	"testing"

	"github.com/zaf/g711"
)

var waveforms = []Format{L16, PCMU, PCMA}

func TestEverySampleHasItsMuLawCode(t *testing.T) {
	for s := math.MinInt16; s <= math.MaxInt16; s++ {
		if got, want := Compress([]byte{1}, PCMU, &Samples{int16(s)})[1], g711.EncodeUlawFrame(int16(s)); got != want {
			t.Fatalf("%d: got %#x, want %#x", s, got, want)
		}
	}
}

func TestFormatsGoByTheirNames(t *testing.T) {
	for f := L16; f <= Opus; f++ {
		if got, ok := ParseFormat(f.String()); got != f || !ok {
			t.Errorf("%s reads as %s", f, got)
		}
		if size := len(f.Silence()); size != f.FrameSize() && f != Opus || f.FrameSize() > MaxFrameSize {
			t.Errorf("%s: a frame of %d bytes, and silence of %d", f, f.FrameSize(), size)
		}
	}
	if _, ok := ParseFormat(Format(0).String()); ok {
		t.Error("no format is a format")
	}
}

func TestEverySampleSurvivesAWaveformFormat(t *testing.T) {
	for _, format := range waveforms {
		for value := math.MinInt16; value <= math.MaxInt16; value++ {
			in, out := Samples{int16(value)}, Samples{}
			Expand(&out, format, Compress(make([]byte, 0, MaxFrameSize), format, &in))
			// G.711 has sixteen steps to each doubling.
			if off := math.Abs(float64(int(out[0]) - value)); off > 16+math.Abs(float64(value))/16 || format == L16 && off > 0 {
				t.Fatalf("%s: %d comes back as %d", format, value, out[0])
			}
		}
		if got := Compress(nil, format, &Samples{}); !bytes.Equal(got, format.Silence()) {
			t.Errorf("%s: zero is %#x", format, got[0])
		}
	}
}

func TestConcealmentCarriesThePitchOnAndFades(t *testing.T) {
	tone := func(n int) float64 { return 8000 * math.Sin(2*math.Pi*float64(n)/57) }
	var last, out Samples
	for i := range last {
		last[i] = int16(tone(i))
	}
	for _, format := range waveforms {
		for missed := range concealedFrames + 2 {
			Expand(&out, format, Conceal(nil, format, Compress(nil, format, &last), missed))
			for i, sample := range out {
				n := missed*FrameSamples + i
				if want := tone(FrameSamples+n) * max(1-float64(n)/(concealedFrames*FrameSamples), 0); math.Abs(float64(sample)-want) > 400 {
					t.Fatalf("%s: sample %d of the gap is %d, want %.0f", format, n, sample, want)
				}
			}
		}
	}
}

func TestVocodersAreToldOfAGap(t *testing.T) {
	for _, c := range []struct {
		format Format
		last   []byte
		missed int
		want   []byte
	}{
		{AMBE, AMBE.Silence(), 0, ambeErasure}, {IMBE, IMBE.Silence(), 2, imbeErasure},
		{AMBE, AMBE.Silence(), 3, AMBE.Silence()}, {IMBE, nil, 0, IMBE.Silence()}, {Opus, Opus.Silence(), 0, nil},
	} {
		if got := Conceal([]byte{1}, c.format, c.last, c.missed); !bytes.Equal(got, append([]byte{1}, c.want...)) {
			t.Errorf("%s after %d: % x", c.format, c.missed, got)
		}
	}
}
