package bridge

import (
	"slices"
	"time"
)

// An analog receiver cannot tell a fade from a release: its squelch closes either way. Its release is taken for a
// fade once another receiver of the call has been heard for twinLinger beyond it. What it hears next then joins the
// same call. Until that is known, its next talk waits as any other does, since it may be a quick reply.

// anyCopy reports whether test is true of the talk or one of its twins.
func (t *Talk) anyCopy(test func(*Talk) bool) bool {
	return test(t) || slices.ContainsFunc(t.twins, test)
}

// mayFade reports whether the talk's receivers are analog, as far as can be told: their frames have never matched.
// A talk that has lost the floor for good takes no receiver back, which could shut out the next talker.
func (t *Talk) mayFade() bool {
	return !t.shut && !slices.ContainsFunc(t.twins, func(twin *Talk) bool { return twin.aligned })
}

// isReleasedBy reports whether u, which is the talk or one of its twins, has heard a release that was not a fade.
func (t *Talk) isReleasedBy(u *Talk) bool {
	if !u.closed || u.reason != Released {
		return false
	}
	fadedBy := u.lastOwn.Add(twinLinger)
	return !t.mayFade() || !t.anyCopy(func(other *Talk) bool { return other.lastOwn.After(fadedBy) })
}

// rejoin makes the talk a twin once the release that kept it out of a call has turned out to be a fade.
func (t *Talk) rejoin() {
	p := t.mayRejoin
	switch {
	case p == nil:
	case p.ended, p.primary != nil, t.ended, t.shut, t.primary != nil, t.grants > 0:
		t.mayRejoin = nil
	case p.hasRoomFor(t) && t.mayBeTwinOf(p):
		for _, u := range append(slices.Clone(t.twins), t) {
			u.mayRejoin, u.queuedAt, u.placed, u.aligned = nil, time.Time{}, false, false
			u.follow(p)
		}
	}
}
