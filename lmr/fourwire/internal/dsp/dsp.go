// Package dsp holds the filters, tones and level controls of a 4-wire port. Samples run from -1 to 1 at 8 kHz,
// and levels are in dBFS, where 0 is a sine wave at full scale.
package dsp

import (
	"math"
	"time"

	"github.com/roipd/roipd/codec"
)

// Frame is 20 ms of sound.
type Frame = [codec.FrameSamples]float32

// Floor is the level of digital silence.
const Floor = -100

const fullScale = 1 << 15

// FromPCM converts a 16-bit sample.
func FromPCM(sample int16) float32 { return float32(sample) / fullScale }

// ToPCM rounds to a 16-bit sample, and clips.
func ToPCM(sample float32) int16 {
	const offset = fullScale + 0.5 // makes truncation round
	return int16(min(max(int32(float64(sample)*fullScale+offset)-fullScale, math.MinInt16), math.MaxInt16))
}

// Amplitude is the peak of a sine wave of the level.
func Amplitude(level float64) float64 { return codec.Gain(level).Factor() }

// Decibels turns a mean square into a level.
func Decibels(power float64) float64 { return max(10*math.Log10(2*power), Floor) }

// Power is the mean square.
func Power(samples []float32) float64 { return float64(Dot(samples, samples)) / float64(len(samples)) }

// Level is the RMS level.
func Level(samples []float32) float64 { return Decibels(Power(samples)) }

// Dot is the sum of the products of a and the start of b.
func Dot(a, b []float32) float32 {
	b = b[:len(a)]
	var s0, s1, s2, s3 float32
	i := 0
	for ; i+4 <= len(a); i += 4 {
		x, y := a[i:i+4:i+4], b[i:i+4:i+4]
		s0 += x[0] * y[0]
		s1 += x[1] * y[1]
		s2 += x[2] * y[2]
		s3 += x[3] * y[3]
	}
	for ; i < len(a); i++ {
		s0 += a[i] * b[i]
	}
	return s0 + s1 + s2 + s3
}

// IsSilent reports whether every sample is zero.
func IsSilent[Sample float32 | int16](samples []Sample) bool {
	for _, s := range samples {
		if s != 0 {
			return false
		}
	}
	return true
}

// Samples is the number of samples in d.
func Samples(d time.Duration) int { return int(d / (time.Second / codec.SampleRate)) }

// Frames is the number of frames that cover d.
func Frames(d time.Duration) int { return int((d + codec.FrameDuration - 1) / codec.FrameDuration) }

// Radians is how far a tone turns in one sample.
func Radians(hz float64) float64 { return 2 * math.Pi * hz / codec.SampleRate }
