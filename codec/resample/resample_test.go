package resample

import (
	"math"
	"slices"
	"testing"

	"github.com/roipd/roipd/internal/heaptest"
)

func tone(hz float64, rate, n int) []float32 {
	out := make([]float32, n)
	for i := range out {
		out[i] = float32(math.Sin(2 * math.Pi * hz * float64(i) / float64(rate)))
	}
	return out
}

func mustNew(t *testing.T, from, to int) *Resampler {
	t.Helper()
	r, err := New(from, to)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// worstError is in dB, and leaves out the ends, where the tone starts and stops with a click.
func worstError(got, want []float32) float64 {
	worst := 1e-9
	for i := len(got) / 4; i < len(got)*3/4; i++ {
		worst = max(worst, math.Abs(float64(got[i]-want[i])))
	}
	return 20 * math.Log10(worst)
}

func TestTonesKeepLevelAndPhase(t *testing.T) {
	for _, rates := range [][2]int{{48000, 8000}, {44100, 8000}, {11025, 8000}, {22254, 8000}, {8000, 44100}, {8000, 48000}, {8000, 8000}} {
		from, to := rates[0], rates[1]
		r := mustNew(t, from, to)
		for _, hz := range []float64{100, 1000, 3500} {
			n := from/10 + 1
			got := r.Flush(r.Append(nil, tone(hz, from, n)))
			if want := (n*to + from - 1) / from; len(got) != want {
				t.Fatalf("%v: %d samples, want %d", rates, len(got), want)
			}
			if e := worstError(got, tone(hz, to, len(got))); e > -70 {
				t.Errorf("%v at %v Hz: error of %.0f dB", rates, hz, e)
			}
		}
	}
}

func TestNothingAliases(t *testing.T) {
	for _, from := range []int{16000, 44100, 44101} {
		r := mustNew(t, from, 8000)
		for _, hz := range []float64{4010, 4500, 7000} {
			got := r.Flush(r.Append(nil, tone(hz, from, from/10)))
			if e := worstError(got, make([]float32, len(got))); e > -78 {
				t.Errorf("%v Hz at %d comes through at %.0f dB", hz, from, e)
			}
		}
	}
}

func TestPiecesGiveTheSameAsTheWhole(t *testing.T) {
	in, r := tone(440, 44100, 5000), mustNew(t, 44100, 8000)
	want := r.Flush(r.Append(nil, in))
	var got []float32
	for piece := range slices.Chunk(in, 7) {
		got = r.Append(got, piece)
	}
	if !slices.Equal(r.Flush(got), want) {
		t.Error("the output depends on how the input is cut")
	}
}

func TestSteadyStateAllocatesNothing(t *testing.T) {
	in, out, r := tone(440, 48000, 3000), make([]float32, 0, 600), mustNew(t, 48000, 8000)
	if n := heaptest.AllocsPerRun(10, func() { r.Flush(r.Append(out, in)) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
	if ms := r.Delay().Seconds() * 1000; ms < 6 || ms > 7 {
		t.Errorf("the delay is %v ms", ms)
	}
}

func TestRatesAreLimited(t *testing.T) {
	for _, rate := range []int{0, MinRate - 1, MaxRate + 1} {
		if _, err := New(rate, 8000); err == nil {
			t.Errorf("%d Hz was accepted", rate)
		}
	}
}
