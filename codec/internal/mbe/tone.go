package mbe

import (
	"math"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/internal/pcm"
)

// RadiansPerHz turns a frequency into radians per sample.
const RadiansPerHz = 2 * math.Pi / codec.SampleRate

// Tone is one sinusoid, or two of the same size.
type Tone struct {
	Omega [2]float64 // radians per sample, the higher first; the second is 0 in a single tone
	Peak  float64    // of each sinusoid
}

func (t *Tone) omegas() []float64 {
	if t.Omega[1] == 0 {
		return t.Omega[:1]
	}
	return t.Omega[:]
}

// imitate describes the tone as speech with only one or two loud harmonics. It returns the index of the pitch
// whose harmonics fit best.
func (t *Tone) imitate(dst *Speech, pitches []Pitch) int {
	const (
		// Of two pitches that fit about as well, the one with fewer harmonics has more bits to keep the rest quiet.
		costPerHarmonic = 0.0004
		depth           = 6 // how far the other harmonics lie below the loud ones, in log2 units
	)
	harmonic := func(omega float64, p Pitch) int { return max(1, min(p.Count, int(omega/p.Omega+0.5))) }
	best, bestCost := 0, math.Inf(1)
	for i, p := range pitches {
		var worst float64
		for _, omega := range t.omegas() {
			worst = max(worst, math.Abs(float64(harmonic(omega, p))*p.Omega/omega-1))
		}
		if cost := worst + costPerHarmonic*float64(p.Count); cost < bestCost {
			best, bestCost = i, cost
		}
	}
	dst.Pitch, dst.Voiced = pitches[best], ^Voicing(0)
	loud := Log2(max(t.Peak/2, faintest))
	for i := range dst.Count {
		dst.Log[i] = loud - depth
	}
	for _, omega := range t.omegas() {
		dst.Log[harmonic(omega, dst.Pitch)-1] = loud
	}
	return best
}

// toneFade is the number of samples over which a tone starts, stops or changes.
const toneFade = 32

// oscillator plays tones, with the phase running on from frame to frame.
type oscillator struct {
	playing Tone
	phase   [2]float64
}

// add plays next, which has no peak when there is no tone.
func (o *oscillator) add(out *pcm.Frame, next Tone) {
	from := o.playing.Peak
	if next.Omega != o.playing.Omega {
		o.play(out[:toneFade], from, 0)
		from, o.phase = 0, [2]float64{}
	}
	o.playing = next
	o.play(out[:], from, next.Peak)
}

func (o *oscillator) play(out []float32, from, to float64) {
	if from == 0 && to == 0 {
		return
	}
	for i, omega := range o.playing.omegas() {
		phasor, step := unit(o.phase[i]), unit(omega)
		for n := range out {
			peak := from + (to-from)*float64(min(n, toneFade))/toneFade
			out[n] += float32(peak * imag(phasor))
			phasor *= step
		}
		o.phase[i] = math.Mod(o.phase[i]+omega*float64(len(out)), 2*math.Pi)
	}
}
