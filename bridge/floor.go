package bridge

import (
	"cmp"
	"slices"
	"time"
)

// minRemnant is the least that an interrupted talk must have left to say. Less would only key the radios.
const minRemnant FrameNumber = 6

// call is a talk's time on the floor, or the output of a mixer.
type call struct {
	talk           *Talk
	first          FrameNumber
	started, ended time.Time
	timeLimit      time.Time
	losses
	tape Tape // nil unless it is recorded

	over   bool
	end    FrameNumber // one past the last frame, once over
	reason EndReason

	// shared means that others may hold the floor too, and that listeners hear the call through a mixer.
	shared bool
	mixer  *mixer // whose output it is
	hold
	steadiness

	renditions []*rendition
}

// limit is one past the last frame that may be played now.
func (c *call) limit() FrameNumber {
	switch {
	case c.over:
		return c.end
	case c.isHeld():
		return c.first
	default:
		return c.talk.settled
	}
}

// isCut reports whether listeners should not be left to finish the call.
func (c *call) isCut() bool {
	return c.reason == Preempted || c.reason == Refused || c.reason == Revoked || c.reason == Steady
}

func (c *call) report() CallReport {
	report := c.talk.report()
	report.Started, report.IsSteady = c.started, c.isSteady
	if c.over {
		report.Frames, report.Concealed, report.Reason = int(c.end-c.first)-c.concealed, c.concealed, c.reason
	}
	return report
}

func (t *Talk) holds() bool { return t.call != nil }

// arbitrate ends the calls that are over, and gives the floor to the best talks that may have it.
func (g *Group) arbitrate(next *deadline) {
	for _, t := range g.talks {
		if (!t.shut || t.isTurnedAway()) && t.isBarred() {
			t.shutOut(DropBarred)
		}
		if t.id == g.endorsed {
			cmp.Or(t.primary, t).endorsed = true
		}
		t.raiseAlarm()
	}
	for {
		for i := len(g.holders) - 1; i >= 0; i-- {
			g.review(g.holders[i], next)
		}
		best := g.bestWaiting()
		if best == nil {
			break
		}
		for c := g.obstacle(best); c != nil; c = g.obstacle(best) {
			if c.talk.interrupted = true; c.talk.wasReleased() {
				g.release(c, Released) // it only waited for a twin, so its backlog is still played
			} else {
				g.release(c, Preempted)
			}
		}
		g.grant(best)
	}
	g.manageQueue(next)
	for _, t := range g.talks {
		t.driveRelay(Removed)
		t.tell()
	}
	g.talks = slices.DeleteFunc(g.talks, g.dismiss)
	g.reviewPlace()
	g.publishQueueLength()
	g.publish()
}

func (t *Talk) isBarred() bool { return !t.info.SourcePending && !t.isAdmitted() }

func (g *Group) review(c *call, next *deadline) {
	t := c.talk
	if c.reviewHold(next) && !t.shut {
		return
	}
	g.account(c)
	g.reviewSteadiness(c)
	if t.info.Announcement {
		c.timeLimit = c.started.Add(g.settings.Announce.SafetyLimit)
	}
	switch {
	case t.shut && t.shutReason == DropRevoked:
		g.release(c, cmp.Or(t.lostTo, Revoked))
	case t.isTurnedAway():
		g.release(c, Preempted)
	case t.shut:
		g.release(c, Refused)
	case t.ended:
		g.release(c, t.reason)
	case !g.now.Before(c.timeLimit):
		t.shutOut(DropTimeLimit)
		g.release(c, TimeLimit)
	case g.provesEcho(t):
		t.interrupted = true
		g.release(c, Preempted)
	case c.shared && t.needsFloorAlone():
		g.release(c, Released) // it asks again at once, for all of the floor
	default:
		if next.add(c.timeLimit); t.options.Explicit && !t.begun() && t.lastHeard.Equal(g.now) {
			next.add(g.now.Add(t.options.Timeout))
		}
	}
}

// account makes the newly settled frames part of the call.
func (g *Group) account(c *call) {
	t := c.talk
	if t.unplayed >= t.settled {
		return
	}
	t.driveRelay(Removed)
	g.counters.airtime.Add(int64(t.settled - t.unplayed))
	for ; t.unplayed < t.settled; t.unplayed++ {
		isConcealed := t.isConcealed(t.unplayed)
		if c.note(isConcealed); isConcealed {
			g.counters.concealed.Add(1)
		}
		if c.tape != nil {
			c.record(t.unplayed)
		}
	}
}

// needsFloorAlone is true of announcements, and of voice that cannot be mixed.
func (t *Talk) needsFloorAlone() bool {
	return t.member.group.settings.Talkers == 1 || t.info.Announcement || t.info.Encrypted
}

// obstacle returns the holder that a talk has to outrank, or nil if there is room for it.
func (g *Group) obstacle(t *Talk) *call {
	var lowest, highest *call
	isAlone := t.needsFloorAlone()
	for _, c := range g.holders {
		if lowest == nil || c.talk.rank() <= lowest.talk.rank() {
			lowest = c
		}
		if highest == nil || c.talk.rank() > highest.talk.rank() {
			highest = c
		}
		isAlone = isAlone || !c.shared
	}
	if isAlone {
		return highest
	}
	for _, c := range g.holders {
		if t.takesTurnsWith(c.talk) {
			return c
		}
	}
	if len(g.holders) >= g.settings.Talkers {
		return lowest
	}
	return nil
}

