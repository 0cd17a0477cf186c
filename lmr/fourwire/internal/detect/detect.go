// Package detect tells from a port's receive audio when somebody is talking, and which digits they dial.
package detect

import "github.com/roipd/roipd/lmr/fourwire/internal/dsp"

// A Detector says, frame by frame, whether there is a signal. Debounce and hang time are the caller's.
type Detector interface {
	// Hear takes the next frame. It may mute signalling in it.
	Hear(frame *dsp.Frame) (present bool)
	// Lag is how many frames ago the signal that is present began, for a detector that is slow to be sure.
	Lag() int
}

// MaxLag bounds Detector.Lag.
const MaxLag = 30

// Carrier is a detector that goes by something other than the sound: a COR line.
type Carrier func() bool

func (c Carrier) Hear(*dsp.Frame) bool { return c() }
func (Carrier) Lag() int               { return 0 }

// voxHysteresis is how far below its threshold an open VOX stays open, in dB.
const voxHysteresis = 4

type vox struct {
	threshold float64
	band      dsp.Filter
	open      bool
}

// NewVOX returns a detector of any sound in the voice band that is above the threshold, in dBFS.
func NewVOX(threshold float64) Detector {
	return &vox{threshold: threshold, band: dsp.HighPass(dsp.VoiceEdge)}
}

func (v *vox) Hear(frame *dsp.Frame) bool {
	voice := *frame
	v.band.Apply(voice[:])
	level := dsp.Level(voice[:])
	v.open = level > v.threshold || v.open && level > v.threshold-voxHysteresis
	return v.open
}

func (*vox) Lag() int { return 0 }

// Both is a detector of a signal that two others agree on.
type Both [2]Detector

func (b Both) Hear(frame *dsp.Frame) bool {
	first, second := b[0].Hear(frame), b[1].Hear(frame)
	return first && second
}

func (b Both) Lag() int { return max(b[0].Lag(), b[1].Lag()) }
