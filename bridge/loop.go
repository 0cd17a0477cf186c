package bridge

import "slices"

// The loop guard keeps the group's own audio off the floor when a peer reflects it or bridges form a ring. IDs
// do not survive an analog hop and bits do not survive a vocoder, so it goes by the sound: a talk that starts
// soon after a call is held back for just as long as it sounds like that call. A real reply is told apart
// within a few frames of its first syllable, and is then heard from its start.
const (
	// A talk is compared by its last matchWindow frames, once minEvidence of them are speech.
	matchWindow FrameNumber = 20
	minEvidence             = 5
	// So much matching speech proves an echo.
	proof = 12
	// A proven echo must sound different for this long before it counts as a new talker.
	changeOfTalker FrameNumber = 30
	// An echo may lead with this much more silence than the call did.
	extraSilence FrameNumber = 25
	// leadIn is the silence kept before the first speech of a talk that was held back.
	leadIn FrameNumber = 10
)

// echoState is what the loop guard knows about a talk.
type echoState struct {
	suspects []*call // calls that the talk may be an echo of
	// follows means that the talk began within a round trip of the start of another sender's call.
	follows bool

	original  *call       // set while the talk is held back
	checked   FrameNumber // the verdict covers the frames before this
	matched   FrameNumber // one past the last frame that matched
	confirmed bool
}

// suspect notes the calls that a new talk could be the echo of.
func (g *Group) suspect(t *Talk) {
	guard := g.settings.LoopGuard
	if guard == 0 {
		return
	}
	t.echo.checked = -1
	for _, c := range g.calls {
		sameSender := t.sharesSender(c.talk)
		// In a ring every lap arrives from the same sender, but the first one came after somebody else's call.
		if sameSender && !c.talk.echo.follows {
			continue
		}
		soon := g.now.Sub(c.started) <= guard
		replayed := !sameSender && g.identity(t) != 0 && g.identity(t) == g.identity(c.talk) &&
			(!c.over || g.now.Sub(c.ended) <= guard)
		if soon || replayed {
			t.echo.suspects = append(t.echo.suspects, c)
			t.echo.follows = t.echo.follows || !sameSender
		}
	}
}

// identity is the talker's own radio ID, or zero.
func (g *Group) identity(t *Talk) RadioID {
	if slices.ContainsFunc(g.members, func(m *Member) bool { return m.options.DefaultSource == t.info.Source }) {
		return 0
	}
	return t.info.Source
}

// withholds reports whether a talk that could have the floor must stay off it for now.
func (g *Group) withholds(t *Talk) bool {
	e := &t.echo
	if len(e.suspects) == 0 {
		return false
	}
	if e.checked != t.settled || t.ended {
		e.checked = t.settled
		wasHeld := e.original != nil
		if e.original = g.findOriginal(t); e.original == nil && wasHeld {
			g.trimSilence(t)
		}
	}
	if e.original != nil && e.confirmed {
		t.giveUp(e.matched, DropLoop)
	}
	return e.original != nil
}

func (g *Group) findOriginal(t *Talk) *call {
	e := &t.echo
	for _, c := range e.suspects {
		if g.mayBeEcho(t, c) && g.soundsLike(t, c) {
			return c
		}
	}
	if e.confirmed && t.lastSpeech() < e.matched+changeOfTalker {
		return e.original
	}
	return nil
}

// mayBeEcho lets a talker with an ID of its own answer at once. If that was a bridge which stamps its own ID on
// what it carries, the next lap has that ID twice and is caught.
func (g *Group) mayBeEcho(t *Talk, c *call) bool {
	mine, theirs := g.identity(t), g.identity(c.talk)
	return mine == 0 || mine == theirs || t.interrupted
}

func (g *Group) soundsLike(t *Talk, c *call) bool {
	e, original := &t.echo, c.talk
	if !original.begun() {
		return !c.over
	}
	if t.info.Encrypted || original.info.Encrypted || !t.measure(g.codecs) || !original.measure(g.codecs) {
		// With nothing to listen to, go by the ID of a talk that overlapped the call.
		e.matched = t.settled
		return g.identity(t) != 0 && g.identity(t) == g.identity(original) && (!c.over || t.started.Before(c.ended))
	}
	end := t.lastSpeech() + 1
	if end == 0 {
		return t.settled-t.first <= original.firstSpeech(c.first)-c.first+extraSilence
	}
	start := max(end-matchWindow, t.oldest())
	speech := t.speechIn(start, end)
	if speech < minEvidence && !e.confirmed && t.settled < end+matchWindow && !t.ended {
		return true
	}
	if !original.resembles(max(c.first, original.oldest()), c.limit(), &t.history, start, end) {
		return false
	}
	e.matched = end
	if speech >= proof {
		e.original = c
		g.confirmEcho(t)
	}
	return true
}

func (g *Group) confirmEcho(t *Talk) {
	if !t.echo.confirmed {
		t.echo.confirmed = true
		g.stats.Loops++
		g.observer.LoopStopped(t.report(), t.echo.original.report())
	}
}

// trimSilence spares a talk that was held back the delay of its leading silence.
func (g *Group) trimSilence(t *Talk) {
	if start := t.firstSpeech(t.unplayed) - leadIn; t.echo.confirmed && start > t.unplayed {
		g.drop(DropLoop, start-t.unplayed)
		t.unplayed = start
	}
}
