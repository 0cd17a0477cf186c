//go:build !amd64 || purego

package kernel

const hasAVX2 = false

// None of these is called.
var (
	dotAVX2         func(a, b []float32) float32
	peakAVX2        func(samples []float32) float32
	roundAVX2       func(dst []int16, samples []float32)
	glideAVX2       func(out []float32, g *Gliders)
	resonateAVX2    func(out []float32, r *Resonators)
	butterfliesAVX2 func(z []complex128, twiddles []Twiddles)
	quadraticAVX2   func(dst []float64, codebook []Rows, m *[4][4]float64)
	cheapestAVX2    func(codebook []Rows, base []float64, gain, costs *[4]float64, firsts *[4]int64)
)
