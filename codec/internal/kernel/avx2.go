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
func glideAVX2(out []float32, bank *Gliders)

//go:noescape
func resonateAVX2(out []float32, r *Resonators)

//go:noescape
func butterfliesAVX2(z []complex128, twiddles []Twiddles)

//go:noescape
func quadraticAVX2(dst []float64, codebook []Rows, m *[4][4]float64)

//go:noescape
func cheapestAVX2(codebook []Rows, base []float64, gain, costs *[4]float64, firsts *[4]int64)
