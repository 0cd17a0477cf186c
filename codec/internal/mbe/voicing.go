package mbe

import "math"

// voicingJudge decides which harmonics are sinusoids, three at a time.
type voicingJudge struct {
	loudest float64 // follows the loud frames of the call
	before  uint32  // the groups that were voiced in the last frame
}

func (j *voicingJudge) judge(s *spectrum, pitch Pitch, aperiodicity float64) Voicing {
	const (
		group       = 3
		periodic    = 0.35 // below this aperiodicity the frame is surely not noise
		noisy       = 0.55 // above this aperiodicity only the lowest group may be voiced
		mostMisfit  = 0.55 // the share of the lowest group's energy that may lie outside its sinusoids
		persistence = 1.25 // a group that was voiced is judged more kindly
	)
	leniency := j.leniency(s)
	width := pitch.Omega * binsPerRadian
	allowed := mostMisfit
	if aperiodicity > periodic {
		// In a narrow band one sinusoid fits much of any noise, so the misfit has to be smaller to mean anything.
		allowed = min(allowed, 1-1.5/width)
	}
	before := j.before
	j.before = 0
	var voiced Voicing
	for k, first := 0, 0; first < pitch.Count && (k == 0 || aperiodicity <= noisy); k, first = k+1, first+group {
		end := min(first+group, pitch.Count)
		tolerance := allowed * (1 - 0.3096*float64(k)*pitch.Omega) * leniency
		if before>>k&1 != 0 {
			tolerance *= persistence
		}
		if s.harmonic(first, end, width) > (1-tolerance)*s.energy(bandStart(first, width), bandStart(end, width)) {
			voiced |= (1<<group - 1) << first
			j.before |= 1 << k
		}
	}
	return voiced
}

// leniency is 1 for a loud vowel, and less for a frame that is quiet or hissy and so probably noise.
func (j *voicingJudge) leniency(s *spectrum) float64 {
	const leastLoudest = 20000
	norm := 1 / (lobe[len(lobe)/2] * lobe[len(lobe)/2])
	low, high := s.energy(0, nyquistBin/2)*norm, s.energy(nyquistBin/2, nyquistBin+1)*norm
	energy := low + high
	j.loudest = max(leastLoudest, (j.loudest+energy)/2, 0.99*j.loudest+0.01*energy) // rises fast, falls slowly
	leniency := (0.0025*j.loudest + energy) / (0.01*j.loudest + energy)
	if low < 5*high {
		leniency *= math.Sqrt(low / (5 * high))
	}
	return leniency
}
