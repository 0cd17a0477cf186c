package bridge

import "time"

// An Addressee is who alone hears a member's talks, as with a parrot or a test call. The zero Addressee is everybody.
// Such a talk is the rack's own: no list of radios bars it, and it is never taken for a steady noise.
type Addressee struct {
	// Member is a name. If that member hears the call, CallInfo.Only is the talk's sender.
	Member string
	// Leg, if not empty, adds the members that have it.
	Leg string
}

func (t *Talk) isAddressed() bool { return t.member.options.To != Addressee{} }

// addresses reports whether the talk is meant for the member. One on standby hears only what names it.
func (t *Talk) addresses(m *Member) bool {
	to := t.member.options.To
	if !t.isAddressed() {
		return !m.sharesLeg(t.member)
	}
	return m.options.Name == to.Member || to.Leg != "" && m.options.Leg == to.Leg
}

// isFor reports whether a member is played the call, which is not part of a mix.
func (c *call) isFor(m *Member) bool {
	if m.standby {
		return c.talk.isAddressed() && c.talk.member.options.To.Member == m.options.Name
	}
	_, isRepeated := c.repeatedSender(m)
	return !c.shared && (isRepeated || c.talk.addresses(m))
}

// ListenOnStandby gives a member on standby a sink for the talks that name it as their [Addressee], until the next
// Listen or Resume. It reports whether the member took the sink, which one that has a sink does not.
func (m *Member) ListenOnStandby(sink Sink, now time.Time) bool {
	fresh := newFeed(m, sink, sink.Output())
	g := m.group
	g.lock(now)
	defer g.mu.Unlock()
	if m.standby && !m.left && m.feed == nil {
		m.feed = fresh
	}
	return m.feed == fresh
}
