package issi

import (
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/roipd/roipd/bridge"
)

// A registration is ours with a group's home.
type registration struct {
	dialog dialog
	// pending is the REGISTER that awaits its answer.
	pending      *transaction
	isRegistered bool
	// due is when to register next, and renewBy when that can no longer be put off.
	due, renewBy time.Time
	// failure is why the last try failed, or empty.
	failure string
	miss    bridge.Miss
}

// reviewRegistration registers when that is due. A session that is heard shows as much as an answer would.
func (g *group) reviewRegistration(now time.Time) {
	reg, refresh := &g.registration, g.module.settings.Refresh
	if g.home == nil || reg.pending != nil || g.module.name == replayName {
		return
	}
	reg.due = earliest(reg.due, now.Add(refresh))
	if s := g.sessionWith(g.home); s != nil && reg.isRegistered && reg.failure == "" && s.heard.Add(refresh).After(reg.due) {
		reg.due = earliest(s.heard.Add(refresh), reg.renewBy)
	}
	if now.Before(reg.due) {
		g.alarm.Set(reg.due)
		return
	}
	if reg.dialog.callID == "" {
		reg.dialog = newDialog(g.module.name, g.homeName, g.name)
	}
	reg.pending = g.sendRegister(usualBinding, now, g.registered)
}

func (g *group) sendRegister(expires time.Duration, now time.Time, done func(*message, time.Time)) *transaction {
	d := &g.registration.dialog
	headers := []string{d.contact(), acceptHeader, fmt.Sprint("Expires: ", int(expires.Seconds()))}
	return g.home.request(d, sip.REGISTER, "sip:"+g.homeName.host(), content{headers: headers}, now, done)
}

// longestRefusedGap is the longest wait before a registration that was refused is tried again.
const longestRefusedGap = 7 * time.Second

func (g *group) registered(answer *message, now time.Time) {
	m, reg := g.module, &g.registration
	reg.pending = nil
	switch {
	case answer == nil:
		reg.due = now
		g.failToRegister(bridge.MissNoPeer, fmt.Sprintf("RFSS %s does not answer at %s", g.homeName, g.home.addr))
	case answer.status >= firstRefusal:
		reg.isRegistered, reg.due = false, now.Add(longestRefusedGap)
		g.home.removeGroup(g.name.id, now)
		g.failToRegister(bridge.MissDenied, fmt.Sprintf("RFSS %s refuses group %d: %s", g.homeName, g.name.id, answer.words))
	default:
		granted := usualBinding
		if answer.expires >= 0 {
			granted = max(answer.expires, time.Second)
		}
		if !reg.isRegistered || reg.failure != "" {
			m.env.Monitor.Log.Info("a group is registered with its home", "rfss", g.homeName, "tg", g.name.id)
			m.whyDown.Store(new(unregistered))
			m.woken = append(m.woken, g.leg.Member)
		}
		reg.isRegistered, reg.failure = true, ""
		reg.due, reg.renewBy = now.Add(granted/2), now.Add(granted/2)
		g.home.addGroup(g.name.id, true, now)
	}
	g.reviewRegistration(now)
}

func (g *group) failToRegister(miss bridge.Miss, failure string) {
	if failure != g.registration.failure {
		g.module.env.Monitor.Log.Warn("a group cannot be registered with its home", "tg", g.name.id, "reason", failure)
	}
	g.registration.failure, g.registration.miss = failure, miss
	g.module.whyDown.Store(&failure)
}

// registerAgain is for a home that has forgotten us.
func (g *group) registerAgain(now time.Time) {
	g.registration.isRegistered, g.registration.due = false, now
	g.reviewRegistration(now)
}

func (g *group) unregister(now time.Time) {
	if g.home == nil {
		return
	}
	g.registration.pending.abandon(now)
	if g.registration.isRegistered && g.module.name != replayName {
		g.sendRegister(0, now, ignoreAnswer)
	}
	g.home.removeGroup(g.name.id, now)
	g.registration = registration{}
}
