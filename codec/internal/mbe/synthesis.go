package mbe

import (
	"math"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/internal/kernel"
	"github.com/roipd/roipd/codec/internal/pcm"
)

const (
	hop = codec.FrameSamples
	// A frame is at full strength up to flat samples from its centre, and has faded out at reach.
	flat  = 55
	reach = hop - flat
	// padded is reach, rounded up for the kernels.
	padded = (reach + kernel.Lanes - 1) / kernel.Lanes * kernel.Lanes
	// makeUp is 0.15 dB, the power that speech loses on average by being faded from frame to frame.
	makeUp = 1.0174
)

// fade is the synthesis window from a frame's centre outward. fade[n] + fade[hop-n] is 1.
var fade = func() (w [hop + 1]float32) {
	for n := range w {
		w[n] = max(0, min(1, float32(reach-n)/(reach-flat)))
	}
	return w
}()

// Synthesizer turns the frames of one call into sound. The zero value is ready.
type Synthesizer struct {
	smoother   smoother
	harmonics  harmonicBank
	noise      noiseBank
	oscillator oscillator
	random     random
}

// Synthesize makes the samples that lead from the centre of the previous frame to the centre of this one. They can
// pass full scale.
func (s *Synthesizer) Synthesize(out *pcm.Frame, frame *Frame) {
	var (
		magnitudes Magnitudes
		steps      spokes
		pitch      Pitch
		voiced     Voicing
		tone       Tone
	)
	switch frame.Kind {
	case KindSpeech:
		pitch = frame.Speech.Pitch
		steps.set(pitch.Omega, pitch)
		frame.Speech.enhance(&magnitudes, &steps)
		voiced = s.smoother.tame(magnitudes[:pitch.lanes()], frame) & pitch.all()
	case KindTone:
		tone = frame.Tone
	}
	kernel.Scale(magnitudes[:pitch.lanes()], makeUp)
	clear(out[:])
	s.harmonics.add(out, pitch, voiced, &magnitudes, &steps, &s.random)
	s.noise.add(out, pitch, voiced, &magnitudes)
	s.oscillator.add(out, tone)
}

// random is a linear congruential generator of angles. Every call starts it afresh, so output is repeatable.
type random uint32

// angle returns an angle in 256ths of a turn.
func (r *random) angle() int8 {
	*r = *r*1664525 + 1013904223
	return int8(*r >> 24)
}

const angleUnit = 2 * math.Pi / 256

// phasors has the phasor of each angle that random gives.
var phasors = func() (table [256]complex64) {
	for i := range table {
		table[i] = complex64(unit(float64(i) * angleUnit))
	}
	return table
}()
