package kernel

import (
	"math"
	"math/cmplx"
	"math/rand/v2"
	"slices"
	"testing"
)

// trials runs a comparison of the assembly with its twin, on much random input.
func trials(t *testing.T, compare func(r *rand.Rand, trial int)) {
	if !hasAVX2 {
		t.Skip("this build or processor has no AVX2")
	}
	r := rand.New(rand.NewPCG(1, 2))
	for trial := 0; trial < 500 && !t.Failed(); trial++ {
		compare(r, trial)
	}
}

func noise[F float32 | float64](r *rand.Rand, count int) []F {
	values := make([]F, count)
	for i := range values {
		values[i] = F(r.NormFloat64())
	}
	return values
}

func wantClose[F float32 | float64](t *testing.T, got, want []F, tolerance float64) {
	t.Helper()
	for i := range want {
		if !(math.Abs(float64(got[i]-want[i])) <= tolerance) {
			t.Fatalf("value %d of %d: got %v, want %v", i, len(want), got[i], want[i])
		}
	}
}

func TestDotAgrees(t *testing.T) {
	trials(t, func(r *rand.Rand, length int) {
		a, b := noise[float32](r, length+1)[1:], noise[float32](r, length+9)
		wantClose(t, []float32{Dot(a, b)}, []float32{dot(a, b)}, 1e-4)
	})
}

func TestPeakAndRoundAgree(t *testing.T) {
	trials(t, func(r *rand.Rand, trial int) {
		samples := noise[float32](r, trial%21*8)
		for i, s := range samples {
			samples[i] = max(min(float32(int(s*40000))/4, math.MaxInt16), math.MinInt16) // some are halves
		}
		got, want := make([]int16, len(samples)+1), make([]int16, len(samples)+1)
		Round(got, samples)
		if round(want, samples); !slices.Equal(got, want) || Peak(samples) != peak(samples) {
			t.Errorf("%v gives %v and the peak %v", samples, got, Peak(samples))
		}
	})
}

// The sinusoids have a peak of about 1, so the tolerances are some 60 dB below their sum.
func TestGlideAgrees(t *testing.T) {
	trials(t, func(r *rand.Rand, trial int) {
		var g Gliders
		count, length := trial%(gliderLanes+1), trial%161
		for i := range count {
			set := func(re, im *[gliderLanes]float32, angle float64) {
				re[i], im[i] = float32(math.Cos(angle)), float32(math.Sin(angle))
			}
			set(&g.PhasorRe, &g.PhasorIm, 7*r.Float64())
			set(&g.StepRe, &g.StepIm, 3*r.Float64())
			set(&g.TurnRe, &g.TurnIm, r.NormFloat64()/1000)
			g.Peak[i], g.Growth[i] = r.Float32(), (r.Float32()-0.5)/160
		}
		got := noise[float32](r, length+1) // the last must be left alone
		want := slices.Clone(got)
		Glide(got[:length], &g, count)
		glide(want[:length], &g, count)
		wantClose(t, got, want, 2e-3)
	})
}

func TestResonateAgrees(t *testing.T) {
	trials(t, func(r *rand.Rand, trial int) {
		var bank Resonators
		count, length := trial%(ResonatorLanes+1), trial%54*2
		for i := range count {
			omega, phase := 0.05+3*r.Float64(), 7*r.Float64()
			bank.K[i], bank.Now[i], bank.Before[i] = float32(2*math.Cos(omega)), float32(math.Cos(phase)), float32(math.Cos(phase-omega))
		}
		got := noise[float32](r, length+1)
		want := slices.Clone(got)
		Resonate(got[:length], &bank, count)
		resonate(want[:length], &bank, count)
		wantClose(t, got, want, 1e-4)
	})
}

func TestButterfliesAgree(t *testing.T) {
	trials(t, func(r *rand.Rand, trial int) {
		twiddles := make([]Twiddles, 1+trial%32)
		for i := range 6 * len(twiddles) {
			twiddles[i/6][i%3][i%2] = cmplx.Rect(1, 7*r.Float64())
		}
		length := 8 * len(twiddles) * (trial % 5)
		got := make([]complex128, length+1)
		for i := range got {
			got[i] = complex(r.NormFloat64(), r.NormFloat64())
		}
		want := slices.Clone(got)
		Butterflies(got[:length], twiddles)
		butterflies(want[:length], twiddles)
		if !slices.EqualFunc(got, want, func(a, b complex128) bool { return cmplx.Abs(a-b) < 1e-13 }) {
			t.Errorf("%d values with %d twiddles differ", length, len(twiddles))
		}
	})
}

func TestCodebookSearchAgrees(t *testing.T) {
	trials(t, func(r *rand.Rand, trial int) {
		codebook := make([]Rows, 2+trial%127)
		for i := range 4 * len(codebook) {
			codebook[i/4][i%4] = [4]float64(noise[float64](r, 4))
		}
		m, got := [4][4]float64(codebook[0]), noise[float64](r, 4*len(codebook)+1)
		want := slices.Clone(got)
		Quadratic(got, codebook, &m)
		quadratic(want[:4*len(codebook)], codebook, &m)
		wantClose(t, got, want, 1e-12)

		gain, base := [4]float64(noise[float64](r, 4)), want[:4*len(codebook)]
		if trial%2 == 0 { // many ties
			gain = [4]float64{}
			for i := range base {
				base[i] = float64(r.IntN(5))
			}
		}
		if got, want := Cheapest(codebook, base, &gain), cheapest(codebook, base, &gain); got != want {
			t.Errorf("row %d is cheapest, want %d", got, want)
		}
	})
}
