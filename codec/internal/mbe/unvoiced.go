package mbe

import (
	"math"
	"slices"
	"sync"

	"github.com/roipd/roipd/codec/internal/fft"
	"github.com/roipd/roipd/codec/internal/kernel"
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
var noiseFade = func() (w [padded]float32) {
	for n := range reach {
		w[n] = fade[n] / (fade[n]*fade[n] + fade[hop-n]*fade[hop-n])
	}
	return w
}()

// noiseRise is noiseFade up to a frame's centre.
var noiseRise = func() (w [reach - 1]float32) {
	copy(w[:], noiseFade[1:])
	slices.Reverse(w[:])
	return w
}()

// noiseFrames is how long the noise goes on before it repeats: 6.4 s, about as long as the standard's does.
const noiseFrames = 320

// whiteSpectra has the transforms of overlapping frames of white noise. They are the same for every call.
var whiteSpectra = sync.OnceValue(func() *[noiseFrames][nyquistBin]complex64 {
	var r random
	white, spectra := make([]float64, noiseFrames*hop), new([noiseFrames][nyquistBin]complex64)
	for n := range white {
		white[n] = float64(r.angle()) + 0.5
	}
	for frame := range spectra {
		var signal [transformSize]float64 // circular, with its centre at 0
		var spectrum [nyquistBin + 1]complex128
		for n := 1 - reach; n < reach; n++ {
			signal[n&(transformSize-1)] = float64(fade[max(n, -n)]) * white[(frame*hop+reach-1+n)%len(white)]
		}
		transform.Forward(spectrum[:], signal[:])
		for m := range nyquistBin {
			spectra[frame][m] = complex64(spectrum[m])
		}
	}
	return spectra
})

// noiseBank makes the unvoiced part of the sound: white noise, with each band scaled to its exact size. Random bins
// would not fit together from frame to frame, so their loudness would waver, which costs intelligibility.
type noiseBank struct {
	sounding bool
	next     int             // of whiteSpectra
	tail     [padded]float32 // the newest frame's noise from its centre on
}

func (b *noiseBank) add(out *pcm.Frame, pitch Pitch, voiced Voicing, magnitudes *Magnitudes) {
	if b.sounding {
		kernel.AddProducts(out[:padded], noiseFade[:], b.tail[:])
	}
	b.sounding = voiced != pitch.all()
	if !b.sounding {
		return
	}
	var signal [transformSize]float64 // circular, with its centre at 0
	shape(&signal, &whiteSpectra()[b.next], pitch, voiced, magnitudes)
	b.next = (b.next + 1) % noiseFrames
	var head [len(noiseRise)]float32
	kernel.Narrow(head[:], signal[transformSize-len(head):])
	kernel.AddProducts(out[hop-len(head):], noiseRise[:], head[:])
	kernel.Narrow(b.tail[:], signal[:])
}

func shape(signal *[transformSize]float64, white *[nyquistBin]complex64, pitch Pitch, voiced Voicing, magnitudes *Magnitudes) {
	const binsPerMagnitude = 146.64 / transformSize // the standard's scale, and the inverse transform's
	var shaped [nyquistBin + 1]complex128
	width := pitch.Omega * binsPerRadian
	for i := range pitch.Count {
		if voiced.Has(i) {
			continue
		}
		from, to := bandStart(i, width), bandStart(i+1, width)
		energy := faintest
		for _, z := range white[from:to] {
			energy += squared(complex128(z))
		}
		factor := binsPerMagnitude * float64(magnitudes[i]) * math.Sqrt(float64(to-from)/energy)
		for m := from; m < to; m++ {
			shaped[m] = scale(complex128(white[m]), factor)
		}
	}
	transform.Inverse(signal[:], shaped[:])
}
