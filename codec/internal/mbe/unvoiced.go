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

// noiseFade is the window for noise. Two frames of noise are unrelated, so it is their powers that must add up.
var noiseFade = func() (w [reach]float64) {
	for n := range w {
		w[n] = fade[n] / math.Hypot(fade[n], fade[hop-n])
	}
	return w
}()

// noiseBank makes the unvoiced part of the sound, as bins of the right size and random phase.
type noiseBank struct {
	sounding bool
	signal   [transformSize]float64 // the newest frame's noise, circular, with its centre at 0
}

func (b *noiseBank) add(out *[hop]float64, pitch Pitch, voiced Voicing, magnitudes *Harmonics, r *random) {
	if b.sounding {
		for n, w := range &noiseFade {
			out[n] += w * b.signal[n]
		}
	}
	b.sounding = voiced != 1<<uint(pitch.Count)-1
	if !b.sounding {
		return
	}
	var spectrum [nyquistBin + 1]complex128
	width, toAmplitude := pitch.Omega*binsPerRadian, 1/NoiseScale(pitch.Omega)
	for i := range pitch.Count {
		if voiced.Has(i) {
			continue
		}
		band := spectrum[bandStart(i, width):bandStart(i+1, width)]
		size := magnitudes[i] * toAmplitude / math.Sqrt(float64(len(band)))
		for m := range band {
			band[m] = scale(phasors[uint8(r.angle())], size)
		}
	}
	transform.Inverse(b.signal[:], spectrum[:])
	for n := 1; n < reach; n++ {
		out[hop-n] += noiseFade[n] * b.signal[transformSize-n]
	}
}
