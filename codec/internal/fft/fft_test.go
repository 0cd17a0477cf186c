package fft

import (
	"math"
	"math/cmplx"
	"math/rand/v2"
	"testing"
)

func TestMatchesTheDefinitionAndInverts(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for size := 8; size <= 512; size *= 2 {
		signal, back := make([]float64, size), make([]float64, size)
		for i := range signal {
			signal[i] = random.NormFloat64()
		}
		plan, spectrum := NewPlan(size), make([]complex128, size/2+1)
		plan.Forward(spectrum, signal)
		for k, got := range spectrum {
			var want complex128
			for n, s := range signal {
				want += cmplx.Rect(s, -2*math.Pi*float64(k*n)/float64(size))
			}
			if cmplx.Abs(got-want) > 1e-9 {
				t.Fatalf("size %d, bin %d: got %v, want %v", size, k, got, want)
			}
		}
		plan.Inverse(back, spectrum)
		for n, want := range signal {
			if got := back[n] / float64(size); math.Abs(got-want) > 1e-9 {
				t.Fatalf("size %d, sample %d: got %v, want %v", size, n, got, want)
			}
		}
	}
}

func BenchmarkForward512(b *testing.B) {
	plan, spectrum, signal := NewPlan(512), make([]complex128, 257), make([]float64, 512)
	for b.Loop() {
		plan.Forward(spectrum, signal)
	}
}
