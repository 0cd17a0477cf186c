package bridge

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"github.com/roipd/roipd/codec"
)

// When two modules of one leg hear the same radio, or two racks the same stream, the later talk becomes the twin
// of the earlier. A twin never has the floor. It supplies the frames that its primary misses, so the call goes on
// when either receiver fails, before anybody knows that it has.
const (
	// Talks that start this close together are taken to start with the same frame.
	sameStart = 100 * time.Millisecond
	// alignReach is how far from where it is expected a frame is looked for in the other talk.
	alignReach FrameNumber = 50
	// A twin whose frames are not the very same, as between analog receivers, is used only once the primary has
	// been silent for switchOver.
	switchOver = 70 * time.Millisecond
	// After one of the two has been released, the other must be heard this often for the call to go on.
	twinLinger = 200 * time.Millisecond
	// maxTwins bounds a talk's twins. Those that are over make room, and a further one counts as DropDuplicate.
	maxTwins = 32
)

// twinning is a talk's part in that.
type twinning struct {
	primary *Talk
	twins   []*Talk
	// lowestForgotten is the lowest ID of the twins that have made room for others, or zero.
	lowestForgotten TalkID
	// lender is the twin whose frames were used last.
	lender *Talk
	// mayRejoin is the talk whose twin this one becomes if a release there turns out to be a fade.
	mayRejoin *Talk
	// offset turns a twin's frame numbers into its primary's: by the clock once placed, by content once aligned.
	offset          FrameNumber
	placed, aligned bool
	// lentEnd is one past the last of its primary's frames that it supplied. It cannot be aligned by those.
	lentEnd FrameNumber
	// outlived means that it was a twin, and that its call is over.
	outlived bool
	// heardSince is set until the talk has been compared with what other receivers have heard since then.
	heardSince time.Time
	// alias is its primary on the rack that hears it.
	alias Position
}

// pair looks for a talk of which t is the twin.
func (g *Group) pair(t *Talk) {
	for _, other := range g.talks {
		switch {
		case other == t, other.primary != nil, !t.mayBeTwinOf(other):
		case other.hasRoomFor(t):
			t.follow(other)
			return
		case t.mayRejoin == nil && len(other.twins) > 0 && other.mayFade() && other.wasReleased():
			t.mayRejoin = other
		}
	}
}

func (t *Talk) follow(primary *Talk) {
	if p := t.primary; p != nil {
		p.twins = slices.DeleteFunc(p.twins, func(twin *Talk) bool { return twin == t })
		if p.lender == t {
			p.lender = nil
		}
	}
	t.primary, t.lentEnd = nil, 0
	switch {
	case primary == nil:
	case len(primary.twins) < maxTwins || primary.forgetTwin():
		t.primary, primary.twins = primary, append(primary.twins, t)
	default:
		t.shutOut(DropDuplicate)
	}
}

// forgetTwin lets go of the oldest twin that is over, and reports whether there was one.
func (t *Talk) forgetTwin() bool {
	i := slices.IndexFunc(t.twins, func(twin *Talk) bool { return twin.ended || twin.primary != t })
	if i < 0 {
		return false
	}
	twin := t.twins[i]
	t.lowestForgotten = min(cmp.Or(t.lowestForgotten, twin.id), twin.id)
	t.twins = slices.Delete(t.twins, i, i+1)
	return true
}

// isSurplus reports whether the talk is a copy of one that had too many twins.
func (t *Talk) isSurplus() bool { return t.shut && t.shutReason == DropDuplicate }

// hasRoomFor reports whether the talk is going on, unreleased, without the receiver of the other.
func (t *Talk) hasRoomFor(other *Talk) bool {
	excludes := func(u *Talk) bool { return t.isReleasedBy(u) || !u.closed && u.sharesReceiver(other) }
	return !t.ended && !t.outlived && !t.anyCopy(excludes)
}

func (t *Talk) sharesReceiver(other *Talk) bool {
	return t.member == other.member && t.origin == other.origin
}

func (t *Talk) mayBeTwinOf(other *Talk) bool {
	sameTalker := t.info.Source == other.info.Source || t.info.SourcePending || other.info.SourcePending
	if t.member == other.member {
		sameTalker = t.options.Sender == other.options.Sender
	}
	return sameTalker && t.format == other.format && t.member.sharesLeg(other.member) && !other.isSurplus() &&
		(!t.sharesReceiver(other) || len(other.twins) > 0)
}

