//go:build !amd64 || purego

package kernel

const hasAVX2 = false

// None of these is called. As variables they would move their callers' buffers to the heap.

func dotAVX2(_, _ []float32) float32                                    { return 0 }
func peakAVX2(_ []float32) float32                                      { return 0 }
func roundAVX2(_ []int16, _ []float32)                                  {}
func narrowAVX2(_ []float32, _ []float64)                               {}
func scaleAVX2(_ []float32, _ float32)                                  {}
func addProductsAVX2(_, _, _ []float32)                                 {}
func addProductsBackwardAVX2(_, _, _ []float32)                         {}
func exp2AVX2(_ []float32, _ []float64)                                 {}
func spinAVX2(_, _ []float32, _, _ float32)                             {}
func sharpenAVX2(_, _ []float32, _, _ float32)                          {}
func glideAVX2(_ []float32, _ *Gliders)                                 {}
func resonateAVX2(_ []float32, _ *Resonators)                           {}
func butterfliesAVX2(_ []complex128, _ []Twiddles)                      {}
func quadraticAVX2(_ []float64, _ []Rows, _ *[4][4]float64)             {}
func cheapestAVX2(_ []Rows, _ []float64, _, _ *[4]float64, _ *[4]int64) {}
