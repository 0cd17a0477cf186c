//go:build amd64 && !purego

package kernel

import "golang.org/x/sys/cpu"

var hasAVX2 = cpu.X86.HasAVX2 && cpu.X86.HasFMA

//go:noescape
func dotAVX2(a, b []float32) float32

//go:noescape
func peakAVX2(samples []float32) float32

//go:noescape
func roundAVX2(dst []int16, samples []float32)

//go:noescape
func narrowAVX2(dst []float32, src []float64)

//go:noescape
func scaleAVX2(values []float32, factor float32)

//go:noescape
func addProductsAVX2(dst, a, b []float32)

//go:noescape
func addProductsBackwardAVX2(dst, a, b []float32)

//go:noescape
func exp2AVX2(dst []float32, logs []float64)

//go:noescape
func spinAVX2(re, im []float32, turnRe, turnIm float32)

//go:noescape
func sharpenAVX2(magnitudes, cosines []float32, level, slope float32)

//go:noescape
func glideAVX2(out []float32, bank *Gliders)

//go:noescape
func resonateAVX2(out []float32, r *Resonators)

//go:noescape
func butterfliesAVX2(z []complex128, twiddles []Twiddles)

//go:noescape
func quadraticAVX2(dst []float64, codebook []Rows, m *[4][4]float64)

//go:noescape
func cheapestAVX2(codebook []Rows, base []float64, gain, costs *[4]float64, firsts *[4]int64)
