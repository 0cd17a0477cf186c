package bridge

import (
	"cmp"
	"slices"
	"time"
)

// Standing is where a talk stands with the floor.
type Standing uint8

// A talk that is not explicit may be granted the floor again after it was denied or withdrawn.
const (
	Undecided Standing = iota
	Granted
	Queued
	Denied
	Withdrawn // it had the floor, and lost it against its will
)

// Denial says why a talk does not get the floor.
type Denial uint8

// The kinds of denial.
const (
	DeniedBusy         Denial = iota // somebody else has it
	DeniedQueueFull                  // likewise, and there is no room in the queue
	DeniedAnnouncement               // an announcement has it
	DeniedBarred                     // the radio may not talk
	DeniedOverload                   // the rack has no room for another call
)

// A Verdict is what a talker is told.
type Verdict struct {
	Standing Standing
	Priority Priority
	// TimeLimit is set when Granted, Position (from 1) when Queued, Denial when Denied, and Reason when Withdrawn.
	TimeLimit time.Duration
	Position  int
	Denial    Denial
	Reason    EndReason
}

func (g *Group) verdict(t *Talk) Verdict {
	c := &t.claim
	v := Verdict{Priority: c.priority}
	switch {
	case c.isHolding():
		v.Standing, v.TimeLimit = Granted, c.call.timeLimit.Sub(c.call.started)
	case c.isQueued():
		v.Standing, v.Position = Queued, g.queuePosition(t)
	case c.lostTo != Released:
		v.Standing, v.Reason = Withdrawn, c.lostTo
	case c.ban == banBarred:
		v.Standing, v.Denial = Denied, DeniedBarred
	case c.ban == banOverload:
		v.Standing, v.Denial = Denied, DeniedOverload
	case c.isRefused() && g.isAnnouncing():
		v.Standing, v.Denial = Denied, DeniedAnnouncement
	case c.isRefused() && g.settings.Queue > 0:
		v.Standing, v.Denial = Denied, DeniedQueueFull
	case c.isRefused() || c.isBanned():
		v.Standing = Denied
	}
	return v
}

// tell passes on a change of the talk's standing. An explicit talk is over once it has been told no.
func (g *Group) tell(t *Talk) {
	primary := t.primary()
	if t.options.Told != nil {
		if v := g.verdict(primary); v.Standing != Undecided && v != t.told && (v.Standing != Denied || t.told.Standing != Denied) {
			t.told = v
			t.options.Told(v, g.now)
		}
	}
	if t.options.Explicit && primary.claim.isBanned() && !t.stream.hasEnded() {
		t.finish(cmp.Or(primary.claim.lostTo, Refused))
		t.mirror.sendFrames(&t.copy)
	}
}

// Floor is who has the floor of a group.
type Floor struct {
	// Holders is empty when the floor is idle, and is in the order of granting.
	Holders []CallReport
	// Talkers is how many may hold it at once.
	Talkers int
	// Queues says that requests may wait their turn.
	Queues bool
	// AwaitsListeners means that an announcement's audio is held until listeners [Member.Acknowledge] it.
	AwaitsListeners bool
}

// A Watcher is told of every change of the floor, under the group's lock. It may keep what it is given.
type Watcher func(floor Floor, now time.Time)

// Watch tells a watcher the present state of the floor, and then its changes.
func (m *Member) Watch(watcher Watcher, now time.Time) {
	g := m.group
	g.lock(now)
	defer g.mu.Unlock()
	m.watcher = watcher
	watcher(g.floor(), g.now)
}

func (g *Group) floor() Floor {
	floor := Floor{Talkers: g.settings.Talkers, Queues: g.settings.Queue > 0}
	for _, c := range g.holders {
		floor.Holders, floor.AwaitsListeners = append(floor.Holders, c.report()), c.isHeld()
	}
	return floor
}

// changed notes that a call has started or ended, or that more is known about it.
func (g *Group) changed(c *call) {
	if g.floorChanged = true; g.mirror != nil {
		g.mirror.Floor(c.report(), !c.over)
	}
}

func (g *Group) publish() {
	if !g.floorChanged {
		return
	}
	g.publishTalkers()
	if slices.ContainsFunc(g.members, func(m *Member) bool { return m.watcher != nil }) {
		floor := g.floor()
		for _, m := range g.members {
			if m.watcher != nil {
				m.watcher(floor, g.now)
			}
		}
	}
	g.floorChanged = false
}

// Alarm reports an emergency that comes without a call.
func (m *Member) Alarm(source RadioID, now time.Time) {
	g := m.group
	g.lock(now)
	defer g.mu.Unlock()
	if m.admits(source) && !m.left {
		g.observer.Emergency(CallReport{CallInfo: CallInfo{Source: source, Emergency: true}, Member: m.options.Name, Started: g.now})
	}
}

// raiseAlarm reports an emergency once, whether or not its talk gets the floor.
func (g *Group) raiseAlarm(t *Talk) {
	if t.info.Emergency && !t.hasAlarmed && t.origin == "" && !t.info.SourcePending && t.claim.ban != banBarred && t.echo.own.call == nil {
		t.hasAlarmed = true
		g.observer.Emergency(t.report())
	}
}
