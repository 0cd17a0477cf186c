package detect

import (
	"math/cmplx"

	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
)

// The tone's phase is measured in every frame. The right tone keeps it over the whole window, while the nearest
// other one, 2.3 Hz away, turns by more than half a circle.
const (
	ctcssWindow = 12 // frames
	// Coherence is 1 for a steady phase, and at most 0.45 for a neighbouring tone.
	openCoherence, closeCoherence = 0.7, 0.5
	minCTCSSLevel                 = -55
	// minCTCSSShare of the power below the voice band must be the tone.
	minCTCSSShare = 0.1
)

type ctcss struct {
	band          dsp.Filter
	carrier, step complex128
	phasors       [ctcssWindow]complex128
	powers        [ctcssWindow]float64
	next          int
	open          bool
}

// NewCTCSS returns a detector of one sub-audible tone.
func NewCTCSS(hz float64) Detector {
	return &ctcss{band: dsp.LowPass(1.2 * hz), carrier: 1, step: cmplx.Rect(1, -dsp.Radians(hz))}
}

func (c *ctcss) Hear(frame *dsp.Frame) bool {
	low := *frame
	c.band.Apply(low[:])
	var phasor complex128
	for _, s := range low {
		phasor += c.carrier * complex(float64(s), 0)
		c.carrier *= c.step
	}
	c.carrier /= complex(cmplx.Abs(c.carrier), 0)
	c.phasors[c.next], c.powers[c.next] = phasor/complex(float64(len(low)), 0), dsp.Power(low[:])
	c.next = (c.next + 1) % ctcssWindow

	var mean complex128
	var near, all float64
	for i, p := range c.phasors {
		mean += p / ctcssWindow
		near += sinePower(p) / ctcssWindow
		all += c.powers[i] / ctcssWindow
	}
	tone, needed := sinePower(mean), openCoherence
	if c.open {
		needed = closeCoherence
	}
	present := tone > needed*near && tone > minCTCSSShare*all && dsp.Decibels(tone) > minCTCSSLevel
	if c.open && !present {
		clear(c.phasors[:]) // so that the rest of a reverse burst does not open it again
	}
	c.open = present
	return present
}

func (*ctcss) Lag() int { return ctcssWindow }

// sinePower is the mean square of the tone that mixes down to p.
func sinePower(p complex128) float64 { return 2 * (real(p)*real(p) + imag(p)*imag(p)) }
