package mbe

import (
	"math"
	"math/bits"

	"github.com/roipd/roipd/codec/internal/kernel"
	"github.com/roipd/roipd/codec/internal/pcm"
)

// gliding is how many of the lowest harmonics slide from one frame's frequency to the next. The rest cross-fade.
const gliding = 12

// sinusoids is the voiced part of a frame, at its centre.
type sinusoids struct {
	omega  float64
	voiced Voicing
	peak   [MaxHarmonics]float32
	phasor [MaxHarmonics]complex64
	step   [MaxHarmonics]complex64 // the turn of phasor in one sample
	jitter [MaxHarmonics]int8      // the random part of the phase
}

// harmonicBank makes the voiced part of the sound.
type harmonicBank struct {
	phase  float64 // of the fundamental
	frames [2]sinusoids
	newest int
}

func (b *harmonicBank) add(out *pcm.Frame, pitch Pitch, voiced Voicing, magnitudes *Harmonics, r *random) {
	from, to := &b.frames[b.newest], &b.frames[1-b.newest]
	b.newest = 1 - b.newest
	b.phase = math.Mod(b.phase+hop/2*(from.omega+pitch.Omega), 2*math.Pi)
	to.set(pitch, voiced, magnitudes, b.phase, r)

	var glides Voicing
	if math.Abs(to.omega-from.omega) < 0.1*to.omega {
		glides = from.voiced & to.voiced & (1<<gliding - 1)
	}
	if glides != 0 {
		glide(out, from, to, glides)
	}
	if fading := from.voiced &^ glides; fading != 0 {
		var steady [reach + 1]float32
		from.sum(&steady, fading, 1)
		for n := range reach {
			out[n] += fade[n] * steady[n]
		}
	}
	if rising := to.voiced &^ glides; rising != 0 {
		var steady [reach + 1]float32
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
		s.peak[i], s.phasor[i], s.step[i] = float32(2*magnitudes[i]), complex64(phasor*phasors[uint8(s.jitter[i])]), complex64(step)
		phasor *= firstPhasor
		step *= firstStep
	}
}

// jitterSteps has the turn in one sample that makes up, over a frame, for each change of jitter from the least.
var jitterSteps = func() (table [2*math.MaxUint8 + 1]complex128) {
	for i := range table {
		table[i] = unit(float64(i-math.MaxUint8) * angleUnit / hop)
	}
	return table
}()

// glide adds the chosen harmonics with their size and frequency moving evenly from one frame to the next.
func glide(out *pcm.Frame, from, to *sinusoids, chosen Voicing) {
	var bank kernel.Gliders
	chirp := (to.omega - from.omega) / hop
	firstStep, firstTurn := unit(from.omega+chirp/2), unit(chirp)
	plainStep, turn, lane := firstStep, firstTurn, 0
	for i := range bits.Len64(uint64(chosen)) {
		if chosen.Has(i) {
			step := plainStep * jitterSteps[math.MaxUint8+int(to.jitter[i])-int(from.jitter[i])]
			bank.PhasorRe[lane], bank.PhasorIm[lane] = real(from.phasor[i]), imag(from.phasor[i])
			bank.StepRe[lane], bank.StepIm[lane] = float32(real(step)), float32(imag(step))
			bank.TurnRe[lane], bank.TurnIm[lane] = float32(real(turn)), float32(imag(turn))
			bank.Peak[lane], bank.Growth[lane] = from.peak[i], (to.peak[i]-from.peak[i])/hop
			lane++
		}
		plainStep *= firstStep
		turn *= firstTurn
	}
	kernel.Glide(out[:], &bank, lane)
}

// sum adds the chosen harmonics at constant size and frequency, from the centre forward (direction 1) or backward
// (-1) in time.
func (s *sinusoids) sum(out *[reach + 1]float32, chosen Voicing, direction float32) {
	for chosen != 0 {
		var bank kernel.Resonators
		lane := 0
		for ; lane < kernel.ResonatorLanes && chosen != 0; lane, chosen = lane+1, chosen&(chosen-1) {
			i := bits.TrailingZeros64(uint64(chosen))
			phasor, step := s.phasor[i], s.step[i]
			bank.K[lane], bank.Now[lane] = 2*real(step), s.peak[i]*real(phasor)
			bank.Before[lane] = s.peak[i] * (real(phasor)*real(step) + direction*imag(phasor)*imag(step))
		}
		kernel.Resonate(out[:], &bank, lane)
	}
}
