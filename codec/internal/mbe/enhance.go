package mbe

import "math"

// Enhanced fills dst with the standard's magnitudes of the frame after its enhancement, which deepens the valleys
// between formants and keeps the sum of squares. Unvoiced magnitudes include NoiseScale.
func (s *Speech) Enhanced(dst *Harmonics) {
	var cosines Harmonics
	var r0, r1 float64
	factors := [2]float64{NoiseScale(s.Omega), 1}
	step := unit(s.Omega)
	phasor := step
	magnitudes := dst[:s.Count]
	for i := range magnitudes {
		m := Exp2(s.Log[i]) * factors[s.Voiced>>uint(i)&1]
		magnitudes[i], cosines[i] = m, real(phasor)
		r0 += m * m
		r1 += m * m * real(phasor)
		phasor *= step
	}
	spread := s.Omega * r0 * (r0*r0 - r1*r1)
	if spread <= 0 {
		return
	}
	norm := 0.96 * math.Pi / spread
	for i := s.Count / 8; i < s.Count; i++ {
		m := magnitudes[i]
		weight := math.Sqrt(m * math.Sqrt(norm*math.Abs(r0*r0+r1*r1-2*r0*r1*cosines[i])))
		magnitudes[i] = m * max(0.5, min(1.2, weight))
	}
	multiply(magnitudes, math.Sqrt(r0/sumOfSquares(magnitudes)))
}

func multiply(values []float64, factor float64) {
	for i := range values {
		values[i] *= factor
	}
}

// smoother tames frames that bit errors may have made wild.
type smoother struct {
	energy  float64 // a slow average of the sum of squared magnitudes
	started bool
}

// tame limits enhanced magnitudes, and returns the voicing to play them with: on a bad channel a strong harmonic
// is taken to be voiced, since a burst of loud noise is the worse mistake.
func (s *smoother) tame(magnitudes []float64, frame *Frame) Voicing {
	const (
		firstEnergy = 75000
		leastEnergy = 10000
		largestSum  = 20480
	)
	if !s.started {
		s.energy, s.started = firstEnergy, true
	}
	s.energy = max(leastEnergy, 0.95*s.energy+0.05*sumOfSquares(magnitudes))
	threshold := math.Inf(1)
	switch {
	case frame.ErrorRate > 0.0125:
		threshold = 1.414 * math.Pow(s.energy, 0.375)
	case frame.ErrorRate > 0.005 || frame.Errors > 4:
		threshold = 45.255 * math.Pow(s.energy, 0.375) * math.Exp(-277.26*frame.ErrorRate)
	}
	voiced := frame.Speech.Voiced
	var sum float64
	for i, m := range magnitudes {
		sum += m
		if m > threshold {
			voiced |= 1 << uint(i)
		}
	}
	if sum > largestSum {
		multiply(magnitudes, largestSum/sum)
	}
	return voiced
}
