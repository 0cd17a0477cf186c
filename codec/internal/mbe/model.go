// Package mbe is the multi-band excitation model of speech that the DMR and P25 vocoders share. A frame is a
// fundamental and its harmonics, each either a sinusoid (voiced) or a band of noise. The two vocoders differ only
// in how they turn this into bits.
package mbe

import "math"

// The range of the number of harmonics in a frame on air.
const (
	MinHarmonics = 9
	MaxHarmonics = 56
)

// Harmonics holds a value for each harmonic, the fundamental first.
type Harmonics = [MaxHarmonics]float64

// Pitch is a fundamental and the number of its harmonics that a frame describes.
type Pitch struct {
	Omega float64 // radians per sample
	Count int
}

// Voicing has bit i set if the harmonic of index i is a sinusoid.
type Voicing uint64

// Has reports whether the harmonic of index i is voiced.
func (v Voicing) Has(i int) bool { return v>>uint(i)&1 != 0 }

// Speech is a frame of the model.
type Speech struct {
	Pitch
	Voiced Voicing
	// Log is log2 of each amplitude A. Voiced or not, a harmonic has the power 2A² on the scale of 16-bit samples.
	Log Harmonics
}

// Kind says what a frame holds.
type Kind uint8

// The kinds of frame.
const (
	KindMute   Kind = iota // nothing
	KindSpeech             // Frame.Speech
	KindTone               // Frame.Tone
)

// Frame is 20 ms of sound, free of any bit format.
type Frame struct {
	Kind   Kind
	Speech Speech
	Tone   Tone
	// Errors counts the bits that were repaired in this frame, and ErrorRate is the recent share of wrong bits.
	Errors    int
	ErrorRate float64
}

// A Reader turns the frames of one call, each of the format's full size, into the model, and conceals lost ones.
// The result is the reader's own, and is valid until the next Read.
type Reader interface {
	Read(frame []byte) *Frame
}

// A Writer quantises the frames of one call and appends them to dst.
type Writer interface {
	Write(dst []byte, frame *Frame) []byte
}

// maxRepeats is how many lost frames in a row are replaced by the last good one.
const maxRepeats = 3

// Concealer holds a reader's newest frame, and stands it in for lost ones.
type Concealer struct {
	Frame
	lost int
}

// Good returns the frame, which the reader has just filled with the given kind.
func (c *Concealer) Good(kind Kind) *Frame {
	c.Kind, c.lost = kind, 0
	return &c.Frame
}

// Lost returns the last good frame again, or a mute one once the gap has grown long.
func (c *Concealer) Lost() *Frame {
	if c.lost == maxRepeats {
		c.Kind = KindMute
	} else {
		c.lost++
	}
	return &c.Frame
}

// NoiseScale is the standard's magnitude of a noise band divided by that of a sinusoid of the same power.
func NoiseScale(omega float64) float64 { return 0.2046 / math.Sqrt(omega) }

// Moments returns the power of the frame and the correlation between neighbouring samples of its sound.
func (f *Frame) Moments() (power, correlation float64) {
	switch f.Kind {
	case KindSpeech:
		step := unit(f.Speech.Omega)
		phasor := step
		for _, log := range f.Speech.Log[:f.Speech.Count] {
			p := Exp2(2*log + 1)
			power += p
			correlation += p * real(phasor)
			phasor *= step
		}
	case KindTone:
		for _, omega := range f.Tone.omegas() {
			p := f.Tone.Peak * f.Tone.Peak / 2
			power += p
			correlation += p * math.Cos(omega)
		}
	}
	if power == 0 {
		return 0, 0
	}
	return power, correlation / power
}

// Gain may raise a frame to these powers and no further: beyond them a radio's decoder clips the peaks.
const (
	loudestSpeech = 10000 * 10000
	loudestTone   = 16000 * 16000
)

// Amplify multiplies the sound by factor, or by less where that would make it too loud to play.
func (f *Frame) Amplify(factor float64) {
	if factor > 1 {
		ceiling := float64(loudestSpeech)
		if f.Kind == KindTone {
			ceiling = loudestTone
		}
		power, _ := f.Moments()
		factor = min(factor, max(1, math.Sqrt(ceiling/power)))
	}
	f.Tone.Peak *= factor
	offset := Log2(factor)
	for i := range f.Speech.Count {
		f.Speech.Log[i] += offset
	}
}
