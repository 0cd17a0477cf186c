package dsp

import "math"

// An Oscillator makes a tone whose phase is continuous when its frequency or level changes.
type Oscillator struct{ phase float64 }

// Add mixes the tone into the samples.
func (o *Oscillator) Add(samples []float32, hz, amplitude float64) {
	step := Radians(hz)
	twiceCos := 2 * math.Cos(step)
	now, before := amplitude*math.Sin(o.phase), amplitude*math.Sin(o.phase-step)
	for i := range samples {
		samples[i] += float32(now)
		now, before = twiceCos*now-before, now
	}
	o.shift(step * float64(len(samples)))
}

// shift moves the phase on.
func (o *Oscillator) shift(radians float64) { o.phase = math.Mod(o.phase+radians, 2*math.Pi) }

// TonePower is the mean square of the part of the samples that is a tone at hz, by Goertzel's method.
func TonePower(samples []float32, hz float64) float64 {
	twiceCos := 2 * math.Cos(Radians(hz))
	var s1, s2 float64
	for _, sample := range samples {
		s1, s2 = float64(sample)-s2+twiceCos*s1, s1
	}
	n := float64(len(samples))
	return 2 * max(s1*s1+s2*s2-twiceCos*s1*s2, 0) / (n * n)
}
