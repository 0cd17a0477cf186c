package bridge

import (
	"cmp"
	"slices"
	"time"
)

// The loop guard keeps the group's own audio off the floor when a peer reflects it or bridges form a ring. IDs
// do not survive an analog hop and bits do not survive a vocoder, so it goes by the sound: a talk that starts
// soon after a call is held back for just as long as it sounds like that call. A real reply is told apart
// within a few frames of its first syllable, and is then heard from its start.
const (
	// A talk is compared by up to matchWindow frames, which end at most trailingPause after its last speech.
	matchWindow   FrameNumber = 50
	trailingPause FrameNumber = 6

	// With less speech than minEvidence nothing can be said. With less than fairEvidence the talk is compared
	// only with the start of the call. Only proof lets its frames be dropped while it is still on.
	minEvidence  FrameNumber = 5
	fairEvidence FrameNumber = 24
	proof        FrameNumber = 36

	// A talk is held back within holdDistance of the call. One that ends without proof is dropped only if it is
	// closer than that: losing a real word is worse than a lap of echo.
	holdDistance  = 3.0
	fairDistance  = 2.5
	shortDistance = 1.6

	// An echo may lead with extraSilence more than the call did, or lack its first clippedStart frames.
	extraSilence FrameNumber = 25
	clippedStart FrameNumber = 15

	// A proven echo is followed by its last fairEvidence frames, and must sound different for changeOfTalker
	// before it counts as a new talker, who is then heard from leadIn before the first speech.
	changeOfTalker FrameNumber = 30
	leadIn         FrameNumber = 5

	// A sender may repeat itself. After so many quick overs in a row since another's call, it may be a ring.
	freeLaps = 3

	// A talk that is silent for so long without a release has broken off.
	brokenOff = 200 * time.Millisecond
)

// echoState is what the loop guard knows about a talk.
type echoState struct {
	suspects []*call // calls that the talk may be an echo of
	// follows means that the talk began within a round trip of the start of another sender's call.
	follows bool
	// lap is 1 for a talk that began soon after another sender's call, and one more for each that began within a
	// round trip of the last. A ring can start from the mere end of a call, and a stall can disguise a lap or two.
	lap int
	// echoedBy is the member that was heard to echo this talk, or the calls that led up to it without a break.
	echoedBy *Member
	// noticed is how far the talk had come when it was last compared while somebody else had the floor.
	noticed FrameNumber

	original  *call       // set while the talk is held back
	checked   FrameNumber // the verdict covers the frames before this
	matched   FrameNumber // one past the last frame that matched
	confirmed bool

	own ownAudio // of a monitor's talk
}

// suspect notes the calls that a new talk could be the echo of.
func (g *Group) suspect(t *Talk) {
	guard := g.settings.LoopGuard
	if guard == 0 {
		return
	}
	t.echo.checked = -1
	for _, c := range g.calls {
		sameSender := t.sharesSender(c.talk) || t.member != c.talk.member && t.member.sharesLeg(c.talk.member)
		soon, isRecent := g.now.Sub(c.started) <= guard, g.isRecent(c)
		if isRecent {
			t.echo.echoedBy = cmp.Or(c.talk.echo.echoedBy, t.echo.echoedBy)
		}
		if !sameSender && isRecent {
			t.echo.lap = max(t.echo.lap, 1)
		} else if soon && c.talk.echo.lap > 0 {
			t.echo.lap = max(t.echo.lap, c.talk.echo.lap+1)
		}
		// In a ring every lap arrives from the same sender, but the first one came after somebody else's call.
		if sameSender && !c.talk.echo.follows && c.talk.echo.lap < freeLaps {
			continue
		}
		replayed := !sameSender && isRecent && g.identity(t) != 0 && g.identity(t) == g.identity(c.talk)
		if soon || replayed {
			t.echo.suspects = append(t.echo.suspects, c)
			t.echo.follows = t.echo.follows || !sameSender
		}
	}
}

