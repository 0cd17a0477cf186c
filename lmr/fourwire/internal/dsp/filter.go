package dsp

import "math"

// A Filter is a chain of second-order sections. The nil Filter passes everything, and append joins two.
type Filter []section

type section struct{ b0, b1, b2, a1, a2, z1, z2 float64 }

// butterworth is the Q of each section of a fourth-order Butterworth filter.
var butterworth = [...]float64{0.5412, 1.3066}

// VoiceEdge is the bottom of the voice band, in Hz. Hum and CTCSS are below it.
const VoiceEdge = 300

// HighPass falls by 24 dB an octave below hz.
func HighPass(hz float64) (f Filter) {
	b := (1 + math.Cos(Radians(hz))) / 2
	for _, q := range butterworth {
		f = append(f, newSection(hz, q, b, -2*b))
	}
	return f
}

// GentleHighPass falls by 18 dB an octave below hz. It is for speech that is passed on, whose lowest harmonics a
// steeper filter leaves under the noise of G.711.
func GentleHighPass(hz float64) Filter {
	b, k := (1+math.Cos(Radians(hz)))/2, math.Tan(Radians(hz)/2)
	return Filter{newSection(hz, 1, b, -2*b), {b0: 1 / (1 + k), b1: -1 / (1 + k), a1: (k - 1) / (k + 1)}}
}

// LowPass falls by 24 dB an octave above hz.
func LowPass(hz float64) (f Filter) {
	b := (1 - math.Cos(Radians(hz))) / 2
	for _, q := range butterworth {
		f = append(f, newSection(hz, q, b, 2*b))
	}
	return f
}

// Notch removes hz. It has two sections, each width Hz wide, so that a tone a little off is removed too.
func Notch(hz, width float64) Filter {
	w := Radians(hz)
	s := newSection(hz, math.Sin(w)/Radians(width), 1, -2*math.Cos(w))
	return Filter{s, s}
}

func newSection(hz, q, outer, middle float64) section {
	sin, cos := math.Sincos(Radians(hz))
	alpha := sin / (2 * q)
	a0 := 1 + alpha
	return section{b0: outer / a0, b1: middle / a0, b2: outer / a0, a1: -2 * cos / a0, a2: (1 - alpha) / a0}
}

// Apply filters the samples in place.
func (f Filter) Apply(samples []float32) {
	// Left to decay, the state would reach the denormal numbers, which are slow.
	const inaudible = 1e-9
	for i := range f {
		s := &f[i]
		z1, z2 := s.z1, s.z2
		if z1 == 0 && z2 == 0 && IsSilent(samples) {
			continue
		}
		for n, sample := range samples {
			x := float64(sample)
			y := s.b0*x + z1
			z1, z2 = s.b1*x+z2-s.a1*y, s.b2*x-s.a2*y
			samples[n] = float32(y)
		}
		if math.Abs(z1)+math.Abs(z2) < inaudible {
			z1, z2 = 0, 0
		}
		s.z1, s.z2 = z1, z2
	}
}

// Reset forgets earlier samples.
func (f Filter) Reset() {
	for i := range f {
		f[i].z1, f[i].z2 = 0, 0
	}
}
