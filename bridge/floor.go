package bridge

import (
	"cmp"
	"slices"
	"time"
)

// minRemnant is the least that an interrupted talk must have left to say. Less would only key the radios.
const minRemnant FrameNumber = 6

// call is a talk's time on the floor.
type call struct {
	talk           *Talk
	first          FrameNumber
	started, ended time.Time
	timeLimit      time.Time
	concealed      int

	over   bool
	end    FrameNumber // one past the last frame, once over
	reason EndReason

	renditions []*rendition
}

// limit is one past the last frame that may be played now.
func (c *call) limit() FrameNumber {
	if c.over {
		return c.end
	}
	return c.talk.settled
}

func (c *call) report() CallReport {
	report := c.talk.report()
	report.Started = c.started
	if c.over {
		report.Frames, report.Concealed, report.Reason = int(c.end-c.first)-c.concealed, c.concealed, c.reason
	}
	return report
}

func (g *Group) holds(t *Talk) bool { return g.floor != nil && g.floor.talk == t }

// arbitrate ends the call that is over, and gives the floor to the best talk that may have it.
func (g *Group) arbitrate(next *deadline) {
	for _, t := range g.talks {
		if !t.shut && !t.info.SourcePending && !t.isAdmitted() {
			t.shutOut(DropBarred)
		}
		if t.id == g.endorsed {
			cmp.Or(t.primary, t).endorsed = true
		}
	}
	for {
		g.reviewFloor(next)
		best := g.bestWaiting()
		if best == nil {
			break
		}
		if g.floor != nil {
			g.floor.talk.interrupted = true
			g.release(Preempted)
		}
		g.grant(best)
	}
	for _, t := range g.talks {
		t.driveRelay(Removed)
	}
	g.talks = slices.DeleteFunc(g.talks, g.dismiss)
}

func (g *Group) reviewFloor(next *deadline) {
	c := g.floor
	if c == nil {
		return
	}
	g.account(c)
	switch t := c.talk; {
	case t.shut:
		g.release(Refused)
	case t.ended:
		g.release(t.reason)
	case !g.now.Before(c.timeLimit):
		t.shutOut(DropTimeLimit)
		g.release(TimeLimit)
	default:
		next.add(c.timeLimit)
	}
}

// account makes the newly settled frames part of the call.
func (g *Group) account(c *call) {
	t := c.talk
	if t.unplayed >= t.settled {
		return
	}
	t.driveRelay(Removed)
	g.stats.Airtime += (t.settled - t.unplayed).duration()
	for ; t.unplayed < t.settled; t.unplayed++ {
		if t.isConcealed(t.unplayed) {
			c.concealed++
			g.stats.Concealed++
		}
	}
}

// bestWaiting returns the talk that should get the floor now, if any. Of equals, the first keyed wins.
func (g *Group) bestWaiting() *Talk {
	var best *Talk
	toBeat := -1
	if g.floor != nil {
		toBeat = g.floor.talk.rank()
	}
	for _, t := range g.talks {
		if t.rank() > toBeat && t.wantsFloor() && !g.withholds(t) {
			best, toBeat = t, t.rank()
		}
	}
	return best
}

func (t *Talk) wantsFloor() bool {
	switch {
	case t.shut, t.primary != nil, !t.heardSince.IsZero(), t.info.SourcePending && t.isFiltered():
		return false
	case t.interrupted:
		return t.settled-t.unplayed >= minRemnant
	default:
		return !t.ended || t.settled > t.unplayed
	}
}

// overrule is called when the holder of the floor is heard: what the others said until now is lost. What they
// say after the holder's last frame is kept, so a reply loses nothing while a silent holder is timing out.
func (g *Group) overrule() {
	for _, t := range g.talks {
		// A sender does not talk over itself: its next call waits while the last one is being repaired.
		if holder := g.floor.talk; !t.sharesSender(holder) && t.primary == nil && !t.shut && t.begun() && t.rank() <= holder.rank() {
			t.giveUp(t.settled, g.watchEcho(t))
		}
	}
}

func (t *Talk) sharesSender(other *Talk) bool {
	return t.member == other.member && t.options.Sender == other.options.Sender
}

// dismiss reports whether the group is done with a talk.
func (g *Group) dismiss(t *Talk) bool {
	switch {
	case g.holds(t):
		return false
	case t.primary != nil:
		return t.ended && (t.primary.ended || t.primary.settled >= t.settled+t.offset || !t.placed)
	case t.shut:
		t.giveUp(t.settled, t.shutReason)
	case !t.ended, t.wantsFloor() && g.floor != nil && t.rank() <= g.floor.talk.rank():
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
	t.echo.suspects, t.echo.original = nil, nil
	if t.unplayed < t.oldest() {
		t.giveUp(t.oldest(), DropNoFloor)
	}
	c := &call{talk: t, first: t.unplayed, started: g.now, timeLimit: g.now.Add(g.settings.TimeLimit)}
	g.floor = c
	g.calls = append(g.calls, c)
	g.stats.Calls++
	g.observer.CallStarted(c.report())
	if g.mirror != nil {
		g.mirror.Floor(t.id, c.report())
	}
	t.driveRelay(Removed)
	for _, m := range g.members {
		if m.feed != nil && !m.sharesLeg(t.member) {
			m.feed.enqueue(c, c.first)
		}
	}
	if t.begun() {
		g.overrule()
	}
}

func (g *Group) release(reason EndReason) {
	c := g.floor
	g.account(c)
	g.floor = nil
	c.over, c.end, c.reason, c.ended = true, c.talk.settled, reason, g.now
	g.stats.Ended[reason]++
	for _, t := range g.talks {
		t.driveRelay(reason)
	}
	if g.mirror != nil {
		g.mirror.Floor(0, CallReport{})
	}
	g.observer.CallEnded(c.report())
}
