package hub

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/unit/internal/wire"
)

const (
	// A session is kept for so long after its unit was missed, in case the path comes back.
	keepMissed = time.Minute
	// An alarm that is so late shows that the rack was stalled, which is not held against units.
	stall = 100 * time.Millisecond
)

// liveness is what a session knows of the unit's being there.
type liveness struct {
	heardAt, checkedAt, probedAt, excusedAt time.Time
	isMissed                                bool
	// silentSince is when silentPath was left, unless it has been heard since.
	silentSince time.Time
	silentPath  Path
}

func (s *session) hear(a *wire.Arrival, now time.Time) {
	s.heardAt, s.paths[a.Path].heardAt = now, now
	s.paths[a.Path].level = max(a.Level, s.gauge(a.Path).Note(a, s.limits, now))
	if a.Path == s.silentPath {
		s.silentSince = time.Time{}
	}
}

// take follows the unit's state.
func (s *session) take(m *wire.Heartbeat, now time.Time) {
	before := s.said
	isNew := m.Serial > before.Serial
	if m.Serial < before.Serial || !isNew && !s.isMissed && !s.isUntold || !s.changes.Take(requestRate, requestBurst, now) {
		return // the next heartbeat says it again
	}
	s.said, s.isMissed, s.isUntold, s.checkedAt = *m, false, false, time.Time{}
	s.said.Emergency = m.Emergency && s.Emergency
	s.noteWarnings(m.State, now)
	if path := m.State.Path; path != wire.NoPath && path != s.active {
		if path > s.active {
			s.silentPath, s.silentSince = s.active, now
		}
		s.active = path
		s.out.Lock()
		s.line.Use(path, now)
		s.out.Unlock()
	}
	if !s.said.Emergency {
		s.stopOverhearing(now)
	}
	var unheard map[bridge.GroupID]bridge.Position
	if m.State.Cause == wire.OnData {
		for _, seat := range s.seats {
			seat.listen(now)
		}
	} else {
		s.pauseTalk(now)
		unheard = s.mute(now)
		for _, seat := range s.seats {
			seat.forget()
		}
	}
	s.tell(m.State, unheard)
}

func (s *session) tell(state State, unheard map[bridge.GroupID]bridge.Position) {
	if s.said.State.Cause == wire.Standby {
		s.hub.Host.SignedOff(&s.Account)
		return
	}
	s.hub.Host.Changed(&s.Account, Status{
		State: state, Emergency: s.said.Emergency, Session: uint32(s.line.Session), Address: s.address(), Groups: s.settings.Groups,
		MAC: s.asked.MAC, IMEI: s.asked.IMEI, Radios: s.radios, Limits: s.asked.Limits, OpenMicrophone: s.asked.OpenMicrophone, Unheard: unheard,
	})
}

// miss ends the unit's talk first, so that a leg which comes up for it does not play it its own words.
func (s *session) miss(now time.Time) {
	s.isMissed, s.silentPath, s.silentSince = true, s.active, now
	s.pauseTalk(now)
	s.hangUp(wire.Unreachable, now)
	unheard := s.mute(now)
	s.tell(State{Path: wire.NoPath, Fallback: s.said.State.Fallback, Cause: wire.Missed}, unheard)
	if recorder, ok := s.hub.Host.(SilenceRecorder); ok {
		for group := range unheard {
			if s.absenceFrom(group) == bridge.MissOffData {
				recorder.FellSilent(&s.Account, group, s.heardAt, now)
			}
		}
	}
}

// A SilenceRecorder is a Host that wants to be told of a unit that was missed while it was sent a talk group's calls,
// and has no fallback to hear them by.
type SilenceRecorder interface {
	FellSilent(a *Account, group bridge.GroupID, lastHeard, noticed time.Time)
}

func (s *session) wake(at time.Time) {
	s.out.Lock()
	defer s.out.Unlock()
	s.wakeLocked(at)
}

func (s *session) wakeLocked(at time.Time) {
	if s.alarmAt.IsZero() || at.Before(s.alarmAt) {
		s.alarmAt = at
		s.alarm.Set(at)
	}
}

func (s *session) ring(time.Time) {
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	now := time.Now()
	s.out.Lock()
	if !s.alarmAt.IsZero() && now.Sub(s.alarmAt) > stall && !s.excusedAt.After(s.heardAt) {
		s.excusedAt = now
	}
	s.alarmAt = time.Time{}
	s.out.Unlock()
	switch {
	case s.isClosed:
	case s.asked == nil:
		s.close(now)
	default:
		s.review(now)
	}
}

func latest(times ...time.Time) (last time.Time) {
	for _, t := range times {
		if t.After(last) {
			last = t
		}
	}
	return last
}

// isDue has the session woken at a time that has not come yet.
func (s *session) isDue(at, now time.Time) bool {
	if now.Before(at) {
		s.wake(at)
	}
	return !now.Before(at)
}

// review does all that is due.
func (s *session) review(now time.Time) {
	s.reviewOutages(now)
	if s.overheard != nil && s.isDue(s.overheard.until, now) {
		s.stopOverhearing(now)
	}
	if !s.isMissed && s.isOverdue(now) {
		s.miss(now)
		s.wake(now.Add(outageAfter))
	}
	s.show()
	s.out.Lock()
	overflowed := s.line.Overflowed
	s.hub.Monitor.Repair(link.RepairServed, s.line.Repeats*s.asked.Frames)
	s.line.Repeats = 0
	s.out.Unlock()
	if overflowed || s.isMissed && s.isDue(s.heardAt.Add(keepMissed), now) {
		s.dismiss(now)
	}
}

// isOverdue expects quick heartbeats only of a unit that is in a call, or has been sent voice.
func (s *session) isOverdue(now time.Time) bool {
	timers, slack := s.asked.Timers, s.gauge(s.active).Slack()
	s.out.Lock()
	defer s.out.Unlock()
	if at := s.line.Resend(2*timers.Quick+slack, now); !at.IsZero() {
		s.wakeLocked(at)
	}
	since, voice := s.line.Waiting()
	isBusy := !voice.IsZero() || s.talk != nil && s.talk.inGroup != nil
	retry, patience := timers.Pace(isBusy, s.paths[s.active].level)
	switch {
	case isBusy:
		since = voice
	case since.IsZero() && s.checkedAt.IsZero():
		since = s.heardAt.Add(timers.Idle)
	default:
		since = latest(since, s.checkedAt)
	}
	// The unit may not know that its path is dead, or that anything is going on.
	probeAt := latest(latest(since, s.paths[s.active].heardAt).Add(retry+slack), s.probedAt.Add(retry))
	if s.checkedAt.After(s.probedAt) || !now.Before(probeAt) {
		s.probedAt, probeAt = now, now.Add(retry)
		for path := range wire.NoPath {
			s.line.Signal(path, &wire.Ack{}, true, now)
		}
	}
	deadline := latest(since, s.heardAt, s.excusedAt).Add(retry + patience + slack)
	if s.wakeLocked(probeAt); now.Before(deadline) {
		s.wakeLocked(deadline)
	}
	return !now.Before(deadline)
}
