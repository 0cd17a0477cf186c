package bridge

import (
	"cmp"
	"slices"
	"time"

	"github.com/roipd/roipd/codec"
)

// minRemnant is the least that an interrupted talk must have left to say. Less would only key the radios.
const minRemnant FrameNumber = 6

// call is a talk's time on the floor, or the output of a mixer.
type call struct {
	talk           *Talk
	part           int // how many calls its talk had before
	first          FrameNumber
	started, ended time.Time
	timeLimit      time.Time
	losses
	signal   SignalMeter
	audience audience
	tape     Tape // nil unless it is recorded

	over   bool
	end    FrameNumber // one past the last frame, once over
	reason EndReason

	// shared means that others may hold the floor too, and that listeners hear the call through a mixer.
	shared bool
	mixer  *mixer // whose output it is
	// isDelayed means that it is an emergency which had to wait, and is played that much later.
	isDelayed bool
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
		return c.due()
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

// arbitrate ends the calls that are over, and gives the floor to the best talks that may have it. The states that it
// moves talks through are drawn at floorState.
func (g *Group) arbitrate(next *deadline) {
	for _, t := range g.talks {
		if (!t.claim.isBanned() || t.claim.ban == banOverload) && t.isBarred() {
			t.claim.impose(banBarred)
		}
		if t.member.options.Monitors != "" {
			g.monitor(t, next)
		}
		if t.id == g.endorsed {
			t.primary().claim.endorse()
		}
		g.raiseAlarm(t)
		g.keepEmergency(t)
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
			g.preempt(c)
		}
		g.grant(best)
	}
	g.manageQueue(next)
	if len(g.checks) > 0 {
		g.reviewChecks(next)
	}
	for _, t := range g.talks {
		g.driveRelay(t, Removed)
		g.tell(t)
	}
	g.talks = slices.DeleteFunc(g.talks, g.dismiss)
	g.reviewPlace()
	g.publishQueueLength()
	g.publish()
}

// review takes a holder's new frames into its call, and ends the call if it must.
func (g *Group) review(c *call, next *deadline) {
	t := c.talk
	if c.reviewHold(next) && !t.claim.isBanned() {
		return
	}
	g.account(c)
	g.reviewSteadiness(c)
	if t.info.Announcement {
		c.timeLimit = c.started.Add(g.settings.Announce.SafetyLimit)
	}
	hasMore := c.hasMoreToPlay(next)
	switch {
	case t.claim.ban == banRevoked:
		g.release(c, cmp.Or(t.claim.lostTo, Revoked))
	case t.claim.ban == banOverload:
		g.release(c, Preempted)
	case t.claim.isBanned():
		g.release(c, Refused)
	case t.stream.hasEnded() && !hasMore:
		g.release(c, t.stream.reason)
	case !g.now.Before(c.timeLimit):
		t.claim.impose(banTimeLimit)
		g.release(c, TimeLimit)
	case g.provesEcho(t):
		t.claim.interrupt()
		g.release(c, Preempted)
	case c.shared && g.needsFloorAlone(t):
		g.release(c, Released) // it asks again at once, for all of the floor
	default:
		next.add(c.timeLimit)
		if t.options.Explicit && !t.stream.begun() && t.stream.lastHeard.Equal(g.now) {
			next.add(g.now.Add(t.options.Timeout)) // the grant has just started its timeout
		}
	}
}

// account makes the newly settled frames part of the call.
func (g *Group) account(c *call) {
	t := c.talk
	first, end := t.claim.unplayed, c.due()
	if first >= end {
		return
	}
	g.driveRelay(t, Removed)
	g.counters.airtime.Add(int64(end - first))
	for n := first; n < end; n++ {
		isConcealed := t.stream.isConcealed(n)
		c.note(isConcealed)
		c.noteReception(t.stream.note(n))
		if isConcealed {
			g.counters.concealed.Add(1)
		}
		if c.tape != nil {
			c.record(n)
		}
	}
	t.claim.moveTo(end)
}

// giveUp drops the frames before next from a talk that does not have the floor.
func (g *Group) giveUp(t *Talk, next FrameNumber, reason DropReason) {
	if next > t.claim.unplayed {
		g.drop(reason, next-t.claim.unplayed)
		t.claim.giveUp(next, reason)
	}
	t.claim.interrupt()
}

// needsFloorAlone is true of announcements, and of voice that cannot be mixed.
func (g *Group) needsFloorAlone(t *Talk) bool {
	return g.settings.Talkers == 1 || t.info.Announcement || t.info.Encrypted || t.isAddressed()
}