func (t *Talk) takesTurnsWith(other *Talk) bool {
	return t.sharesSender(other) || t.member.options.HalfDuplex && t.member.sharesLeg(other.member)
}

func (g *Group) isBlocked(t *Talk) bool {
	c := g.obstacle(t)
	return c != nil && t.rank() <= c.talk.rank()
}

// bestWaiting returns the talk that should get the floor now, if any. Of equals, the first keyed wins.
func (g *Group) bestWaiting() *Talk {
	var best *Talk
	for _, t := range g.talks {
		if t.wantsFloor() && (best == nil || t.rank() > best.rank()) && !g.isBlocked(t) && !g.withholds(t) {
			best = t
		}
	}
	return best
}

func (t *Talk) wantsFloor() bool {
	switch {
	case t.holds(), t.shut, t.primary != nil, !t.heardSince.IsZero(), t.info.SourcePending && t.isFiltered():
		return false
	case t.info.Unverified && t.member.group.settings.Talkers > 1:
		return false // it may turn out not to be mixable
	case t.interrupted:
		return t.settled-t.unplayed >= minRemnant
	default:
		return !t.ended || t.settled > t.unplayed
	}
}

// overrule is called when a holder of the floor is heard: what those whom it keeps out said until now is lost,
// unless they are in the queue. What they say after its last frame is kept, so a reply loses nothing while a
// silent holder is timing out.
func (g *Group) overrule(holder *call) {
	if len(g.talks) == len(g.holders) {
		return
	}
	g.fillQueue()
	for _, t := range g.talks {
		// A sender does not talk over itself: its next call waits while the last one is being repaired.
		if t.holds() || t.sharesSender(holder.talk) || t.primary != nil || t.shut || !t.begun() || !g.isBlocked(t) {
			continue
		}
		if reason := g.watchEcho(t, holder); !t.isQueued() || reason == DropLoop {
			t.queuedAt = time.Time{}
			t.giveUp(t.settled, reason)
		}
	}
}

func (t *Talk) sharesSender(other *Talk) bool {
	return t.member == other.member && t.options.Sender == other.options.Sender
}

// dismiss reports whether the group is done with a talk.
func (g *Group) dismiss(t *Talk) bool {
	switch {
	case t.holds():
		return false
	case t.primary != nil:
		return t.ended && (t.primary.ended || t.primary.settled >= t.settled+t.offset || !t.placed)
	case t.isTurnedAway() && !t.ended:
		if stale := t.settled - lateNews; stale > t.unplayed {
			t.giveUp(stale, DropOverload)
		}
	case t.shut:
		t.giveUp(t.settled, t.shutReason)
	case !t.ended, t.wantsFloor() && g.isBlocked(t):
		return false
	case t.echo.original != nil:
		g.confirmEcho(t)
		t.giveUp(t.settled, DropLoop)
	default:
		t.giveUp(t.settled, DropNoFloor)
	}
	if t.ended {
		t.echo.suspects, t.echo.original = nil, nil
	}
	return t.ended
}

func (g *Group) grant(t *Talk) {
	if t.echo.original = nil; !t.joinsOthers() || t.echo.confirmed {
		t.echo.suspects = nil
	}
	if t.unplayed < t.oldest() {
		t.giveUp(t.oldest(), DropNoFloor)
	}
	if t.options.Explicit {
		t.lastHeard = g.now // it has had no cause to speak
		for _, twin := range t.twins {
			twin.lastHeard = g.now
		}
	}
	c := &call{talk: t, first: t.unplayed, started: g.now, timeLimit: g.now.Add(g.settings.TimeLimit), shared: !t.needsFloorAlone()}
	t.call, t.queuedAt, t.lostTo, t.refused = c, time.Time{}, Released, false
	g.holders, g.calls = append(g.holders, c), append(g.calls, c)
	g.counters.calls.Add(1)
	if t.grants++; g.recorder != nil {
		c.tape = g.recorder.Record(t.format)
	}
	c.startHold()
	if t.ended {
		t.tell() // now, since it is released in this same step
	}
	g.observer.CallStarted(c.report())
	g.changed(c)
	t.driveRelay(Removed)
	if c.shared {
		g.mixIn(c)
	}
	for _, m := range g.members {
		if !c.shared && m.feed != nil && !m.sharesLeg(t.member) {
			m.feed.enqueue(c, c.first)
		}
	}
	if t.begun() {
		g.overrule(c)
	}
}

func (g *Group) release(c *call, reason EndReason) {
	g.account(c)
	g.holders = slices.DeleteFunc(g.holders, func(other *call) bool { return other == c })
	c.over, c.end, c.reason, c.ended = true, c.talk.settled, reason, g.now
	c.talk.call, c.talk.lostTo = nil, reason
	if c.talk.options.Explicit && !c.talk.ended && reason != Released {
		c.talk.shutOut(DropNoFloor) // it has to ask again
	}
	g.counters.ended[reason].Add(1)
	for _, t := range g.talks {
		if t == c.talk || t.primary == c.talk {
			t.driveRelay(reason)
		}
	}
	g.changed(c)
	g.observer.CallEnded(c.summary())
}
