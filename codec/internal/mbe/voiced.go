package mbe

import (
	"math"
	"math/bits"
	"math/cmplx"
)

// gliding is how many of the lowest harmonics slide from one frame's frequency to the next. The rest cross-fade.
const gliding = 12

// sinusoids is the voiced part of a frame, at its centre.
type sinusoids struct {
	omega  float64
	voiced Voicing
	peak   Harmonics
	phasor [MaxHarmonics]complex128
	step   [MaxHarmonics]complex128 // the turn of phasor in one sample
	jitter [MaxHarmonics]int8       // the random part of the phase
}

// harmonicBank makes the voiced part of the sound.
type harmonicBank struct {
	phase  float64 // of the fundamental
	frames [2]sinusoids
	newest int
}

func (b *harmonicBank) add(out *[hop]float64, pitch Pitch, voiced Voicing, magnitudes *Harmonics, r *random) {
	from, to := &b.frames[b.newest], &b.frames[1-b.newest]
	b.newest = 1 - b.newest
	b.phase = math.Mod(b.phase+hop/2*(from.omega+pitch.Omega), 2*math.Pi)
	to.set(pitch, voiced, magnitudes, b.phase, r)

	var glides Voicing
	if math.Abs(to.omega-from.omega) < 0.1*to.omega {
		glides = from.voiced & to.voiced & (1<<gliding - 1)
	}
	for rest := glides; rest != 0; rest &= rest - 1 {
		glide(out, from, to, bits.TrailingZeros64(uint64(rest)))
	}
	if fading := from.voiced &^ glides; fading != 0 {
		var steady [reach + 1]float64
		from.sum(&steady, fading, 1)
		for n := range reach {
			out[n] += fade[n] * steady[n]
		}
	}
	if rising := to.voiced &^ glides; rising != 0 {
		var steady [reach + 1]float64
		to.sum(&steady, rising, -1)
		for n := 1; n < reach; n++ {
			out[hop-n] += fade[n] * steady[n]
		}
	}
}

// set locks the harmonics to the phase of the fundamental. The more of a frame is noise, the further its upper
// harmonics stray from that at random, which takes the buzz out.
func (s *sinusoids) set(pitch Pitch, voiced Voicing, magnitudes *Harmonics, phase float64, r *random) {
	s.omega, s.voiced = pitch.Omega, voiced
	if voiced == 0 {
		return
	}
	stray := 1 - float64(bits.OnesCount64(uint64(voiced)))/float64(pitch.Count)
	firstPhasor, firstStep := unit(phase), unit(pitch.Omega)
	phasor, step := firstPhasor, firstStep
	for i := range bits.Len64(uint64(voiced)) {
		s.jitter[i] = 0
		if i >= pitch.Count/4 {
			s.jitter[i] = int8(stray * float64(r.angle()))
		}
		s.peak[i], s.phasor[i], s.step[i] = 2*magnitudes[i], phasor*phasors[uint8(s.jitter[i])], step
		phasor *= firstPhasor
		step *= firstStep
	}
}

// glide adds the harmonic of index i with its size and frequency moving evenly from one frame to the next.
func glide(out *[hop]float64, from, to *sinusoids, i int) {
	number := float64(i + 1)
	chirp := number * (to.omega - from.omega) / hop
	correction := float64(to.jitter[i]-from.jitter[i]) * angleUnit / hop
	phasor, step, turn := from.phasor[i], unit(number*from.omega+correction+chirp/2), unit(chirp)
	peak, growth := from.peak[i], (to.peak[i]-from.peak[i])/hop
	for n := range out {
		out[n] += peak * real(phasor)
		peak += growth
		phasor *= step
		step *= turn
	}
}

// resonator makes a sinusoid by y[n+1] = k·y[n] − y[n−1].
type resonator struct{ k, now, before float64 }

// sum adds the chosen harmonics at constant size and frequency, from the centre forward (direction 1) or backward
// (-1) in time.
func (s *sinusoids) sum(out *[reach + 1]float64, chosen Voicing, direction int) {
	for chosen != 0 {
		var group [4]resonator
		for g := 0; g < len(group) && chosen != 0; g++ {
			i := bits.TrailingZeros64(uint64(chosen))
			chosen &= chosen - 1
			back := s.step[i]
			if direction > 0 {
				back = cmplx.Conj(back)
			}
			group[g] = resonator{2 * real(back), s.peak[i] * real(s.phasor[i]), s.peak[i] * real(s.phasor[i]*back)}
		}
		resonate(out, &group)
	}
}

// resonate runs four resonators side by side, so that their multiplications overlap in the processor.
func resonate(out *[reach + 1]float64, group *[4]resonator) {
	a0, a1, a2, a3 := group[0].now, group[1].now, group[2].now, group[3].now
	b0, b1, b2, b3 := group[0].before, group[1].before, group[2].before, group[3].before
	for n := 0; n < len(out)-1; n += 2 {
		out[n] += (a0 + a1) + (a2 + a3)
		b0, b1, b2, b3 = group[0].k*a0-b0, group[1].k*a1-b1, group[2].k*a2-b2, group[3].k*a3-b3
		out[n+1] += (b0 + b1) + (b2 + b3)
		a0, a1, a2, a3 = group[0].k*b0-a0, group[1].k*b1-a1, group[2].k*b2-a2, group[3].k*b3-a3
	}
}
