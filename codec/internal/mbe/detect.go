package mbe

import "math"

const (
	toneLobe = 3 // bins to each side of its peak that hold a sinusoid
	// A tone has all but this share of the frame's energy. Speech with one strong harmonic has more elsewhere.
	toneImpurity = 0.003
	// Lower sinusoids are left to the speech model, which carries them well: a hummed note is nearly pure.
	lowestTone = 400 * RadiansPerHz
	toneDrift  = 4 * RadiansPerHz // from one frame to the next
	toneTwist  = 6.3              // the largest ratio of the powers in a pair: 8 dB, as for DTMF
)

// toneDetector recognises signalling tones, which the speech model would put off pitch and surround with harmonics.
type toneDetector struct {
	before [2]float64 // the frequencies found in the last frame
}

// detect reports whether this frame and the one before hold the same pure tone or pair, and sets dst to it.
func (d *toneDetector) detect(dst *Tone, s *spectrum) bool {
	before := d.before
	*dst = s.tone()
	d.before = dst.Omega
	return dst.Peak > 0 && math.Abs(dst.Omega[0]-before[0]) < toneDrift && math.Abs(dst.Omega[1]-before[1]) < toneDrift
}

// tone returns the one or two sinusoids that make up the spectrum, or the zero Tone.
func (s *spectrum) tone() Tone {
	needed := (1 - toneImpurity) * s.energy(0, nyquistBin+1)
	peak := s.strongest(-nyquistBin)
	omega, energy := s.sinusoid(peak)
	if omega < lowestTone {
		return Tone{}
	}
	if energy > needed {
		return Tone{Omega: [2]float64{omega}, Peak: 2 * math.Sqrt(energy*binPower)}
	}
	second, secondEnergy := s.sinusoid(s.strongest(peak))
	if second < lowestTone || energy+secondEnergy < needed || energy > toneTwist*secondEnergy {
		return Tone{}
	}
	return Tone{
		Omega: [2]float64{max(omega, second), min(omega, second)},
		Peak:  2 * math.Sqrt((energy+secondEnergy)/2*binPower),
	}
}

// strongest returns the largest bin whose lobe is clear of the lobe at avoid.
func (s *spectrum) strongest(avoid int) int {
	best, bestEnergy := toneLobe, 0.0
	for m := toneLobe; m <= nyquistBin-toneLobe; m++ {
		if energy := s.energy(m, m+1); energy > bestEnergy && (m < avoid-2*toneLobe || m > avoid+2*toneLobe) {
			best, bestEnergy = m, energy
		}
	}
	return best
}

// sinusoid returns the frequency and the energy of the lobe around a bin.
func (s *spectrum) sinusoid(peak int) (omega, energy float64) {
	var moment float64
	for m := peak - toneLobe; m <= peak+toneLobe; m++ {
		moment += float64(m) * s.energy(m, m+1)
	}
	energy = s.energy(peak-toneLobe, peak+toneLobe+1)
	return moment / (energy + faintest) / binsPerRadian, energy
}
