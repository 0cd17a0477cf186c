package issi

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr/internal/drop"
)

const (
	// grantedTime is the longest registration that we grant, so that an RFSS soon registers with a module that has
	// restarted. We keep one for as long as the RFSS asked, up to longestBinding, in case it goes by that.
	grantedTime    = 2 * time.Minute
	longestBinding = 10 * 24 * time.Hour
	usualBinding   = 24 * time.Hour

	// profile says: usable, no announcement group, emergencies pre-empt, so do priorities, clear or encrypted.
	profile = "g-access:1\r\ng-agroup:FFFFFFFFFFFF\r\ng-pri:%d\r\ng-ecap:1\r\ng-eprempt:1\r\ng-rfhangt:0\r\ng-ccsetupT:0\r\n" +
		"g-intmode:1\r\ng-sec:3\r\ng-ic:0\r\ng-icsecstart:0\r\n"
)

// A binding is an RFSS that serves a group of ours.
type binding struct {
	rfss *rfss
	// until is the end of its registration. An RFSS that always gets our calls needs none.
	until    time.Time
	callID   string
	attempts attempts
}

func (g *group) bindingOf(r *rfss) *binding {
	for _, b := range g.bindings {
		if b.rfss == r {
			return b
		}
	}
	return nil
}

func (g *group) isServedBy(r *rfss) bool { return g.bindingOf(r) != nil }

func (g *group) bind(r *rfss, now time.Time) *binding {
	b := g.bindingOf(r)
	if b == nil {
		b = &binding{rfss: r}
		g.bindings = append(g.bindings, b)
		r.addGroup(g.name.id, false, now)
		g.module.env.Monitor.Log.Info("an RFSS serves a group", "rfss", r.name, "tg", g.name.id)
	}
	return b
}

func (m *module) takeRegister(r *rfss, msg *message, now time.Time) *drop.Cause {
	g, fault := m.find(r, msg)
	if fault != nil || !g.isOurs() || r.isReplay() {
		return cmp.Or(fault, faultNoGroup)
	}
	asked := min(msg.expires, longestBinding)
	if asked < 0 {
		asked = usualBinding
	}
	d := dialog{self: m.name, group: g.name}
	r.send(msg.response(accepted, m.name, newToken(), content{
		headers: []string{d.contact(), fmt.Sprint("Expires: ", int(min(asked, grantedTime).Seconds())), "Content-Type: application/x-tia-p25-issi"},
		body:    fmt.Sprintf(profile, m.settings.Priority),
	}))
	if asked > 0 || g.isServedBy(r) {
		b := g.bind(r, now)
		if s := g.sessionWith(r); s != nil && b.callID != msg.callID {
			s.doubt(now) // the RFSS may have restarted
		}
		*b = binding{rfss: r, until: now.Add(asked), callID: msg.callID}
	}
	g.reviewBindings(now)
	if b := g.bindingOf(r); b != nil && slices.ContainsFunc(g.sessions, (*session).isOpen) {
		g.inviteServing(b, g.hasEmergency(), now) // it joins the call that is on
	}
	return nil
}

func (g *group) reviewBindings(now time.Time) {
	m := g.module
	for _, r := range m.systems {
		if r.isAlways {
			g.bind(r, now)
		}
	}
	next := now.Add(longestBinding)
	for _, b := range slices.Clone(g.bindings) {
		switch isListed := m.systems[b.rfss.name] == b.rfss; {
		case isListed && now.Before(b.until):
			next = earliest(next, b.until)
		case !isListed || !b.rfss.isAlways:
			g.unbind(b, now)
		}
	}
	g.alarm.Set(next)
}

func (g *group) unbind(b *binding, now time.Time) {
	if s := g.sessionWith(b.rfss); s != nil {
		s.hangUp(now)
	}
	g.bindings = slices.DeleteFunc(g.bindings, func(other *binding) bool { return other == b })
	b.rfss.removeGroup(g.name.id, now)
	g.module.env.Monitor.Log.Info("an RFSS no longer serves a group", "rfss", b.rfss.name, "tg", g.name.id)
}

