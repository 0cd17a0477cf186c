package bridge

import (
	"time"

	"github.com/roipd/roipd/codec"
)

// SteadyAction is what a group does about a call that is only a noise, a tone or a dead carrier.
type SteadyAction uint8

// An emergency or an announcement is never revoked for it.
const (
	IgnoreSteady SteadyAction = iota
	SuggestRevoking
	RevokeSteady
)

// SteadyPolicy says when a call counts as steady, and what follows.
type SteadyPolicy struct {
	Action SteadyAction
	// After is how long it must have been so, and at most the history.
	After time.Duration
}

const (
	// Speech rises and falls by more than steadyRange dB within any few seconds.
	steadyRange = 8
	// A call under deadLevel is steady however it varies.
	deadLevel = -55
	// steadyInterval is how often a long call is looked at. A short one is never measured.
	steadyInterval FrameNumber = 25
	// A probe measures steadyInterval frames, after probeRunUp in which its meter settles to within probeMargin dB.
	probeRunUp  FrameNumber = 10
	probeMargin float32     = 3
)

// steadiness is what is known of a call's sound.
type steadiness struct {
	lookedAt FrameNumber
	isSteady bool
	probe    codec.Meter
	// livelyFrom is where the last probe began that found the level to vary.
	livelyFrom FrameNumber
}

func (g *Group) reviewSteadiness(c *call) {
	t, policy := c.talk, g.settings.Steady
	window := min(framesIn(policy.After), t.stream.frames.capacity())
	if policy.Action == IgnoreSteady || t.info.Encrypted || t.isAddressed() || !t.stream.begun() || t.stream.settled < max(c.first+window, c.lookedAt+steadyInterval) {
		return
	}
	if c.lookedAt = t.stream.settled; c.isPlainlyLively(t.stream.settled-window) || !t.stream.measure(g.codecs) {
		return
	}
	const smoothing = 2 // frames before a contour is whole
	low, high := float32(0), float32(-1000)
	for n := max(t.stream.settled-window, t.stream.oldest()) + smoothing; n < t.stream.settled; n++ {
		low, high = min(low, t.stream.note(n).contour.level), max(high, t.stream.note(n).contour.level)
	}
	if isSteady := high-low < steadyRange || high < deadLevel; isSteady != c.isSteady {
		if c.isSteady = isSteady; isSteady && policy.Action == RevokeSteady && !t.info.Emergency && !t.info.Announcement {
			t.claim.revoke(Steady)
		} else if isSteady {
			g.observer.Steady(c.report())
		}
		g.changed(c)
	}
}

// isPlainlyLively clears ordinary speech by a few of the frames since from. To measure them all costs a third as much
// as to decode them.
func (c *call) isPlainlyLively(from FrameNumber) bool {
	t := c.talk
	if c.isSteady || t.stream.measured > from {
		return false // they are being measured anyway
	}
	if c.probe == nil {
		c.probe = t.group.codecs.Meter(t.stream.format)
	}
	for start := t.stream.settled - steadyInterval; c.probe != nil && c.livelyFrom <= from && start-probeRunUp >= max(from, t.stream.oldest()); start -= steadyInterval {
		if c.variesFrom(start) {
			c.livelyFrom = start
		}
	}
	return c.livelyFrom > from
}

// variesFrom compares runs of three frames, between whose levels a contour lies.
func (c *call) variesFrom(start FrameNumber) bool {
	var last [3]float32
	low, high := float32(0), float32(codec.MinLevel)
	for n := start - probeRunUp; n < start+steadyInterval; n++ {
		if last = [3]float32{last[1], last[2], c.probe.Measure(c.talk.stream.frames.get(n)).Level}; n >= start {
			low, high = min(low, max(last[0], last[1], last[2])), max(high, min(last[0], last[1], last[2]))
		}
	}
	return high-low >= steadyRange+probeMargin && high >= deadLevel+probeMargin
}