// obstacle returns the holder that a talk has to outrank, or nil if there is room for it.
func (g *Group) obstacle(t *Talk) *call {
	var lowest, highest *call
	isAlone := g.needsFloorAlone(t)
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

func (g *Group) isBlocked(t *Talk) bool {
	c := g.obstacle(t)
	return c != nil && t.rank() <= c.talk.rank()
}

// bestWaiting returns the talk that should get the floor now, if any. Of equals, the first keyed wins.
func (g *Group) bestWaiting() *Talk {
	var best *Talk
	for _, t := range g.talks {
		if g.wantsFloor(t) && (best == nil || t.rank() > best.rank()) && !g.isBlocked(t) && !g.awaitsReplicas(t) && !g.withholds(t) {
			best = t
		}
	}
	return best
}

// wantsFloor reports whether the talk would get the floor if that were free.
func (g *Group) wantsFloor(t *Talk) bool {
	switch {
	case t.claim.isHolding(), t.claim.isBanned(), t.copy.isCopy(), t.copy.isUncompared(), t.copy.isCandidate():
		return false
	case t.stream.hasEnded() && t.stream.reason == Refused:
		return false
	case t.info.SourcePending && t.member.isFiltered():
		return false // it may turn out to be barred
	case t.info.Unverified && g.settings.Talkers > 1:
		return false // it may turn out not to be mixable
	case t.claim.isInterrupted:
		return t.stream.settled-t.claim.unplayed >= minRemnant
	default:
		return !t.stream.hasEnded() || t.stream.settled > t.claim.unplayed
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
		if t.claim.isHolding() || t.claim.isBanned() || t.copy.isCopy() || t.copy.isCandidate() || !t.stream.begun() || !g.isBlocked(t) {
			continue
		}
		if t.sharesSender(holder.talk) {
			continue // a sender does not talk over itself: its next call waits while the last one is being repaired
		}
		if holder.talk.isBacklogFor(t) {
			continue
		}
		if reason := g.watchEcho(t, holder); !t.claim.isQueued() || reason == DropLoop {
			t.claim.dequeue()
			g.giveUp(t, t.stream.settled, reason)
		}
	}
}

// isBacklogFor reports whether the talk is another rack's, and all that has come of it was said before a later one began.
// Frames that a link has held back are no reason to drop a reply.
func (t *Talk) isBacklogFor(later *Talk) bool {
	said := time.Duration(t.stream.end-t.stream.first) * codec.FrameDuration
	return t.origin != "" && t.started.Add(said).Before(later.started)
}

// dismiss drops the frames that a talk will never play, and reports whether the group is done with it.
func (g *Group) dismiss(t *Talk) bool {
	s := &t.stream
	switch {
	case t.claim.isHolding(), t.copy.awaitsVote():
		return false
	case t.copy.isCopy():
		return t.copy.isSpent()
	case t.claim.ban == banOverload && !s.hasEnded():
		if stale := s.settled - lateNews; stale > t.claim.unplayed {
			g.giveUp(t, stale, DropOverload)
		}
	case t.claim.isBanned():
		g.giveUp(t, s.settled, t.claim.ban.dropReason())
	case !s.hasEnded(), g.wantsFloor(t) && (g.isBlocked(t) || g.awaitsReplicas(t)):
		return false
	case t.echo.original != nil:
		g.confirmEcho(t)
		g.giveUp(t, s.settled, DropLoop)
	default:
		g.giveUp(t, s.settled, DropNoFloor)
	}
	if s.hasEnded() {
		t.echo.suspects, t.echo.original = nil, nil
		g.reportRefusal(t)
	}
	return s.hasEnded()
}

// grant starts a call, from the oldest frame of the talk that is still to be played.
func (g *Group) grant(t *Talk) {
	t.echo.original = nil
	if !g.joinsOthers(t) || t.echo.confirmed {
		t.echo.suspects = nil
	}
	if oldest := t.stream.oldest(); t.claim.unplayed < oldest {
		g.giveUp(t, oldest, DropNoFloor)
	}
	if t.options.Explicit {
		t.stream.lastHeard = g.now // it has had no cause to speak, so its timeout starts here
		for _, other := range t.copy.copies {
			other.stream.lastHeard = g.now
		}
	}
	c := &call{
		talk: t, part: t.claim.grants, first: t.claim.unplayed, losses: losses{unplayed: t.claim.lost},
		started: g.now, timeLimit: g.now.Add(g.settings.TimeLimit), shared: !g.needsFloorAlone(t), isDelayed: t.mustBeDelayed(),
	}
	t.claim.grant(c)
	g.holders = append(g.holders, c)
	g.calls = append(g.calls, c)
	g.counters.calls.Add(1)
	if g.recorder != nil {
		c.tape = g.recorder.Record(t.stream.format)
	}
	c.startHold()
	if t.stream.hasEnded() {
		g.tell(t) // now, since it is released in this same step
	}
	g.observer.CallStarted(c.report())
	g.changed(c)
	g.driveRelay(t, Removed)
	if c.shared {
		g.mixIn(c)
	}
	for _, m := range g.members {
		if m.feed != nil && c.isFor(m) {
			m.feed.enqueue(c, c.first)
		}
	}
	if t.stream.begun() {
		g.overrule(c)
	}
}

// preempt ends a call to make room for a higher one.
func (g *Group) preempt(c *call) {
	c.talk.claim.interrupt()
	if c.talk.copy.wasReleased() {
		g.release(c, Released) // it only waited for a copy, so its backlog is still played
	} else {
		g.release(c, Preempted)
	}
}

// release ends a call. Its talk may go on, and get the floor again.
func (g *Group) release(c *call, reason EndReason) {
	t := c.talk
	g.account(c)
	g.holders = slices.DeleteFunc(g.holders, func(other *call) bool { return other == c })
	c.over, c.end, c.reason, c.ended = true, c.due(), reason, g.now
	if c.hasVoiceLeft() && !t.isAddressed() {
		g.lastCallEnded = g.now
	}
	t.claim.release(reason)
	if t.options.Explicit && !t.stream.hasEnded() && reason != Released {
		t.claim.impose(banDismissed)
	}
	g.counters.ended[reason].Add(1)
	for _, other := range g.talks {
		if other == t || other.primary() == t {
			g.driveRelay(other, reason)
		}
	}
	g.changed(c)
	c.steer()
	report := c.summary()
	g.observer.CallEnded(report)
	c.audience.report = &report
	c.reportDeliveries()
}