func (g *group) hasEmergency() bool {
	return slices.ContainsFunc(g.spurts, func(o *outgoing) bool { return o.options&optionEmergency != 0 })
}

// inviteAll calls the serving RFSSs that are not in the call.
func (g *group) inviteAll(isEmergency bool, now time.Time) {
	for _, b := range g.bindings {
		g.inviteServing(b, isEmergency, now)
	}
}

func (g *group) inviteServing(b *binding, isEmergency bool, now time.Time) {
	if b.attempts.isDue(now) && g.sessionWith(b.rfss) == nil {
		g.invite(b.rfss, &b.attempts, isEmergency, now)
	}
}

// beginSpurt sends one to every serving RFSS. Those that are still being invited get it late, from its start.
func (g *group) beginSpurt(o *outgoing) {
	g.spurts = append(g.spurts, o)
	for _, s := range g.sessions {
		s.enqueue(o, o.first)
	}
}

// advanceSpurts sends what has been added to them, and forgets those that are over.
func (g *group) advanceSpurts(now time.Time) {
	g.spurts = slices.DeleteFunc(g.spurts, func(o *outgoing) bool { return o.isOver })
	if len(g.spurts) > 0 {
		g.inviteAll(g.hasEmergency(), now)
	}
	for _, s := range g.sessions {
		s.pump(now)
	}
}

// servingMiss says why none of the serving RFSSs is sent a spurt now, if so.
func (g *group) servingMiss(o *outgoing, now time.Time) bridge.Miss {
	miss := bridge.MissNoPeer
	for _, b := range g.bindings {
		switch s := g.sessionWith(b.rfss); {
		case !o.isFor(b.rfss), b.rfss.isSilent():
		case s != nil && s.isOpen() && !s.sending.isMuted:
			return ""
		case miss == bridge.MissSetUp:
		case s != nil && s.isOpen():
			miss = bridge.MissMuted
		case b.attempts.isFailing(now):
			miss = b.attempts.miss
		default:
			miss = bridge.MissSetUp
		}
	}
	return miss
}

// answers is the group's verdict on a serving RFSS's talker, as PTT control has it.
var answers = map[bridge.Standing]kind{
	bridge.Granted: kindGrant, bridge.Queued: kindWait, bridge.Denied: kindDeny, bridge.Withdrawn: kindDeny,
}

// arbitrate has the floor's verdicts on a spurt sent to its RFSS, and the spurt repeated to the others.
func (s *session) arbitrate(in *incoming, options *bridge.TalkOptions) {
	m := s.group.module
	options.Explicit = in.isRequested
	options.Told = func(verdict bridge.Verdict, now time.Time) {
		if verdict.Reason == bridge.TimedOut {
			return // voice that comes after all is a new talk
		}
		m.mu.Lock()
		defer m.mu.Unlock()
		in.answer = answers[verdict.Standing]
		in.isDenied.Store(in.answer == kindDeny)
		if in.isRequested || in.answer == kindDeny {
			s.sendAnswer(in, now)
		}
	}
	if s.group.isOurs() {
		in.relay = &relay{group: s.group, spurt: &outgoing{history: &history{}, except: s.rfss.sender}}
		in.relay.describe(in)
		options.Relay = in.relay
	}
}

// answerAgain is for a repeated request, and for voice that comes after a denial.
func (s *session) answerAgain(in *incoming, p *packet, now time.Time) {
	isUnheeded := in.answer == kindDeny && now.Sub(in.answered) >= requestRepeat
	if in.answer != kindRequest && (p.kind == kindRequest || isUnheeded) {
		s.sendAnswer(in, now)
	}
}

func (s *session) sendAnswer(in *incoming, now time.Time) {
	in.answered = now
	s.send(&packet{kind: in.answer, options: serviceOptions(s.group.module.settings.Priority), spurt: in.number})
}
