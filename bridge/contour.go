package bridge

import (
	"math"

	"github.com/roipd/roipd/codec"
)

// A contour is a frame's sound, smoothed with the two before it so that it does not matter where frames are cut.
type contour struct {
	level float32 // dB
	tilt  float32 // the logarithm of the centroid
}

// The distance between two stretches of sound is 1 for each levelUnit dB by which their levels differ beyond a
// constant gain (RMS), plus 1 for each tiltUnit of difference in their louder frames. The same speech after a
// trip through two vocoders is at about 1.1, and other speech at about 7.
const (
	levelUnit = 2
	tiltUnit  = 0.1
	// Levels are compared down to this far below the loudest frame, since codecs differ in their noise.
	levelRange = 20

	// A steady sound has no rhythm to go by, so its pitch counts for more, and its level must roughly agree.
	steadySpread    = 1
	steadyTiltUnit  = 0.02
	steadyGainSlack = 12
	// Below this frequency there is no pitch either, and only the very same level is a match.
	lowestCentroid = 60
	sameLevel      = 0.05
)

// contourAt needs the sounds up to n to have been measured.
func (h *history) contourAt(n FrameNumber) contour {
	var power, tilt float64
	for back, weight := range [...]float64{0.25, 0.5, 0.25} {
		if held := h.note(n - FrameNumber(back)); held != nil {
			share := weight * math.Pow(10, float64(held.sound.Level)/10)
			power += share
			tilt += share * math.Log(float64(max(held.sound.Centroid, lowestCentroid))/lowestCentroid)
		}
	}
	return contour{float32(10 * math.Log10(power)), float32(tilt / power)}
}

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

// A stretch is frames from first up to end of a history that has been measured.
type stretch struct {
	*history
	first, end FrameNumber
}

func (s stretch) speech() (frames FrameNumber) {
	for n := s.first; n < s.end; n++ {
		if !s.isPause(n) {
			frames++
		}
	}
	return frames
}

// fadeOut is what smoothing makes, in dB, of a sound that stops.
var fadeOut = [...]float32{-1.25, -6}

// contours fills dst from frame at on, with silence outside the stretch.
func (s stretch) contours(dst []contour, at FrameNumber) {
	for i := range dst {
		dst[i] = contour{level: codec.MinLevel}
		if n := at + FrameNumber(i); n >= s.first && n < s.end {
			dst[i] = s.note(n).contour
		} else if after := n - s.end; s.end > s.first && after >= 0 && after < FrameNumber(len(fadeOut)) {
			dst[i] = s.note(s.end - 1).contour
			dst[i].level += fadeOut[after]
		}
	}
}

// nearest returns the least distance from part to a piece of s that starts between earliest and latest. With
// anyHiss, one hiss passes for another, as it must after a vocoder.
func (s stretch) nearest(part stretch, earliest, latest FrameNumber, anyHiss bool) float64 {
	var mine, theirs [matchWindow]contour
	length := part.end - part.first
	part.contours(theirs[:length], part.first)
	nearest, flutter := math.Inf(1), flutterOf(theirs[:length])
	for at := max(earliest, s.first-length); at <= min(latest, s.end); at++ {
		s.contours(mine[:length], at)
		if anyHiss || flutter == 0 || wobble(mine[:length], theirs[:length]) < flutter/2 {
			nearest = min(nearest, distance(mine[:length], theirs[:length]))
		}
	}
	return nearest
}

// A hiss is bright, and its level flutters a little. Two of them differ in nothing but that flutter.
const (
	hissTilt     = 3 // a centroid of 1.2 kHz
	leastFlutter = 0.03
	settling     = 2 // frames in which a contour rises from silence
)

// flutterOf is zero unless the sound is a hiss.
func flutterOf(contours []contour) float64 {
	var level, tilt moments
	for _, c := range contours[min(settling, len(contours)):] {
		level.add(c.level)
		tilt.add(c.tilt)
	}
	if flutter := level.deviation(); flutter > leastFlutter && flutter < steadySpread && tilt.mean() > hissTilt {
		return flutter
	}
	return 0
}

// wobble is how far the levels of two sounds are from moving together.
func wobble(a, b []contour) float64 {
	var gap moments
	for i := settling; i < len(a); i++ {
		gap.add(a[i].level - b[i].level)
	}
	return gap.deviation()
}

func distance(a, b []contour) float64 {
	peakA, peakB := peak(a), peak(b)
	if peakA == codec.MinLevel {
		return math.Inf(1)
	}
	var difference, spread, shift, tilt moments
	var worst float32 // left out, since an abrupt edge comes out differently in every codec
	for i := range a {
		levelA, levelB := max(a[i].level-peakA, -levelRange), max(b[i].level-peakB, -levelRange)
		gap := levelA - levelB
		if gap*gap > worst*worst {
			gap, worst = worst, gap
		}
		difference.add(gap)
		if levelB > -levelRange/2 {
			spread.add(levelB)
			shift.add(max(a[i].tilt-b[i].tilt, b[i].tilt-a[i].tilt))
			tilt.add(b[i].tilt)
		}
	}
	gain, unit := math.Abs(float64(peakA-peakB)), tiltUnit
	if spread.deviation() < steadySpread {
		unit = steadyTiltUnit
	}
	if tilt.mean() < tiltUnit && gain > sameLevel || unit == steadyTiltUnit && gain > steadyGainSlack {
		return math.Inf(1)
	}
	return difference.deviation()/levelUnit + shift.mean()/unit
}

func peak(contours []contour) float32 {
	loudest := float32(codec.MinLevel)
	for _, c := range contours {
		loudest = max(loudest, c.level)
	}
	return loudest
}

type moments struct{ count, sum, squares float64 }

func (m *moments) add(x float32) {
	m.count, m.sum, m.squares = m.count+1, m.sum+float64(x), m.squares+float64(x)*float64(x)
}

func (m *moments) mean() float64 { return m.sum / m.count }

func (m *moments) deviation() float64 {
	return math.Sqrt(max(m.squares/m.count-m.mean()*m.mean(), 0))
}
