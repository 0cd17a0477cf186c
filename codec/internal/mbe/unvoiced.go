package mbe

import (
	"math"

	"github.com/roipd/roipd/codec/internal/fft"
)

// Synthesis and analysis both look at the spectrum through a transform of this size.
const (
	transformSize = 256
	nyquistBin    = transformSize / 2
	binsPerRadian = transformSize / (2 * math.Pi)
)

var transform = fft.NewPlan(transformSize)

// bandStart is the first bin of the harmonic of index i, for a fundamental that is width bins wide.
func bandStart(i int, width float64) int {
	return min(nyquistBin, int((float64(i)+0.5)*width)+1)
}

// noiseFade overlaps frames of noise that were cut with fade, so that unshaped noise would come back unchanged.
var noiseFade = func() (w [reach]float64) {
	for n := range w {
		w[n] = fade[n] / (fade[n]*fade[n] + fade[hop-n]*fade[hop-n])
	}
	return w
}()

// noiseBank makes the unvoiced part of the sound: white noise, with each band scaled to its exact size. One inverse
// transform of random bins would be cheaper, but its loudness wavers, which costs intelligibility.
type noiseBank struct {
	sounding bool
	white    [2*reach - 1]float64
	signal   [transformSize]float64 // the newest frame's noise, circular, with its centre at 0
}

func (b *noiseBank) add(out *[hop]float64, pitch Pitch, voiced Voicing, magnitudes *Harmonics, r *random) {
	fresh := b.white[:]
	if b.sounding {
		for n, w := range &noiseFade {
			out[n] += w * b.signal[n]
		}
		fresh = b.white[copy(b.white[:], b.white[hop:]):]
	}
	b.sounding = voiced != 1<<uint(pitch.Count)-1
	if !b.sounding {
		return
	}
	for n := range fresh {
		fresh[n] = float64(r.angle()) + 0.5
	}
	b.shape(pitch, voiced, magnitudes)
	for n := 1; n < reach; n++ {
		out[hop-n] += noiseFade[n] * b.signal[transformSize-n]
	}
}

func (b *noiseBank) shape(pitch Pitch, voiced Voicing, magnitudes *Harmonics) {
	const binsPerMagnitude = 146.64 / transformSize // the standard's scale, and the inverse transform's
	clear(b.signal[reach : transformSize-reach+1])
	for n := range reach {
		b.signal[n] = fade[n] * b.white[reach-1+n]
		b.signal[-n&(transformSize-1)] = fade[n] * b.white[reach-1-n]
	}
	var white, shaped [nyquistBin + 1]complex128
	transform.Forward(white[:], b.signal[:])
	width := pitch.Omega * binsPerRadian
	for i := range pitch.Count {
		if voiced.Has(i) {
			continue
		}
		from, to := bandStart(i, width), bandStart(i+1, width)
		energy := faintest
		for _, z := range white[from:to] {
			energy += squared(z)
		}
		factor := binsPerMagnitude * magnitudes[i] * math.Sqrt(float64(to-from)/energy)
		for m := from; m < to; m++ {
			shaped[m] = scale(white[m], factor)
		}
	}
	transform.Inverse(b.signal[:], shaped[:])
}
