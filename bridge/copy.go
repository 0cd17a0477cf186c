package bridge

import (
	"cmp"
	"slices"
	"time"
)

// When two modules of one leg hear the same radio, or two racks the same stream, the earlier talk is the primary and
// the later one its copy. A copy never has the floor. It supplies the frames that its primary misses, so the call
// goes on when either receiver fails, before anybody knows that it has. A leg that votes has a primary of another
// kind, which vote.go describes.
const (
	// A copy whose frames are not the very same, as between analog receivers, is used only once the receiver in use
	// has been silent for switchOver.
	switchOver = 70 * time.Millisecond
	// After one receiver has heard a release, another must be heard this often for the call to go on.
	copyLinger = 200 * time.Millisecond
	// maxCopies bounds a primary's copies. Those that are over make room, and a further one counts as DropDuplicate.
	maxCopies = 32
)

// A talkCopy is a talk's place among those that several receivers hear of one talker. A talk that only one receiver
// hears is a primary with no copies.
type talkCopy struct {
	talk   *Talk
	stream *stream // the talk's

	// receiver is nil in a voted primary, and candidacy unless the talk is a receiver's on a leg that votes.
	receiver  *receiver
	candidacy *candidacy

	// Of a primary:
	vote      *vote
	receivers receivers
	copies    []*talkCopy
	lender    *talkCopy // the copy whose frames were used last
	// lowestForgotten is the lowest ID of the copies that have made room for others, or zero.
	lowestForgotten TalkID

	// Of a copy:
	primary *talkCopy
	// offset is added to the copy's frame numbers to give the primary's.
	offset    FrameNumber
	alignment alignment
	// lentEnd is one past the last of the primary's frames that this copy supplied. Those say nothing of the offset.
	lentEnd FrameNumber
	// spliced is how long no receiver had heard the talker when this copy carried on after the primary's last frame.
	spliced time.Duration
	// alias is the copy's frame zero in the primary that it has on the rack which hears it.
	alias Position

	// compareSince is set until a new talk has been compared with what other receivers have heard since that time.
	compareSince time.Time
	// mayRejoin becomes the talk's primary if the release that it heard turns out to be a fade.
	mayRejoin *talkCopy
	// hasOutlived means that the talk was a copy until its primary ended.
	hasOutlived bool
}

func (c *talkCopy) isCopy() bool { return c.primary != nil }

func (c *talkCopy) hasCopies() bool { return len(c.copies) > 0 }

func (c *talkCopy) hasLiveCopy() bool {
	return slices.ContainsFunc(c.copies, func(other *talkCopy) bool { return !other.stream.hasEnded() })
}

// anyReceiver reports whether test is true of the primary or of one of its copies.
func (c *talkCopy) anyReceiver(test func(*talkCopy) bool) bool {
	return test(c) || slices.ContainsFunc(c.copies, test)
}

// findPrimary makes a new talk the copy of the first that fits.
func (c *talkCopy) findPrimary(talks []*Talk) {
	for _, t := range talks {
		switch other := &t.copy; {
		case other == c, other.isCopy(), !c.mayBeCopyOf(other):
		case other.hasRoomFor(c):
			c.follow(other)
			return
		case c.mayRejoin == nil && other.hasCopies() && other.mayFade() && other.wasReleased():
			c.mayRejoin = other
		}
	}
}

func (c *talkCopy) mayBeCopyOf(other *talkCopy) bool {
	if c.isCandidate() {
		return c.mayVoteIn(other)
	}
	t, u := c.talk, other.talk
	sameTalker := t.info.Source == u.info.Source || t.info.SourcePending || u.info.SourcePending
	if t.member == u.member {
		sameTalker = t.options.Sender == u.options.Sender
	}
	return sameTalker && c.stream.format == other.stream.format && t.member.sharesLeg(u.member) &&
		other.vote == nil && !other.isCandidate() && u.claim.ban != banSurplus && (!c.sharesReceiver(other) || other.hasCopies())
}

func (c *talkCopy) sharesReceiver(other *talkCopy) bool {
	return c.talk.member == other.talk.member && c.talk.origin == other.talk.origin
}