func (g *Group) isRecent(c *call) bool {
	return !c.over || g.now.Sub(c.ended) <= g.settings.LoopGuard
}

// watchEcho makes a suspect of a talk that a call overrules, whenever it began: an echo may break off
// and start again, or run on from an earlier call. One too quick ever to get the floor is still worth a line in
// the log. It returns the reason for which the talk's frames are dropped.
func (g *Group) watchEcho(t *Talk, holder *call) DropReason {
	e := &t.echo
	if g.settings.LoopGuard == 0 {
		return DropNoFloor
	}
	if !slices.Contains(e.suspects, holder) {
		e.suspects = append(slices.DeleteFunc(e.suspects, func(c *call) bool { return !g.isRecent(c) }), holder)
	}
	if t.stream.settled >= max(e.noticed, t.stream.first)+fairEvidence {
		matched := e.matched
		e.noticed = t.stream.settled
		if g.findOriginal(t); !e.confirmed {
			e.matched = matched
		}
	}
	if e.confirmed && t.stream.settled < e.matched+changeOfTalker {
		return DropLoop
	}
	return DropNoFloor
}

// identity is the talker's own radio ID, or zero.
func (g *Group) identity(t *Talk) RadioID {
	if slices.ContainsFunc(g.members, func(m *Member) bool { return m.options.DefaultSource == t.info.Source }) {
		return 0
	}
	return t.info.Source
}

// joinsOthers reports whether the talk would be mixed with calls in progress. It is not held back then, because
// it would stay that far behind them, but is watched while it talks.
func (g *Group) joinsOthers(t *Talk) bool { return len(g.holders) > 0 && !g.needsFloorAlone(t) }

// provesEcho is for a holder that is still watched.
func (g *Group) provesEcho(t *Talk) bool {
	e := &t.echo
	if len(e.suspects) > 0 && e.checked != t.stream.settled {
		if e.checked = t.stream.settled; g.findOriginal(t) == nil {
			e.suspects = nil
		}
	}
	return len(e.suspects) > 0 && e.confirmed
}

// withholds reports whether a talk that could have the floor must stay off it for now.
func (g *Group) withholds(t *Talk) bool {
	e := &t.echo
	if len(e.suspects) == 0 || g.joinsOthers(t) && !e.confirmed {
		return false
	}
	if e.checked != t.stream.settled || t.stream.hasEnded() {
		e.checked = t.stream.settled
		if e.original = g.findOriginal(t); e.original == nil && e.confirmed {
			g.skipEcho(t)
		}
	}
	if e.original != nil && e.confirmed {
		// The first words of a new talker can pass for the end of the echo.
		g.giveUp(t, e.matched-fairEvidence, DropLoop)
	}
	return e.original != nil
}

func (g *Group) findOriginal(t *Talk) *call {
	e := &t.echo
	for _, c := range e.suspects {
		if g.mayBeEcho(t, c) && !g.carriesOn(t, c) && (g.soundsLike(t, c) || g.isAnotherLap(t, c)) {
			return c
		}
	}
	// A word that has only begun matches badly, so one bad verdict frees nothing.
	isUnsure := e.matched > 0 && !t.stream.hasEnded() && t.stream.settled < e.matched+minEvidence
	if isUnsure || e.confirmed && t.stream.lastSpeech() < e.matched+changeOfTalker {
		return e.original
	}
	return nil
}

// mayBeEcho lets a talker with an ID of its own answer at once. If that was a bridge which stamps its own ID on
// what it carries, the next lap has that ID twice and is caught.
func (g *Group) mayBeEcho(t *Talk, c *call) bool {
	mine, theirs := g.identity(t), g.identity(c.talk)
	return mine == 0 || mine == theirs || t.claim.isInterrupted
}

