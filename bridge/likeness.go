package bridge

import (
	"math"

	"github.com/roipd/roipd/codec"
)

// How alike two stretches of sound must be to count as the same. A trip through two vocoders and any gain stays
// inside these; other words in the same voice do not.
const (
	// Levels are compared down to this far below the loudest frame, since codecs differ in their noise.
	levelRange = 25
	// The levels may differ, beyond a constant gain, by this many dB (RMS) plus this share of their own spread.
	levelSlack       = 1.0
	levelSpreadSlack = 0.3
	// The centroids may differ by this ratio (natural logarithm, mean over the louder frames).
	centroidSlack = 0.15
	// A steady sound has no rhythm to go by, so its pitch must agree closely and its level roughly.
	steadySpread        = 1.0
	steadyCentroidSlack = 0.05
	steadyGainSlack     = 12
	// Below this frequency there is no pitch either, and only the very same level is a match.
	lowestCentroid = 60
	sameLevel      = 0.05
)

// lastSpeech is the newest measured frame that is not a pause, or -1.
func (h *history) lastSpeech() FrameNumber {
	for n := h.measured - 1; n >= h.oldest(); n-- {
		if !h.isPause(n) {
			return n
		}
	}
	return -1
}

// firstSpeech is the first frame, from the given one on, that is not known to be a pause.
func (h *history) firstSpeech(from FrameNumber) FrameNumber {
	n := max(from, h.oldest())
	for h.isPause(n) {
		n++
	}
	return n
}

func (h *history) speechIn(start, end FrameNumber) (frames int) {
	for n := start; n < end; n++ {
		if !h.isPause(n) {
			frames++
		}
	}
	return frames
}

// resembles reports whether frames start to end of other sound like any stretch of h between from and to.
// Both have been measured.
func (h *history) resembles(from, to FrameNumber, other *history, start, end FrameNumber) bool {
	var mine, theirs [matchWindow]codec.Sound
	length := end - start
	other.sounds(theirs[:length], start, start, end)
	// An echo may begin with padding and end a little after the call, where the call counts as silent.
	for at := to - length + 2; at > from-length; at-- {
		h.sounds(mine[:length], at, from, to)
		if alike(mine[:length], theirs[:length]) {
			return true
		}
	}
	return false
}

// sounds fills dst from frame at on, with silence outside from and to.
func (h *history) sounds(dst []codec.Sound, at, from, to FrameNumber) {
	for i := range dst {
		dst[i] = codec.Sound{Level: codec.MinLevel}
		if n := at + FrameNumber(i); n >= from && n < to {
			dst[i] = h.note(n).sound
		}
	}
}

func alike(a, b []codec.Sound) bool {
	peakA, peakB := peak(a), peak(b)
	if peakA < pauseLevel {
		return false
	}
	var difference, spread moments
	for i := range a {
		levelA, levelB := max(a[i].Level-peakA, -levelRange), max(b[i].Level-peakB, -levelRange)
		difference.add(float64(levelA - levelB))
		spread.add(float64(levelB))
	}
	if difference.deviation() > levelSlack+levelSpreadSlack*spread.deviation() {
		return false
	}
	var shift, pitch moments
	for i := range a {
		if b[i].Level > peakB-levelRange/2 {
			shift.add(math.Abs(math.Log(float64(max(a[i].Centroid, lowestCentroid) / max(b[i].Centroid, lowestCentroid)))))
			pitch.add(float64(b[i].Centroid))
		}
	}
	gain := math.Abs(float64(peakA - peakB))
	switch {
	case pitch.mean() < lowestCentroid:
		return gain < sameLevel
	case spread.deviation() < steadySpread:
		return shift.mean() < steadyCentroidSlack && gain < steadyGainSlack
	default:
		return shift.mean() < centroidSlack
	}
}

func peak(sounds []codec.Sound) float32 {
	loudest := float32(codec.MinLevel)
	for _, s := range sounds {
		loudest = max(loudest, s.Level)
	}
	return loudest
}

type moments struct{ count, sum, squares float64 }

func (m *moments) add(x float64) { m.count, m.sum, m.squares = m.count+1, m.sum+x, m.squares+x*x }
func (m *moments) mean() float64 { return m.sum / m.count }

func (m *moments) deviation() float64 { return math.Sqrt(max(m.squares/m.count-m.mean()*m.mean(), 0)) }