// lend gives the primary what it lacks.
func (t *Talk) lend(next *deadline) {
	p, now := t.primary, t.member.group.now
	goesBySource := t.member != p.member || t.sharesReceiver(p)
	if goesBySource && !t.info.SourcePending && !p.info.SourcePending && t.info.Source != p.info.Source {
		t.follow(nil)
		return // two talkers after all
	}
	if !t.heardSince.IsZero() {
		return
	}
	if p.ended {
		t.outlive()
		return
	}
	if t.settled == t.first {
		return
	}
	p.startAt(t.first)
	t.align()
	t.mirrorAlias()
	if due := t.switchTime(); !t.aligned && now.Before(due) {
		if t.settled+t.offset > p.settled {
			next.add(due)
		}
		return
	}
	if t.settled+t.offset > p.settled {
		p.lender, t.lentEnd = t, t.settled+t.offset
	}
	for n := max(p.settled-t.offset, t.oldest()); n < t.settled; n++ {
		// The primary may yet hear what the twin has given up.
		if kind := t.note(n).kind; kind == Heard || p.closed || now.Sub(p.lastOwn) > switchOver {
			p.borrow(n+t.offset, t.frames.get(n), kind)
		}
	}
	if p.closed || now.Sub(p.lastOwn) > twinLinger {
		p.adopt(t.info)
	}
}

// switchTime is when the receiver in use will have been silent for long enough that this twin takes its place.
// Taking each frame from whichever analog receiver has it first would garble the voice.
func (t *Talk) switchTime() (due time.Time) {
	for _, used := range [...]*Talk{t.primary, t.primary.lender} {
		if used != nil && used != t && !used.closed && used.lastOwn.Add(switchOver).After(due) {
			due = used.lastOwn.Add(switchOver)
		}
	}
	return due
}

// adopt takes what a twin has learnt about the call since the primary's link fell silent.
func (t *Talk) adopt(info CallInfo) {
	if !info.Unverified && !info.SourcePending && (info.Alias != "" || t.info.Alias == "") && info != t.info {
		info.Emergency = info.Emergency || t.info.Emergency
		info.Encrypted = info.Encrypted || t.info.Encrypted
		t.describe(info)
	}
}

// outlive makes a twin whose primary is over a talk of its own, for anything that it has still to say.
func (t *Talk) outlive() {
	p := t.primary
	if t.begun() {
		t.align()
		t.unplayed = max(t.first, p.end-t.offset)
	}
	t.primary, t.interrupted, t.outlived = nil, true, true
	if p.shut {
		t.shutOut(p.shutReason)
	}
}

func (t *Talk) align() {
	p := t.primary
	if !t.placed {
		t.placed, t.offset = true, p.first-t.first
		switch firstOfP := p.note(p.first); {
		case p.end > p.first && t.started.Sub(p.lastHeard) > switchOver:
			t.offset = p.end - t.first // it carries on where the other stopped
		case firstOfP == nil && p.end > p.first, firstOfP != nil && t.lastHeard.Sub(firstOfP.arrived) > sameStart:
			t.offset = p.end + framesIn(t.lastHeard.Sub(p.lastHeard).Round(codec.FrameDuration)) - t.end
		}
	}
	if t.aligned {
		return
	}
	if n, ok := p.find(&t.history, t.settled-1, t.offset); ok && n >= t.lentEnd {
		t.aligned, t.offset = true, n-(t.settled-1)
	} else if n, ok := t.find(&p.history, p.settled-1, -t.offset); ok && p.settled > t.lentEnd {
		t.aligned, t.offset = true, p.settled-1-n
	}
}

func (h *history) isDistinctive(n FrameNumber) bool {
	return h.note(n) != nil && !h.isFilled(n) && !bytes.Equal(h.frames.get(n), h.format.Silence()) &&
		(h.note(n-1) == nil || !bytes.Equal(h.frames.get(n), h.frames.get(n-1)))
}

// find looks for another history's frame n, if that is distinctive, near n+offset.
func (h *history) find(other *history, n, offset FrameNumber) (FrameNumber, bool) {
	if !other.isDistinctive(n) {
		return 0, false
	}
	for distance := range alignReach {
		for _, at := range [...]FrameNumber{n + offset - distance, n + offset + distance} {
			if h.note(at) != nil && bytes.Equal(h.frames.get(at), other.frames.get(n)) {
				return at, true
			}
		}
	}
	return 0, false
}

// borrow takes a frame that has been checked and counted elsewhere.
func (t *Talk) borrow(n FrameNumber, data []byte, kind FrameKind) {
	g := t.member.group
	if n < t.settled || t.note(n) != nil || n >= t.end+t.window() {
		return
	}
	isNewest := n >= t.end
	t.place(n, data).kind = kind
	if t.holds() && isNewest {
		g.overrule(t.call)
	}
}

// wasReleased reports whether one of the talk's receivers has heard the release.
func (t *Talk) wasReleased() bool {
	return t.anyCopy(func(u *Talk) bool { return (u == t || u.ended) && t.isReleasedBy(u) })
}

// reviewTwins ends a talk when one of its receivers has heard the release and the others are not going on.
func (t *Talk) reviewTwins(next *deadline) {
	now := t.member.group.now
	released, listening := t.wasReleased(), !t.closed
	last := t.lastOwn
	for _, twin := range t.twins {
		if listening = listening || !twin.ended; !twin.ended && twin.lastOwn.After(last) {
			last = twin.lastOwn
		}
	}
	switch giveUp := last.Add(twinLinger); {
	case released && (!listening || !now.Before(giveUp)):
		t.finish(Released)
	case released:
		next.add(giveUp)
	case !listening:
		t.finish(t.reason)
	}
}
