package bridge

import "time"

// An emergency that has to wait for the floor is kept whole: its history grows while it waits. Its call is then
// delayed: frames are let out at the speed of speech, so that it has the floor for as long as it is heard, and no
// listener has a backlog to shorten.

const (
	// MaxEmergencyWait is how much of an emergency is kept while it waits for the floor. Older speech is dropped.
	MaxEmergencyWait = 3 * time.Minute
	// maxLongHistories bounds the talks of a group whose history has grown. Any more keep the usual history.
	maxLongHistories = 8
	// delayedLead is how far a delayed call runs ahead of its clock: the longest burst of a link.
	delayedLead FrameNumber = 3
)

// unplayedFrames counts what the talk has said that is neither played nor given up.
func (t *Talk) unplayedFrames() FrameNumber { return t.stream.settled - t.claim.unplayed }

// keepEmergency keeps half of a waiting emergency's history free. It is the one case in which a frame allocates.
func (g *Group) keepEmergency(t *Talk) {
	s, most := &t.stream, framesIn(MaxEmergencyWait)
	if !t.info.Emergency || !s.begun() || t.copy.isCopy() || t.claim.isBanned() {
		return
	}
	if !t.claim.isHolding() && t.unplayedFrames() > most {
		g.giveUp(t, s.settled-most, DropNoFloor)
	}
	wanted := min(2*t.unplayedFrames(), 2*most)
	if wanted > s.frames.capacity() && (s.hasGrown || g.longHistories() < maxLongHistories) {
		s.grow(min(2*wanted, 2*most))
	}
}

func (g *Group) longHistories() (count int) {
	for _, t := range g.talks {
		if t.stream.hasGrown {
			count++
		}
	}
	return count
}

// mustBeDelayed is asked just before the talk gets the floor.
func (t *Talk) mustBeDelayed() bool {
	return t.info.Emergency && t.unplayedFrames() > 0 && (t.claim.isQueued() || t.stream.hasGrown)
}

// due is one past the last of the talk's frames whose time has come.
func (c *call) due() FrameNumber {
	t := c.talk
	if !c.isDelayed {
		return t.stream.settled
	}
	return min(t.stream.settled, c.first+delayedLead+framesIn(t.group.now.Sub(c.started)))
}

// hasMoreToPlay reports whether a delayed call has frames whose time has not come, and when the next one's does.
func (c *call) hasMoreToPlay(next *deadline) bool {
	due := c.due()
	if due == c.talk.stream.settled {
		return false
	}
	next.add(c.started.Add((due + 1 - c.first - delayedLead).duration()))
	return true
}

// repeatedSender returns the sender behind a member whose talk the member's sink must repeat to the link's other
// radios. A relay cannot do that for a delayed call, since it keeps only a few seconds.
func (c *call) repeatedSender(m *Member) (sender uint64, ok bool) {
	if !c.isDelayed {
		return 0, false
	}
	ok = c.talk.copy.anyReceiver(func(receiver *talkCopy) bool {
		sender = receiver.talk.options.Sender
		return receiver.talk.member == m && receiver.talk.options.Relay != nil
	})
	return sender, ok
}
