package kernel

import (
	"math"
	"math/cmplx"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestLaneKernelsAgree(t *testing.T) {
	trials(t, func(r *rand.Rand, trial int) {
		length := trial % 30 * Lanes / 2
		a, b, z := noise[float32](r, length), noise[float32](r, length), cmplx.Rect(1, 7*r.Float64())
		level, slope := 10*r.Float32(), float32(r.NormFloat64())
		spare, wide := make([]float32, length), noise[float64](r, length)
		for _, twins := range [][2]func([]float32){
			{func(v []float32) { Narrow(v, wide) }, func(v []float32) { narrow(v, wide) }},
			{func(v []float32) { Scale(v, slope) }, func(v []float32) { scale(v, slope) }},
			{func(v []float32) { AddProducts(v, a, b) }, func(v []float32) { addProducts(v, a, b) }},
			{func(v []float32) { AddProductsBackward(v, a, b) }, func(v []float32) { addProductsBackward(v, a, b) }},
			{func(v []float32) { Powers(v, spare, z) }, func(v []float32) { powers(v, spare, z) }},
			{func(v []float32) { Powers(spare, v, z) }, func(v []float32) { powers(spare, v, z) }},
			{func(v []float32) { Sharpen(v, a, level, slope) }, func(v []float32) { sharpen(v, a, level, slope) }},
		} {
			got := make([]float32, length+2) // the first and the last must be left alone
			for i := range got {
				got[i] = r.Float32()
			}
			want := slices.Clone(got)
			twins[0](got[1 : 1+length])
			twins[1](want[1 : 1+length])
			wantClose(t, got, want, 1e-4)
		}
	})
}

func TestExp2HasFiveDigits(t *testing.T) {
	logs := make([]float64, 1000*Lanes)
	for i := range logs {
		logs[i] = 0.0137*float64(i) - 55
	}
	for _, f := range []func([]float32, []float64){Exp2, exp2} {
		got := make([]float32, len(logs))
		f(got, logs)
		for i, log := range logs {
			if want := math.Exp2(max(-maxLog, min(maxLog, log))); !(math.Abs(float64(got[i])/want-1) < 1e-5) {
				t.Fatalf("2^%v is %v, want %v", log, got[i], want)
			}
		}
	}
}
