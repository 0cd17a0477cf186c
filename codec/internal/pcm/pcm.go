// Package pcm holds audio between a decoder and an encoder, where it may pass full scale without harm.
package pcm

import (
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/internal/kernel"
)

// Frame is 20 ms of audio on the scale of 16-bit samples.
type Frame [codec.FrameSamples]float32

const (
	fullScale = 32767
	knee      = 24576 // Limit leaves samples up to here alone
)

// Load sets the frame to src.
func (f *Frame) Load(src *codec.Samples) {
	for i, s := range src {
		f[i] = float32(s)
	}
}

// Store rounds the frame, which must be within full scale, into dst.
func (f *Frame) Store(dst *codec.Samples) { kernel.Round(dst[:], f[:]) }

// Scale multiplies every sample.
func (f *Frame) Scale(factor float32) { kernel.Scale(f[:], factor) }

// Limit bends peaks smoothly toward full scale. It has no memory, so it adds no delay and does not pump.
func (f *Frame) Limit() {
	const room = fullScale - knee
	if kernel.Peak(f[:]) <= knee {
		return
	}
	for i, s := range f {
		switch {
		case s > knee:
			f[i] = fullScale - room*room/(s-knee+room)
		case s < -knee:
			f[i] = room*room/(room-s-knee) - fullScale
		}
	}
}

// Moments returns the frame's power and the correlation between its neighbouring samples. Both leave out any
// DC offset, which nobody hears and no vocoder carries.
func (f *Frame) Moments() (power, correlation float64) {
	var sum, squares, steps float64
	previous := float64(f[0])
	for _, sample := range f {
		s := float64(sample)
		sum += s
		squares += s * s
		steps += (s - previous) * (s - previous)
		previous = s
	}
	const n = codec.FrameSamples
	power = (squares - sum*sum/n) / n
	if power <= 0 {
		return 0, 0
	}
	return power, 1 - steps/(n-1)/(2*power)
}
