package hub

import (
	"time"

	"github.com/roipd/roipd/bridge/unit/internal/wire"
)

const (
	// A path that was left has had an outage if nothing comes on it for so long.
	outageAfter = 3 * time.Second
	// A path that was left while it still answered is watched for so long.
	warningLife = 2 * time.Minute
)

// A warning is a path that the unit has left early, and how it was then. That is what an outage which follows has to
// teach: by then the path is idle, and too seldom measured to say anything.
type warning struct {
	at         time.Time // zero if there is none
	conditions Conditions
}

// conditions are the worse of what each end has last measured of a path.
func (s *session) conditions(path Path) Conditions {
	own, theirs := s.gauge(path).Conditions, s.paths[path].heard
	return Conditions{
		Loss: max(own.Loss, theirs.Loss), Jitter: max(own.Jitter, theirs.Jitter),
		RoundTrip: max(own.RoundTrip, theirs.RoundTrip), Excess: max(own.Excess, theirs.Excess),
	}
}

// noteWarnings comes before the session follows the unit to a new state.
func (s *session) noteWarnings(next State, now time.Time) {
	left := &s.paths[s.active].warning
	if left.at.IsZero() && next.Path != wire.NoPath && (next.Path > s.active || next.Cause == wire.Degraded) {
		*left = warning{now, s.conditions(s.active)}
	}
	if next.Path != wire.NoPath && next.Cause == wire.OnData {
		s.paths[next.Path].warning = warning{}
	}
}

func (s *session) reviewOutages(now time.Time) {
	if !s.silentSince.IsZero() && s.isDue(s.silentSince.Add(outageAfter), now) {
		s.silentSince = time.Time{}
		s.reportOutage(s.silentPath)
	}
	for path := range wire.NoPath {
		p := &s.paths[path]
		if p.warning.at.IsZero() {
			continue
		}
		retry, patience := s.asked.Timers.Pace(false, wire.Calm)
		if p.heardAt.Sub(p.warning.at) > warningLife {
			p.warning = warning{}
		} else if path != s.active && s.isDue(p.heardAt.Add(s.asked.Timers.Idle+retry+patience+outageAfter), now) {
			s.reportOutage(path) // on the path in use, the unit is missed instead
		}
	}
}

func (s *session) reportOutage(path Path) {
	before, w := s.conditions(path), &s.paths[path].warning
	if !w.at.IsZero() {
		before = w.conditions
	}
	*w = warning{}
	s.hub.Host.Outage(&s.Account, path, before)
}
