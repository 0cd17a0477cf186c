package bridge

import "slices"

// An analog receiver cannot tell a fade from a release: its squelch closes either way. Its release is taken for a
// fade once another receiver of the call has been heard for copyLinger beyond it. What it hears next then joins the
// same call. Until that is known, its next talk waits as any other does, since it may be a quick reply.

// mayFade reports whether the primary's receivers are analog, as far as can be told: their frames have never matched.
// A banned talk takes no receiver back, which could shut out the next talker.
func (c *talkCopy) mayFade() bool {
	return !c.talk.claim.isBanned() && !slices.ContainsFunc(c.copies, func(other *talkCopy) bool { return other.alignment == byContent })
}

// isReleasedBy reports whether receiver, which is the primary or one of its copies, heard a release that was not a fade.
func (c *talkCopy) isReleasedBy(receiver *talkCopy) bool {
	if receiver.stream.isOpen() || receiver.stream.reason != Released {
		return false
	}
	if c.vote != nil {
		return receiver != c && !c.vote.goesOnWithout(receiver)
	}
	fadedBy := receiver.stream.lastOwn.Add(copyLinger)
	return !c.mayFade() || !c.anyReceiver(func(other *talkCopy) bool { return other.stream.lastOwn.After(fadedBy) })
}

// rejoin makes the talk and its copies follow mayRejoin, once the release there has turned out to be a fade.
func (c *talkCopy) rejoin() {
	switch p, claim := c.mayRejoin, &c.talk.claim; {
	case p.stream.hasEnded(), p.isCopy(), c.stream.hasEnded(), c.isCopy(), claim.isBanned(), claim.grants > 0:
		c.mayRejoin = nil
	case p.hasRoomFor(c) && c.mayBeCopyOf(p):
		for _, other := range append(slices.Clone(c.copies), c) {
			other.mayRejoin, other.alignment = nil, unaligned
			other.talk.claim.dequeue()
			other.follow(p)
		}
	}
}