// hasRoomFor reports whether the primary is going on, unreleased, without the newcomer's receiver.
func (c *talkCopy) hasRoomFor(newcomer *talkCopy) bool {
	excludes := func(other *talkCopy) bool {
		return c.isReleasedBy(other) || other.stream.isOpen() && other.sharesReceiver(newcomer)
	}
	return !c.stream.hasEnded() && !c.hasOutlived && !c.anyReceiver(excludes)
}

// follow makes the talk a copy of primary, or bans it if that has too many.
func (c *talkCopy) follow(primary *talkCopy) {
	c.unfollow()
	if len(primary.copies) >= maxCopies && !primary.forgetCopy() {
		c.talk.claim.impose(banSurplus)
		return
	}
	c.primary = primary
	primary.copies = append(primary.copies, c)
	if primary.receiver != nil {
		primary.receivers.include(primary.receiver)
	}
	c.receiver = primary.receivers.include(c.receiver)
	if primary.vote != nil {
		primary.vote.admit(c)
	}
}

func (c *talkCopy) unfollow() {
	if p := c.primary; p != nil {
		p.copies = slices.DeleteFunc(p.copies, func(other *talkCopy) bool { return other == c })
		if p.lender == c {
			p.lender = nil
		}
		if !p.anyReceiver(func(other *talkCopy) bool { return other.receiver == c.receiver }) && c.receiver.won == 0 {
			p.receivers = slices.DeleteFunc(p.receivers, func(r *receiver) bool { return r == c.receiver })
		}
		c.leaveReceiver()
	}
	c.primary, c.lentEnd = nil, 0
}

// leaveReceiver gives a talk that is no copy any more a count of its own.
func (c *talkCopy) leaveReceiver() {
	r := c.receiver
	c.receiver = &receiver{member: r.member, origin: r.origin, sender: r.sender, peer: r.peer, heard: r.heard}
	for n := c.stream.oldest(); n < c.stream.end; n++ {
		if held := c.stream.note(n); held != nil && held.receiver == r {
			held.receiver = c.receiver
		}
	}
}

// forgetCopy lets go of the oldest copy that is over, and reports whether there was one.
func (c *talkCopy) forgetCopy() bool {
	i := slices.IndexFunc(c.copies, func(other *talkCopy) bool { return other.stream.hasEnded() || other.primary != c })
	if i < 0 {
		return false
	}
	id := c.copies[i].talk.id
	c.lowestForgotten = min(cmp.Or(c.lowestForgotten, id), id)
	c.copies = slices.Delete(c.copies, i, i+1)
	return true
}

// lowestID is the same on every rack, whichever of the talks is the primary there.
func (c *talkCopy) lowestID() TalkID {
	lowest := min(c.talk.id, cmp.Or(c.lowestForgotten, c.talk.id))
	for _, other := range c.copies {
		lowest = min(lowest, other.talk.id)
	}
	return lowest
}

// step keeps a talk in its right place among the others, and gives its primary what that lacks.
func (c *talkCopy) step(next *deadline) {
	if c.isCandidate() {
		c.talk.advance(next)
		if c.isCopy() {
			c.stepCandidate()
		}
		return
	}
	if c.mayRejoin != nil {
		c.rejoin()
	}
	if c.isCopy() || c.isUncompared() {
		c.talk.advance(next)
		c.compare()
	}
	switch {
	case !c.isCopy():
	case c.isAnotherTalker():
		c.unfollow()
	case c.isUncompared():
	case c.primary.stream.hasEnded():
		c.outlive()
	case c.stream.settled > c.stream.first:
		c.lend(next)
	}
}

// isAnotherTalker reports whether radio IDs, which may be learnt late, show that the talk is no copy after all.
func (c *talkCopy) isAnotherTalker() bool {
	t, p := c.talk, c.primary.talk
	goesBySource := t.member != p.member || c.sharesReceiver(c.primary)
	return goesBySource && !t.info.SourcePending && !p.info.SourcePending && t.info.Source != p.info.Source
}

