//go:build !amd64 || purego

package kernel

const hasAVX2 = false

// None of these is called.
var (
	dotAVX2                 func(a, b []float32) float32
	peakAVX2                func(samples []float32) float32
	roundAVX2               func(dst []int16, samples []float32)
	narrowAVX2              func(dst []float32, src []float64)
	scaleAVX2               func(values []float32, factor float32)
	addProductsAVX2         func(dst, a, b []float32)
	addProductsBackwardAVX2 func(dst, a, b []float32)
	exp2AVX2                func(dst []float32, logs []float64)
	spinAVX2                func(re, im []float32, turnRe, turnIm float32)
	sharpenAVX2             func(magnitudes, cosines []float32, level, slope float32)
	glideAVX2               func(out []float32, g *Gliders)
	resonateAVX2            func(out []float32, r *Resonators)
	butterfliesAVX2         func(z []complex128, twiddles []Twiddles)
	quadraticAVX2           func(dst []float64, codebook []Rows, m *[4][4]float64)
	cheapestAVX2            func(codebook []Rows, base []float64, gain, costs *[4]float64, firsts *[4]int64)
)
