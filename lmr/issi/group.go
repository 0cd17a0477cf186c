package issi

import (
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/internal/backoff"
	"github.com/roipd/roipd/lmr"
)

// A group is one leg of the module.
type group struct {
	module *module
	leg    lmr.Leg
	name   groupName
	// homeName is the module's own if we are the home.
	homeName rfssName
	sessions []*session
	alarm    bridge.Alarm

	// These are for a group whose home we are: the RFSSs that have registered, and the spurts that they are sent.
	bindings []*binding
	spurts   []*outgoing

	// These are for a group that we serve. home is nil while the config lacks it.
	home         *rfss
	registration registration
	attempts     attempts
}

func (m *module) newGroup(leg lmr.Leg) *group {
	g := &group{module: m, leg: leg, homeName: m.name}
	if leg.Home != "" {
		g.homeName, _ = parseName(leg.Home)
	}
	g.name = groupName{g.homeName.system(), leg.TalkGroup}
	g.alarm = m.newAlarm(g.reconsider)
	return g
}

func (g *group) isOurs() bool { return g.homeName == g.module.name }

// reconsider does what is due, and follows a change of the config.
func (g *group) reconsider(now time.Time) {
	if g.module.groups[g.leg.TalkGroup] != g {
		return
	}
	for _, s := range slices.Clone(g.sessions) {
		if !s.rfss.isReplay() && g.module.systems[s.rfss.name] != s.rfss {
			s.hangUp(now)
		}
	}
	if g.isOurs() {
		g.reviewBindings(now)
		return
	}
	if home := g.module.systems[g.homeName]; home != g.home {
		g.unregister(now)
		g.home = home
	}
	g.reviewRegistration(now)
}

func (g *group) close(now time.Time) {
	g.alarm.Stop()
	for _, s := range slices.Clone(g.sessions) {
		s.hangUp(now)
	}
	g.unregister(now)
	for _, b := range g.bindings {
		b.rfss.removeGroup(g.name.id, now)
	}
	g.bindings, g.home = nil, nil
}

func (g *group) sessionWith(r *rfss) *session {
	for _, s := range g.sessions {
		if s.rfss == r {
			return s
		}
	}
	return nil
}

func (g *group) countReplays() (count int) {
	for _, s := range g.sessions {
		if s.rfss.isReplay() {
			count++
		}
	}
	return count
}

// attempts spaces the tries to get a call through to one RFSS, after it has refused.
type attempts struct {
	failures int
	next     time.Time
	// miss is what the last failure means for a call.
	miss bridge.Miss
}

var attemptGaps = backoff.New(500*time.Millisecond, 4*time.Second)

// forgiveTime without a failure starts the gaps afresh.
const forgiveTime = 5 * time.Second

func (a *attempts) fail(miss bridge.Miss, now time.Time) {
	if now.Sub(a.next) > forgiveTime {
		a.failures = 0
	}
	a.next, a.miss = now.Add(attemptGaps.Doubled(a.failures)), miss
	a.failures++
}

func (a *attempts) isDue(now time.Time) bool { return !now.Before(a.next) }

func (a *attempts) isFailing(now time.Time) bool {
	return a.failures > 0 && now.Sub(a.next) <= forgiveTime
}
