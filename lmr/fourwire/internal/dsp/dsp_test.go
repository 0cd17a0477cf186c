package dsp

import (
	"math"
	"slices"
	"testing"
)

func sine(hz, level float64) []float32 {
	sound := make([]float32, 16000)
	var o Oscillator
	for part := range slices.Chunk(sound, 77) {
		o.Add(part, hz, Amplitude(level))
	}
	return sound
}

func TestAnOscillatorKeepsItsPhase(t *testing.T) {
	for i, sample := range sine(1004, 0) {
		if want := math.Sin(2 * math.Pi * 1004 * float64(i) / 8000); math.Abs(float64(sample)-want) > 1e-5 {
			t.Fatalf("sample %d is %f, want %f", i, sample, want)
		}
	}
}

func TestFilterResponses(t *testing.T) {
	for _, c := range []struct {
		name            string
		filter          Filter
		hz, least, most float64
	}{
		{"high-pass", HighPass(300), 300, -3.1, -2.9}, {"high-pass", HighPass(300), 150, -25, -24}, {"high-pass", HighPass(300), 600, -0.1, 0.1},
		{"gentle high-pass", GentleHighPass(300), 300, -3.1, -2.9}, {"gentle high-pass", GentleHighPass(300), 100, -29, -28},
		{"low-pass", LowPass(300), 300, -3.1, -2.9}, {"low-pass", LowPass(300), 600, -25, -24},
		{"notch", Notch(2175, 50), 2175, Floor, -80}, {"notch", Notch(2175, 50), 2177, Floor, -40}, {"notch", Notch(2175, 50), 2000, -0.3, 0},
	} {
		sound := sine(c.hz, 0)
		if c.filter.Apply(sound); Level(sound[8000:]) < c.least || Level(sound[8000:]) > c.most {
			t.Errorf("the %s gives %.1f dB at %g Hz, want %g to %g", c.name, Level(sound[8000:]), c.hz, c.least, c.most)
		}
	}
}

func TestAFilterFallsToTrueSilence(t *testing.T) {
	filter, frame := HighPass(300), Frame{1}
	for range 10 {
		filter.Apply(frame[:])
		clear(frame[:])
	}
	if filter.Apply(frame[:]); !IsSilent(frame[:]) {
		t.Error("it rings on")
	}
}

func TestTheLimiterHoldsPeaksAndLetsGo(t *testing.T) {
	sound := slices.Concat(sine(1000, 20), sine(1000, -20))
	(&Limiter{Ceiling: 0.9}).Apply(sound)
	if peak, after := max(slices.Max(sound), -slices.Min(sound)), Level(sound[18000:]); peak > 0.9001 || math.Abs(after+20) > 0.01 {
		t.Errorf("the peak is %f, and the quiet part at %.2f dBFS", peak, after)
	}
}

func TestAGCHasARangeAndLeavesPausesAlone(t *testing.T) {
	for level, want := range map[float64]float64{-20: -14, -35: -23, -50: -50, 0: -12} {
		var agc AGC
		var frame Frame
		for sound, i := sine(1000, level), 0; i < 200; i++ {
			copy(frame[:], sound)
			agc.Apply(&frame)
		}
		if got := Level(frame[:]); math.Abs(got-want) > 0.1 {
			t.Errorf("%g dBFS becomes %.1f, want %g", level, got, want)
		}
	}
}

func TestSamplesSurviveAndClip(t *testing.T) {
	for sample := math.MinInt16; sample <= math.MaxInt16; sample++ {
		if got := ToPCM(FromPCM(int16(sample))); int(got) != sample {
			t.Fatalf("%d becomes %d", sample, got)
		}
	}
	if ToPCM(100) != math.MaxInt16 || ToPCM(-100) != math.MinInt16 {
		t.Error("a loud sample wraps round")
	}
}
