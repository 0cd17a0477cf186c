package bridge

import (
	"math"

	"github.com/roipd/roipd/codec"
)

// The level of a call's speech is taken at its end, from a few stretches of its history. To measure every frame would
// add a tenth to the cost of a call that is only repeated.
const (
	// One frame in levelShare is measured, and maxLevelFrames at most.
	levelShare     FrameNumber = 6
	maxLevelFrames FrameNumber = 96
	// A vocoder's frames are predicted from one another, so levelRunUp of each stretch only settle the meter.
	levelRunUp   FrameNumber = 3
	levelStretch FrameNumber = 3
	// Frames within speechRange dB of the loudest are speech, if that is over minSpeechLevel.
	speechRange    = 20
	minSpeechLevel = -60
)

// speechLevel is zero if the call cannot be measured, or if no speech is found.
func (c *call) speechLevel() float32 {
	t, s := c.talk, &c.talk.stream
	first := max(c.first, s.oldest())
	if first >= c.end || t.info.Encrypted || t.info.Unverified || t.group.codecs == nil {
		return 0
	}
	meter := c.probe
	if meter == nil {
		meter = t.group.codecs.Meter(s.format)
	}
	if meter == nil {
		return 0
	}
	runUp, stretch := levelRunUp, levelStretch
	if s.format.IsWaveform() {
		runUp, stretch = 0, 1
	}
	length := c.end - first
	stretches := max(min((c.end-c.first)/levelShare, maxLevelFrames, length)/(runUp+stretch), 1)
	var room [maxLevelFrames]float32
	levels := room[:0]
	for i := range stretches {
		start := first + max((2*i+1)*length/(2*stretches)-(runUp+stretch)/2, 0)
		for n := start; n < min(start+runUp+stretch, c.end); n++ {
			if level := meter.Measure(s.frames.get(n)).Level; (n >= start+runUp || n == c.end-1) && !s.isFilled(n) {
				levels = append(levels, level)
			}
		}
	}
	return activeLevel(levels)
}

// activeLevel is the mean power of the frames that are speech.
func activeLevel(levels []float32) float32 {
	loudest := float32(codec.MinLevel)
	for _, level := range levels {
		loudest = max(loudest, level)
	}
	if loudest < minSpeechLevel {
		return 0
	}
	var power, count float64
	for _, level := range levels {
		if level >= loudest-speechRange {
			power += math.Pow(10, float64(level)/10)
			count++
		}
	}
	const fullScale = -0.1 // zero would stand for unknown
	return min(float32(10*math.Log10(power/count)), fullScale)
}
