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
	phasor spokes
	step   spokes             // the turn of phasor in one sample
	jitter [MaxHarmonics]int8 // the random part of the phase
}

// harmonicBank makes the voiced part of the sound.
type harmonicBank struct {
	phase  float64 // of the fundamental
	frames [2]sinusoids
	newest int
}

func (b *harmonicBank) add(out *pcm.Frame, pitch Pitch, voiced Voicing, magnitudes *Magnitudes, steps *spokes, r *random) {
	from, to := &b.frames[b.newest], &b.frames[1-b.newest]
	b.newest = 1 - b.newest
	b.phase += hop / 2 * (from.omega + pitch.Omega)
	b.phase -= 2 * math.Pi * math.Floor(b.phase/(2*math.Pi))
	to.set(pitch, voiced, magnitudes, steps, b.phase, r)

	var glides Voicing
	if math.Abs(to.omega-from.omega) < 0.1*to.omega {
		glides = from.voiced & to.voiced & (1<<gliding - 1)
	}
	if glides != 0 {
		glide(out, from, to, glides)
	}
	if fading := from.voiced &^ glides; fading != 0 {
		var steady [padded]float32
		from.sum(&steady, fading, 1)
		kernel.AddProducts(out[:padded], fade[:], steady[:])
	}
	if rising := to.voiced &^ glides; rising != 0 {
		var steady [padded]float32
		to.sum(&steady, rising, -1)
		kernel.AddProductsBackward(out[hop-(reach-1):], fade[1:], steady[1:])
	}
}

// set locks the harmonics to the phase of the fundamental. The more of a frame is noise, the further its upper
// harmonics stray from that at random, which takes the buzz out.
func (s *sinusoids) set(pitch Pitch, voiced Voicing, magnitudes *Magnitudes, steps *spokes, phase float64, r *random) {
	s.omega, s.voiced = pitch.Omega, voiced
	if voiced == 0 {
		return
	}
	s.peak, s.step, s.jitter = *magnitudes, *steps, [MaxHarmonics]int8{}
	kernel.Scale(s.peak[:pitch.lanes()], 2)
	s.phasor.set(phase, pitch)
	stray, angles := 1-float64(bits.OnesCount64(uint64(voiced)))/float64(pitch.Count), *r
	for i := pitch.Count / 4; i < bits.Len64(uint64(voiced)); i++ {
		s.jitter[i] = int8(stray * float64(angles.angle()))
		re, im, turn := s.phasor.re[i], s.phasor.im[i], phasors[uint8(s.jitter[i])]
		s.phasor.re[i], s.phasor.im[i] = re*real(turn)-im*imag(turn), re*imag(turn)+im*real(turn)
	}
	*r = angles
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
			bank.PhasorRe[lane], bank.PhasorIm[lane] = from.phasor.re[i], from.phasor.im[i]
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
func (s *sinusoids) sum(out *[padded]float32, chosen Voicing, direction float32) {
	for chosen != 0 {
		var bank kernel.Resonators
		lane := 0
		for ; lane < kernel.ResonatorLanes && chosen != 0; lane, chosen = lane+1, chosen&(chosen-1) {
			i := bits.TrailingZeros64(uint64(chosen))
			bank.K[lane], bank.Now[lane] = 2*s.step.re[i], s.peak[i]*s.phasor.re[i]
			bank.Before[lane] = s.peak[i] * (s.phasor.re[i]*s.step.re[i] + direction*s.phasor.im[i]*s.step.im[i])
		}
		kernel.Resonate(out[:reach+1], &bank, lane)
	}
}
