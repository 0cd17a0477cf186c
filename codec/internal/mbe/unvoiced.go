package mbe

import (
	"math"

	"github.com/roipd/roipd/codec/internal/fft"
	"github.com/roipd/roipd/codec/internal/pcm"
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
var noiseFade = func() (w [reach]float32) {
	for n := range w {
		w[n] = fade[n] / (fade[n]*fade[n] + fade[hop-n]*fade[hop-n])
	}
	return w
}()

// whiteSamples turns each angle that random gives into a sample, with no DC.
var whiteSamples = func() (table [256]float64) {
	for i := range table {
		table[i] = float64(int8(i)) + 0.5
	}
	return table
}()

// noiseBank makes the unvoiced part of the sound: white noise, with each band scaled to its exact size. One inverse
// transform of random bins would be cheaper, but its loudness wavers, which costs intelligibility.
type noiseBank struct {
	sounding bool
	white    [2*reach - 1]int8
	tail     [reach]float32 // the newest frame's noise from its centre on, faded
}

func (b *noiseBank) add(out *pcm.Frame, pitch Pitch, voiced Voicing, magnitudes *Harmonics, r *random) {
	fresh := b.white[:]
	if b.sounding {
		for n, sample := range &b.tail {
			out[n] += sample
		}
		fresh = b.white[copy(b.white[:], b.white[hop:]):]
	}
	b.sounding = voiced != 1<<uint(pitch.Count)-1
	if !b.sounding {
		return
	}
	angles := *r
	for n := range fresh {
		fresh[n] = angles.angle()
	}
	*r = angles
	var signal [transformSize]float64 // circular, with its centre at 0
	b.shape(&signal, pitch, voiced, magnitudes)
	b.tail[0] = float32(signal[0])
	for n := 1; n < reach; n++ {
		b.tail[n] = noiseFade[n] * float32(signal[n])
		out[hop-n] += noiseFade[n] * float32(signal[transformSize-n])
	}
}

func (b *noiseBank) shape(signal *[transformSize]float64, pitch Pitch, voiced Voicing, magnitudes *Harmonics) {
	const binsPerMagnitude = 146.64 / transformSize // the standard's scale, and the inverse transform's
	for n := range reach {
		signal[n] = float64(fade[n]) * whiteSamples[uint8(b.white[reach-1+n])]
		signal[-n&(transformSize-1)] = float64(fade[n]) * whiteSamples[uint8(b.white[reach-1-n])]
	}
	var white, shaped [nyquistBin + 1]complex128
	transform.Forward(white[:], signal[:])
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
	transform.Inverse(signal[:], shaped[:])
}
