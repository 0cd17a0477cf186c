package bridge

import (
	"cmp"
	"time"
)

// Revoke takes the floor from a talk, or its place in the queue, and does not give it back. It asks no questions
// of rank: see [CallReport.YieldsTo].
func (g *Group) Revoke(id TalkID, now time.Time) {
	g.lock(now)
	defer g.mu.Unlock()
	for _, t := range g.talks {
		if _, isMeant := t.frameAt(Position{Talk: id}); isMeant {
			cmp.Or(t.primary, t).revoke(Revoked)
		}
	}
	g.step()
}

func (t *Talk) revoke(reason EndReason) {
	t.lostTo = reason
	t.shutOut(DropRevoked)
}

// YieldsTo reports whether a supervisor of that priority outranks the call.
func (c CallReport) YieldsTo(supervisor Priority) bool {
	return !c.Announcement && !c.Emergency && supervisor > c.Priority
}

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
)

// steadiness is what is known of a call's sound.
type steadiness struct {
	lookedAt FrameNumber
	isSteady bool
}

func (g *Group) reviewSteadiness(c *call) {
	t, policy := c.talk, g.settings.Steady
	window := min(framesIn(policy.After), t.frames.capacity())
	if policy.Action == IgnoreSteady || t.info.Encrypted || !t.begun() || t.settled < max(c.first+window, c.lookedAt+steadyInterval) {
		return
	}
	if c.lookedAt = t.settled; !t.measure(g.codecs) {
		return
	}
	const smoothing = 2 // frames before a contour is whole
	low, high := float32(0), float32(-1000)
	for n := max(t.settled-window, t.oldest()) + smoothing; n < t.settled; n++ {
		low, high = min(low, t.note(n).contour.level), max(high, t.note(n).contour.level)
	}
	if isSteady := high-low < steadyRange || high < deadLevel; isSteady != c.isSteady {
		if c.isSteady = isSteady; isSteady && policy.Action == RevokeSteady && !t.info.Emergency && !t.info.Announcement {
			t.revoke(Steady)
		} else if isSteady {
			g.observer.Steady(c.report())
		}
		g.changed(c)
	}
}
