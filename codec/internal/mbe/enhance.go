package mbe

import (
	"math"
	"math/bits"

	"github.com/roipd/roipd/codec/internal/kernel"
)

// Magnitudes has the size of each harmonic of a frame, and then zeros.
type Magnitudes = [MaxHarmonics]float32

// spokes has the phasor of each harmonic, when the fundamental is at some angle.
type spokes struct{ re, im [MaxHarmonics]float32 }

func (s *spokes) set(angle float64, p Pitch) { kernel.Powers(s.re[:p.lanes()], s.im[:], unit(angle)) }

// lanes is the number of harmonics, rounded up for the kernels.
func (p Pitch) lanes() int { return (p.Count + kernel.Lanes - 1) / kernel.Lanes * kernel.Lanes }

// all has a bit for each harmonic.
func (p Pitch) all() Voicing { return 1<<uint(p.Count) - 1 }

// Enhanced returns the standard's magnitudes of the frame after its enhancement, which deepens the valleys between
// formants and keeps the sum of squares. Unvoiced magnitudes include NoiseScale.
func (s *Speech) Enhanced() (magnitudes Magnitudes) {
	var steps spokes
	steps.set(s.Omega, s.Pitch)
	s.enhance(&magnitudes, &steps)
	return magnitudes
}

func (s *Speech) enhance(dst *Magnitudes, steps *spokes) {
	magnitudes, noise := dst[:s.lanes()], float32(NoiseScale(s.Omega))
	kernel.Exp2(magnitudes, s.Log[:])
	clear(magnitudes[s.Count:])
	for rest := s.all() &^ s.Voiced; rest != 0; rest &= rest - 1 {
		magnitudes[bits.TrailingZeros64(uint64(rest))] *= noise
	}
	var tilted Magnitudes
	kernel.AddProducts(tilted[:len(magnitudes)], magnitudes, steps.re[:])
	r0, r1 := float64(kernel.Dot(magnitudes, magnitudes)), float64(kernel.Dot(magnitudes, tilted[:]))
	spread := s.Omega * r0 * (r0*r0 - r1*r1)
	if spread <= 0 {
		return
	}
	norm, lowest := 0.96*math.Pi/spread, [MaxHarmonics / 8]float32(magnitudes)
	kernel.Sharpen(magnitudes, steps.re[:], float32(norm*(r0*r0+r1*r1)), float32(norm*2*r0*r1))
	copy(magnitudes, lowest[:s.Count/8]) // the standard leaves the lowest eighth alone
	kernel.Scale(magnitudes, float32(math.Sqrt(r0/float64(kernel.Dot(magnitudes, magnitudes)))))
}

// smoother tames frames that bit errors may have made wild.
type smoother struct {
	energy  float64 // a slow average of the sum of squared magnitudes
	started bool
}

// tame limits enhanced magnitudes, and returns the voicing to play them with: on a bad channel a strong harmonic
// is taken to be voiced, since a burst of loud noise is the worse mistake.
func (s *smoother) tame(magnitudes []float32, frame *Frame) Voicing {
	const (
		firstEnergy = 75000
		leastEnergy = 10000
		largestSum  = 20480
	)
	if !s.started {
		s.energy, s.started = firstEnergy, true
	}
	energy := float64(kernel.Dot(magnitudes, magnitudes))
	s.energy = max(leastEnergy, 0.95*s.energy+0.05*energy)
	threshold := math.Inf(1)
	switch {
	case frame.ErrorRate > 0.0125:
		threshold = 1.414 * math.Pow(s.energy, 0.375)
	case frame.ErrorRate > 0.005 || frame.Errors > 4:
		threshold = 45.255 * math.Pow(s.energy, 0.375) * math.Exp(-277.26*frame.ErrorRate)
	case energy*float64(len(magnitudes)) <= largestSum*largestSum:
		return frame.Speech.Voiced // the sum cannot be too large
	}
	voiced := frame.Speech.Voiced
	var sum float32
	for i, m := range magnitudes {
		sum += m
		if float64(m) > threshold {
			voiced |= 1 << uint(i)
		}
	}
	if sum > largestSum {
		kernel.Scale(magnitudes, largestSum/sum)
	}
	return voiced
}
