package bridge

import (
	"bytes"
	"slices"
	"time"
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
)

// twinning is a talk's part in that.
type twinning struct {
	primary *Talk
	twins   []*Talk
	// offset turns a twin's frame numbers into its primary's: by the clock once placed, by content once aligned.
	offset          FrameNumber
	placed, aligned bool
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
		if other != t && other.primary == nil && other.hasRoomFor(t) && t.mayBeTwinOf(other) {
			t.follow(other)
			return
		}
	}
}

func (t *Talk) follow(primary *Talk) {
	if p := t.primary; p != nil {
		p.twins = slices.DeleteFunc(p.twins, func(twin *Talk) bool { return twin == t })
	}
	if t.primary = primary; primary != nil {
		primary.twins = append(primary.twins, t)
	}
}

// hasRoomFor reports whether the talk is going on, unreleased, without the receiver of the other.
func (t *Talk) hasRoomFor(other *Talk) bool {
	excludes := func(u *Talk) bool { return u.closed && u.reason == Released || !u.closed && u.sharesReceiver(other) }
	return !t.ended && !t.outlived && !excludes(t) && !slices.ContainsFunc(t.twins, excludes)
}

func (t *Talk) sharesReceiver(other *Talk) bool {
	return t.member == other.member && t.origin == other.origin
}

func (t *Talk) mayBeTwinOf(other *Talk) bool {
	sameTalker := t.info.Source == other.info.Source || t.info.SourcePending || other.info.SourcePending
	if t.member == other.member {
		sameTalker = t.options.Sender == other.options.Sender
	}
	return sameTalker && t.format == other.format && t.member.sharesLeg(other.member) && (!t.sharesReceiver(other) || len(other.twins) > 0)
}

// lend gives the primary what it lacks.
func (t *Talk) lend(next *deadline) {
	p, now := t.primary, t.member.group.now
	if !t.info.SourcePending && !p.info.SourcePending && t.member != p.member && t.info.Source != p.info.Source {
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
	if due := p.lastOwn.Add(switchOver); !t.aligned && !p.closed && now.Before(due) {
		if t.settled+t.offset > p.settled {
			next.add(due)
		}
		return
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
			t.offset = p.end + framesIn(t.lastHeard.Sub(p.lastHeard)) - t.end
		}
	}
	if t.aligned {
		return
	}
	if n, ok := p.find(&t.history, t.settled-1, t.offset); ok {
		t.aligned, t.offset = true, n-(t.settled-1)
	} else if n, ok := t.find(&p.history, p.settled-1, -t.offset); ok {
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
	return t.closed && t.reason == Released || slices.ContainsFunc(t.twins, func(twin *Talk) bool { return twin.ended && twin.reason == Released })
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