// lend gives the primary the frames that it lacks.
func (c *talkCopy) lend(next *deadline) {
	p, s, now := c.primary, c.stream, c.talk.group.now
	p.talk.startAt(s.first)
	c.align()
	c.mirrorAlias()
	isAhead := s.settled+c.offset > p.stream.settled
	if c.alignment != byContent {
		if due := c.switchTime(); now.Before(due) {
			if isAhead {
				next.add(due)
			}
			return
		}
	}
	if isAhead {
		p.lender, c.lentEnd = c, s.settled+c.offset
	}
	for n := max(p.stream.settled-c.offset, s.oldest()); n < s.settled; n++ {
		// A primary that is still being heard may yet get a frame that the copy has given up.
		if held := s.note(n); held.kind == Heard || p.isSilentFor(switchOver, now) {
			p.talk.borrow(n+c.offset, s.frames.get(n), held.kind, held.quality, c.receiver)
		}
	}
	if p.isSilentFor(copyLinger, now) {
		p.adopt(c.talk.info)
	}
}

// isSilentFor reports whether the talk's own link has given nothing for longer than d, or is done with it.
func (c *talkCopy) isSilentFor(d time.Duration, now time.Time) bool {
	return !c.stream.isOpen() || now.Sub(c.stream.lastOwn) > d
}

// switchTime is when the receiver in use will have been silent for long enough that this copy takes its place.
// Taking each frame from whichever analog receiver has it first would garble the voice.
func (c *talkCopy) switchTime() (due time.Time) {
	for _, used := range [...]*talkCopy{c.primary, c.primary.lender} {
		if used != nil && used != c && used.stream.isOpen() {
			due = latest(due, used.stream.lastOwn.Add(switchOver))
		}
	}
	return due
}

// adopt takes what a copy has learnt about the call since the primary's link fell silent.
func (c *talkCopy) adopt(info CallInfo) {
	known := &c.talk.info
	if !info.Unverified && !info.SourcePending && (info.Alias != "" || known.Alias == "") && info != *known {
		info.Emergency = info.Emergency || known.Emergency
		info.Encrypted = info.Encrypted || known.Encrypted
		c.talk.describe(info)
	}
}

// outlive makes a copy whose primary has ended a talk of its own, for anything that it has still to say.
func (c *talkCopy) outlive() {
	p, claim := c.primary, &c.talk.claim
	if c.stream.begun() {
		if p.vote == nil || c.alignment == unaligned {
			c.align()
		}
		claim.moveTo(max(c.stream.first, p.stream.end-c.offset))
	}
	c.primary, c.hasOutlived = nil, true
	c.leaveReceiver()
	claim.interrupt()
	if p.talk.claim.isBanned() {
		claim.impose(p.talk.claim.ban)
	}
}

// isSpent reports whether a copy has nothing more to give its primary.
func (c *talkCopy) isSpent() bool {
	p := c.primary.stream
	return c.stream.hasEnded() && (p.hasEnded() || p.settled >= c.stream.settled+c.offset || c.alignment == unaligned)
}

// wasReleased reports whether one of the primary's receivers has heard the release.
func (c *talkCopy) wasReleased() bool {
	return c.anyReceiver(func(other *talkCopy) bool { return (other == c || other.stream.hasEnded()) && c.isReleasedBy(other) })
}

// reviewEnd finishes a talk that no receiver hears any more, or that one heard released while the others are silent.
func (c *talkCopy) reviewEnd(next *deadline) {
	if c.vote != nil {
		c.vote.advance(next)
		c.vote.reviewEnd(next)
		return
	}
	isReleased, isHeard := c.wasReleased(), c.stream.isOpen()
	last := c.stream.lastOwn
	for _, other := range c.copies {
		if !other.stream.hasEnded() {
			isHeard = true
			last = latest(last, other.stream.lastOwn)
		}
	}
	switch giveUp := last.Add(copyLinger); {
	case isReleased && (!isHeard || !c.talk.group.now.Before(giveUp)):
		c.talk.finish(Released)
	case isReleased:
		next.add(giveUp)
	case !isHeard:
		c.talk.finish(c.stream.reason)
	}
}
