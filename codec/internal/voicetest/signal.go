// Package voicetest has the signals and reference checks that the tests of the codecs share.
package voicetest

import (
	"math"
	"math/cmplx"
	"math/rand/v2"

	"github.com/roipd/roipd/codec"
)

const radiansPerHz = 2 * math.Pi / codec.SampleRate

// Vowel returns frames of a steady vowel with three formants, at a pitch in Hz and an RMS size.
func Vowel(frames int, pitch, rms float64) []float64 {
	signal := make([]float64, frames*codec.FrameSamples)
	for hz := pitch; hz < 3600; hz += pitch {
		response := complex(1, 0)
		for _, formant := range []float64{600, 1400, 2600} {
			pole, delay := cmplx.Rect(0.94, formant*radiansPerHz), cmplx.Rect(1, -hz*radiansPerHz)
			response /= (1 - pole*delay) * (1 - cmplx.Conj(pole)*delay)
		}
		step := cmplx.Rect(1, hz*radiansPerHz)
		for n := range signal {
			signal[n] += real(response)
			response *= step
		}
	}
	factor := rms / RMS(signal)
	for n := range signal {
		signal[n] *= factor
	}
	return signal
}

// Noise returns frames of white noise, the same every time.
func Noise(frames int, rms float64) []float64 {
	random := rand.New(rand.NewPCG(1, 1))
	signal := make([]float64, frames*codec.FrameSamples)
	for n := range signal {
		signal[n] = rms * random.NormFloat64()
	}
	return signal
}

// Tones returns frames of sinusoids that each have the given peak.
func Tones(frames int, peak float64, hz ...float64) []float64 {
	signal := make([]float64, frames*codec.FrameSamples)
	for n := range signal {
		for _, f := range hz {
			signal[n] += peak * math.Sin(f*radiansPerHz*float64(n))
		}
	}
	return signal
}

// RMS is the root of the mean square.
func RMS(signal []float64) float64 {
	var sum float64
	for _, s := range signal {
		sum += s * s
	}
	return math.Sqrt(sum / float64(len(signal)))
}

// Decibels is the level of one size over another.
func Decibels(size, reference float64) float64 { return 20 * math.Log10(size/reference) }

// Strongest returns the frequency and the peak of the largest sinusoid within 3 % of hz.
func Strongest(signal []float64, hz float64) (frequency, peak float64) {
	for f := 0.97 * hz; f < 1.03*hz; f += hz / 2000 {
		var sum complex128
		phasor, step := complex(1, 0), cmplx.Rect(1, f*radiansPerHz)
		for _, s := range signal {
			sum += complex(s, 0) * phasor
			phasor *= step
		}
		if size := 2 * cmplx.Abs(sum) / float64(len(signal)); size > peak {
			frequency, peak = f, size
		}
	}
	return frequency, peak
}