// carriesOn reports whether the talk is the rest of a roaming talker's call. It starts with words that have been heard
// already, and would be held back for that. If it was an echo after all, its next lap is caught.
func (g *Group) carriesOn(t *Talk, c *call) bool {
	silentBy := c.talk.stream.lastHeard.Add(brokenOff)
	return c.talk.options.Roams && g.identity(t) != 0 && g.identity(t) == g.identity(c.talk) &&
		t.started.After(silentBy) && (!c.over || c.ended.After(silentBy))
}

// isAnotherLap stops a ring whose laps no longer sound alike, because stalls and catching up bend their timing.
// It takes a member that is known to echo, and lets go of a talk that is too long to be the call come back.
func (g *Group) isAnotherLap(t *Talk, c *call) bool {
	return t.echo.echoedBy == t.member && t.echo.lap >= freeLaps &&
		t.stream.settled-t.stream.first <= c.limit()-c.first+framesIn(g.settings.LoopGuard)
}

func (g *Group) soundsLike(t *Talk, c *call) bool {
	original := c.talk
	if !original.stream.begun() {
		return !c.over
	}
	if t.info.Encrypted || original.info.Encrypted || !t.stream.measure(g.codecs) || !original.stream.measure(g.codecs) {
		// With nothing to listen to, go by the ID of a talk that overlapped the call.
		return g.identity(t) != 0 && g.identity(t) == g.identity(original) && (!c.over || t.started.Before(c.ended))
	}
	heard := stretch{&original.stream.history, max(c.first, original.stream.oldest()), c.limit()}
	if t.stream.lastSpeech() < 0 {
		return t.stream.settled-t.stream.first <= original.stream.firstSpeech(c.first)-c.first+extraSilence
	}
	return g.matches(t, c, heard)
}

func (g *Group) matches(t *Talk, c *call, heard stretch) bool {
	e := &t.echo
	end, window := min(t.stream.lastSpeech()+1+trailingPause, t.stream.settled), matchWindow
	if e.confirmed {
		window = fairEvidence
	}
	part := stretch{&t.stream.history, max(end-window, t.stream.oldest()), end}
	speech := part.speech()
	if speech < minEvidence && !e.confirmed && end == t.stream.settled && !t.stream.hasEnded() {
		return true
	}
	earliest, latest := heard.first-matchWindow, heard.end
	if speech < fairEvidence && !e.confirmed && !t.claim.isInterrupted {
		inStep := c.first + part.first - t.stream.first
		earliest, latest = inStep-extraSilence, inStep+clippedStart
	}
	limit := holdDistance
	if t.stream.hasEnded() && !e.confirmed && speech < fairEvidence {
		limit = shortDistance
	} else if t.stream.hasEnded() && !e.confirmed {
		limit = fairDistance
	}
	distance := heard.nearest(part, earliest, latest, e.lap >= freeLaps || g.identity(t) != 0 && g.identity(t) == g.identity(c.talk))
	if distance > limit {
		return false
	}
	if speech >= fairEvidence {
		e.echoedBy, c.talk.echo.echoedBy = t.member, t.member
	}
	if e.matched = end; speech >= proof && distance <= fairDistance {
		e.original = c
		g.confirmEcho(t)
	}
	return true
}

func (g *Group) confirmEcho(t *Talk) {
	if !t.echo.confirmed {
		t.echo.confirmed = true
		if t.member.options.Monitors != "" {
			return // it is meant to hear the group's audio
		}
		g.counters.loops.Add(1)
		g.observer.LoopStopped(t.report(), t.echo.original.report())
	}
}

// skipEcho starts a new talker's call at the last pause before the talk stopped matching, if there is one.
func (g *Group) skipEcho(t *Talk) {
	for n := t.echo.matched; n > t.claim.unplayed; n-- {
		if t.stream.isPause(n) && t.stream.isPause(n-1) {
			g.giveUp(t, t.stream.firstSpeech(n)-leadIn, DropLoop)
			return
		}
	}
}
