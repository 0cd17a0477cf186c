// Package fft is the discrete Fourier transform of real signals, for sizes that are powers of two.
package fft

import (
	"math"
	"math/bits"
	"math/cmplx"
	"unsafe"

	"github.com/roipd/roipd/codec/internal/kernel"
)

// Plan holds the constants for one size. It never changes, so any number of goroutines may share it.
//
// A real signal of n samples is transformed as n/2 complex ones, with the even samples as their real parts.
type Plan struct {
	reversed []uint16            // bit-reversed indices of the complex transform
	passes   [][]kernel.Twiddles // for each radix-4 pass
	split    []complex128        // twiddles that part the spectra of the even and the odd samples
}

// NewPlan prepares transforms of size samples, a power of two from 8 up.
func NewPlan(size int) *Plan {
	half := size / 2
	order := bits.TrailingZeros(uint(half))
	root := func(k, n int) complex128 { return cmplx.Rect(1, -2*math.Pi*float64(k)/float64(n)) }
	p := &Plan{}
	for i := range half {
		p.reversed = append(p.reversed, bits.Reverse16(uint16(i))>>(16-order))
	}
	for quarter := 4 >> (order % 2); quarter < half; quarter *= 4 {
		pass := make([]kernel.Twiddles, quarter/2)
		for k := range quarter {
			for input, turns := range [...]int{2, 1, 3} {
				pass[k/2][input][k%2] = root(turns*k, 4*quarter)
			}
		}
		p.passes = append(p.passes, pass)
	}
	for k := range half/2 + 1 {
		p.split = append(p.split, root(k, size)*-0.5i)
	}
	return p
}

// Forward writes bins 0 to size/2 of the transform of signal into spectrum.
func (p *Plan) Forward(spectrum []complex128, signal []float64) {
	half := len(p.reversed)
	for i, r := range p.reversed {
		spectrum[r] = complex(signal[2*i], signal[2*i+1])
	}
	p.butterflies(spectrum[:half])
	spectrum[half] = spectrum[0]
	for k, twiddle := range p.split {
		a, b := spectrum[k], cmplx.Conj(spectrum[half-k])
		even, odd := halve(a+b), (a-b)*twiddle
		spectrum[k], spectrum[half-k] = even+odd, cmplx.Conj(even-odd)
	}
}

// Inverse writes the signal whose bins 0 to size/2 are spectrum, without dividing by the size.
func (p *Plan) Inverse(signal []float64, spectrum []complex128) {
	half := len(p.reversed)
	z := unsafe.Slice((*complex128)(unsafe.Pointer(&signal[:2*half][0])), half)
	// Taking the bins backward turns the forward butterflies into inverse ones.
	for k, twiddle := range p.split {
		a, b := cmplx.Conj(spectrum[k]), spectrum[half-k]
		even, odd := a+b, (a-b)*(twiddle+twiddle)
		z[p.reversed[k]] = even - odd
		z[p.reversed[-k&(half-1)]] = cmplx.Conj(even + odd)
	}
	p.butterflies(z)
}

// butterflies transforms z, given in bit-reversed order, in place.
func (p *Plan) butterflies(z []complex128) {
	if bits.TrailingZeros(uint(len(z)))%2 == 1 {
		for g := z; len(g) >= 2; g = g[2:] {
			g[0], g[1] = g[0]+g[1], g[0]-g[1]
		}
	} else {
		for g := z; len(g) >= 4; g = g[4:] {
			g[0], g[1], g[2], g[3] = kernel.Radix4(g[0], g[1], g[2], g[3])
		}
	}
	for _, pass := range p.passes {
		kernel.Butterflies(z, pass)
	}
}

func halve(z complex128) complex128 { return complex(real(z)/2, imag(z)/2) }
