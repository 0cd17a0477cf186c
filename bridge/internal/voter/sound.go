package voter

import (
	"math"

	"github.com/roipd/roipd/codec"
)

type frame = [codec.FrameSamples]float32

const (
	// Pitch periods, in samples: 400 Hz down to 80 Hz.
	minPeriod = 20
	maxPeriod = 100
	// A frame is periodic if it correlates this well with itself, a period later.
	minPeriodicity = 0.6
	// A tone's kurtosis is 1.5, as is that of MDC-1200. That of noise is 3, and of speech mostly over 2.
	maxToneKurtosis = 1.8
	bandWidth       = 400 // Hz
)

// bandCentres, in Hz, lie within what a telephone line passes.
var bandCentres = [...]float64{450, 850, 1300, 1800, 2350, 2950}

// A resonator is a band-pass filter with two poles.
type resonator struct{ gain, a1, a2 float32 }

var resonators = func() (bank [len(bandCentres)]resonator) {
	alpha := math.Tan(math.Pi * bandWidth / codec.SampleRate)
	for i, hz := range bandCentres {
		cos := math.Cos(2 * math.Pi * hz / codec.SampleRate)
		bank[i] = resonator{float32(alpha / (1 + alpha)), float32(-2 * cos / (1 + alpha)), float32((1 - alpha) / (1 + alpha))}
	}
	return bank
}()

// sound describes one frame. Levels are in dB below full scale.
type sound struct {
	level float32
	bands [len(bandCentres)]float32
	// noise is the mean of the bands. Speech leaves some of them nearly empty, and noise fills those, so of two copies
	// at one level the noisier has more, in speech as well as in pauses.
	noise  float32
	isTone bool
}

// describe also takes the DC out of the frame.
func describe(x *frame) (s sound) {
	var mean, power, fourth float32
	for _, v := range x {
		mean += v / codec.FrameSamples
	}
	for i := range x {
		x[i] -= mean
		square := x[i] * x[i]
		power += square / codec.FrameSamples
		fourth += square * square / codec.FrameSamples
	}
	s.level, s.isTone = decibels(power), fourth < maxToneKurtosis*power*power
	for i, r := range resonators {
		// Two in a row keep a strong band out of the weak ones.
		filtered := *x
		r.filter(&filtered)
		r.filter(&filtered)
		s.bands[i] = decibels(dot(filtered[:], filtered[:]) / codec.FrameSamples)
		s.noise += s.bands[i] / float32(len(s.bands))
	}
	return s
}

func (r resonator) filter(x *frame) {
	var z1, z2 float32
	for i, in := range x {
		out := r.gain*in + z1
		z1, z2 = z2-r.a1*out, -r.gain*in-r.a2*out
		x[i] = out
	}
}

func (s *sound) strongestBand() (strongest int) {
	for i, level := range s.bands {
		if level > s.bands[strongest] {
			strongest = i
		}
	}
	return strongest
}

func isPeriodic(x *frame) bool {
	for period := minPeriod; period <= maxPeriod; period++ {
		if correlation(x[period:], x[:len(x)-period]) >= minPeriodicity {
			return true
		}
	}
	return false
}

func decibels(power float32) float32 {
	return max(float32(10*math.Log10(float64(power)/(1<<30))), codec.MinLevel)
}

func dot(a, b []float32) (sum float32) {
	b = b[:len(a)]
	for i, v := range a {
		sum += v * b[i]
	}
	return sum
}

// correlation is from -1 to 1, and 0 for silence.
func correlation(a, b []float32) float32 {
	return dot(a, b) / float32(math.Sqrt(float64(dot(a, a))*float64(dot(b, b))+1))
}
