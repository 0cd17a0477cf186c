package voter

import (
	"math"

	"github.com/roipd/roipd/codec"
)

const (
	// A line's shift is found from the last windowFrames of the line in use, which must have minSpeech.
	windowFrames = 16
	window       = windowFrames * codec.FrameSamples
	minSpeech    = 4
	// It is looked for within reach samples, first at one sample in coarseStep and then within fineReach, which is
	// more than a pitch period. One that is known is followed within driftReach, for sound cards whose clocks differ.
	reach      = 12 * codec.FrameSamples
	coarseStep = 4
	fineReach  = 112
	driftReach = 8
	// A shift is taken at foundCorrelation, and given up under lostCorrelation.
	foundCorrelation = 0.6
	lostCorrelation  = 0.35
	// The frames between searches for a shift, and between checks of one.
	searchInterval = 5
	checkInterval  = 25
)

// A correlator finds the shift between two lines.
type correlator struct {
	reference       [window]float32
	other           [window + 2*reach]float32
	coarseReference [window / coarseStep]float32
	coarseOther     [(window + 2*reach) / coarseStep]float32
}

// isDue reports whether the line's shift should be looked at in frame n.
func (l *Line) isDue(reference *Line, n int64) bool {
	interval := int64(searchInterval)
	if l.isAligned || l.IsStranger() {
		interval = checkInterval
	}
	return n-l.searchedAt >= interval && reference.recentSpeech() >= minSpeech && l.recentSpeech() >= minSpeech
}

// align corrects the line's shift, from what both have up to frame n, and reports whether it has changed.
func (c *correlator) align(l, reference *Line, n int64) bool {
	l.searchedAt = n
	start := (n+1)*codec.FrameSamples - window
	reference.read(c.reference[:], start)
	l.read(c.other[:], start-reach)
	removeMean(c.reference[:])
	removeMean(c.other[:])

	centre, near, needed := reach, driftReach, float32(lostCorrelation)
	if !l.isAligned {
		decimate(c.coarseReference[:], c.reference[:])
		decimate(c.coarseOther[:], c.other[:])
		coarse, _ := bestLag(c.coarseReference[:], c.coarseOther[:], 0, 2*reach/coarseStep)
		centre, near, needed = coarse*coarseStep, fineReach, foundCorrelation
	}
	lag, score := bestLag(c.reference[:], c.other[:], max(centre-near, 0), min(centre+near, 2*reach))
	l.isAligned = max(score, -score) >= needed
	if !l.isAligned {
		l.failures++
		return false
	}
	l.failures, l.isInverted = 0, score < 0 != reference.isInverted
	l.Shift += int64(reach - lag)
	return lag != reach
}

// bestLag returns where in other, from first to last, the reference fits best, and their correlation there. That is
// negative if one of them is inverted.
func bestLag(reference, other []float32, first, last int) (best int, score float32) {
	own := float64(dot(reference, reference))
	energy := float64(dot(other[first:][:len(reference)], other[first:]))
	for lag := first; ; lag++ {
		s := dot(reference, other[lag:]) / float32(math.Sqrt(own*max(energy, 0)+own+1))
		if s*s > score*score {
			best, score = lag, s
		}
		if lag == last {
			return best, score
		}
		leaving, entering := float64(other[lag]), float64(other[lag+len(reference)])
		energy += entering*entering - leaving*leaving
	}
}

func decimate(dst, src []float32) {
	for i := range dst {
		dst[i] = 0
		for _, v := range src[i*coarseStep:][:coarseStep] {
			dst[i] += v
		}
	}
}

func removeMean(x []float32) {
	var mean float32
	for _, v := range x {
		mean += v / float32(len(x))
	}
	for i := range x {
		x[i] -= mean
	}
}
