package mbe

import "math"

const (
	spectrumReach = 127 // the half length of spectrumWindow
	lobeSteps     = 64  // entries of lobe per bin
	lobeReach     = 8   // bins: more than half the widest band
	highestBin    = 80  // 2.5 kHz: harmonics above it are seldom clean enough to tell the pitch
)

var (
	spectrumWindow = kaiser(spectrumReach, 5.5)
	// binPower turns a squared bin into its share of an amplitude's square.
	binPower = 1 / (transformSize * sumOfSquares(spectrumWindow))
)

// lobe is the spectrum of the window, which is the shape that a steady sinusoid has in the bins.
var lobe = func() (table [2 * lobeReach * lobeSteps]float64) {
	for i := range table {
		step := unit((float64(i)/lobeSteps - lobeReach) / binsPerRadian)
		phasor := step
		table[i] = spectrumWindow[spectrumReach]
		for _, w := range spectrumWindow[spectrumReach+1:] {
			table[i] += 2 * w * real(phasor)
			phasor *= step
		}
	}
	return table
}()

// spectrum is the transform of the samples around a frame's centre.
type spectrum struct {
	bins  [nyquistBin + 1]complex128
	below [nyquistBin + 2]float64 // the sum of the squares of the bins before each
}

func (s *spectrum) measure(signal *span) {
	var windowed [transformSize]float64
	for i, w := range spectrumWindow {
		n := i - spectrumReach
		windowed[n&(transformSize-1)] = w * signal[Lookahead+n]
	}
	transform.Forward(s.bins[:], windowed[:])
	var sum float64
	for m, z := range &s.bins {
		sum += squared(z)
		s.below[m+1] = sum
	}
}

// energy is the sum of the squares of bins from up to, but not including, to.
func (s *spectrum) energy(from, to int) float64 { return s.below[to] - s.below[from] }

// explained returns how much of the energy of bins from..to-1 one steady sinusoid at centre accounts for.
func (s *spectrum) explained(from, to int, centre float64) float64 {
	var re, im float64
	norm := faintest
	at := int((float64(from)-centre+lobeReach)*lobeSteps + 0.5)
	for _, z := range s.bins[from:to] {
		w := lobe[at&(len(lobe)-1)]
		re += w * real(z)
		im += w * imag(z)
		norm += w * w
		at += lobeSteps
	}
	return (re*re + im*im) / norm
}

// harmonic returns how much of the energy in the bands of harmonics first..end-1 is in steady sinusoids.
func (s *spectrum) harmonic(first, end int, width float64) (sum float64) {
	from := bandStart(first, width)
	for i := first; i < end; i++ {
		to := bandStart(i+1, width)
		sum += s.explained(from, to, float64(i+1)*width)
		from = to
	}
	return sum
}

// refine returns the pitch near period whose harmonics fit the spectrum best.
func (s *spectrum) refine(period float64) Pitch {
	best, bestFit := period, -1.0
	end := int(highestBin * period / transformSize)
	for trial := period - 0.75; trial < period+1; trial += 0.25 {
		if fit := s.harmonic(0, end, transformSize/trial); fit > bestFit {
			best, bestFit = trial, fit
		}
	}
	return pitchOf(s.shortest(best))
}

// shortest returns a third or a half of period if that leaves nearly nothing unexplained anywhere in the spectrum.
// In very steady sound a multiple of the true period can score best, merely by lying closer to a period on trial.
func (s *spectrum) shortest(period float64) float64 {
	const cleanFit = 0.9
	for _, shorter := range [...]float64{period / 3, period / 2} {
		if 2*shorter < shortestPeriod-2 {
			continue
		}
		width := transformSize / shorter
		count := int(highestBin / width)
		spare := (1 - cleanFit) * float64(count)
		for i := 0; i < count && spare > 0; i++ {
			spare -= 1 - s.harmonic(i, i+1, width)/(s.energy(bandStart(i, width), bandStart(i+1, width))+faintest)
		}
		if spare > 0 {
			return shorter
		}
	}
	return period
}

// pitchOf returns the pitch of a period, with all the harmonics that fit under half the sample rate.
func pitchOf(period float64) Pitch {
	return Pitch{Omega: 2 * math.Pi / period, Count: min(MaxHarmonics, int(period/2-0.5))}
}

// amplitudes gives each harmonic the power of its band. That holds whether it is later sent as voiced or not.
func (s *spectrum) amplitudes(speech *Speech) {
	width := speech.Omega * binsPerRadian
	lower := interpolate(s.below[:], width/2+0.5)
	for i := range speech.Count {
		upper := s.below[nyquistBin+1]
		if i < speech.Count-1 {
			upper = interpolate(s.below[:], (float64(i)+1.5)*width+0.5)
		}
		speech.Log[i] = Log2(math.Abs(upper-lower)*binPower+faintest*faintest) / 2
		lower = upper
	}
}
