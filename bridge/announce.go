package bridge

import (
	"slices"
	"time"
)

// defaultSafetyLimit stands for a zero in AnnouncePolicy.
const defaultSafetyLimit = 10 * time.Minute

// Share is a part of a group's listeners, in per cent. Any share above zero is at least one listener.
type Share uint8

// AnnouncePolicy is the rules for announcements.
type AnnouncePolicy struct {
	// WaitFor is how many of the listeners that are able to acknowledge must do so before the audio starts.
	WaitFor Share
	// Timeout bounds that wait, and is at most half the history.
	Timeout time.Duration
	// SafetyLimit takes the place of the time limit. It is for the transmitters' sake.
	SafetyLimit time.Duration
}

// Listener tells apart those behind one member that are able to acknowledge, from zero up.
type Listener int

// hold is an announcement's wait for its listeners.
type hold struct {
	heldUntil    time.Time // zero unless it is held
	needed       int
	acknowledged []acknowledger
}

type acknowledger struct {
	member   *Member
	listener Listener
}

func (g *Group) isAnnouncing() bool { return len(g.holders) > 0 && g.holders[0].talk.info.Announcement }

func (c *call) isHeld() bool { return !c.heldUntil.IsZero() }

func (c *call) startHold() {
	t, g := c.talk, c.talk.group
	if !t.info.Announcement {
		return
	}
	able := 0
	for _, m := range g.members {
		if !m.sharesLeg(t.member) {
			able += m.options.Acknowledgers
		}
	}
	policy := g.settings.Announce
	if c.needed = (able*int(policy.WaitFor) + 99) / 100; policy.WaitFor == 1 {
		c.needed = min(able, 1)
	}
	if c.needed > 0 {
		c.heldUntil = g.now.Add(min(policy.Timeout, g.settings.History/2))
	}
}

// reviewHold reports whether the call is still held.
func (c *call) reviewHold(next *deadline) bool {
	if g := c.talk.group; c.isHeld() && !g.now.Before(c.heldUntil) {
		c.heldUntil, g.floorChanged = time.Time{}, true
	} else if c.isHeld() {
		next.add(c.heldUntil)
	}
	return c.isHeld()
}

// Acknowledge says that one of the member's listeners is ready for the announcement.
func (m *Member) Acknowledge(listener Listener, now time.Time) {
	g := m.group
	g.lock(now)
	defer g.mu.Unlock()
	if !g.isAnnouncing() || listener < 0 || int(listener) >= m.options.Acknowledgers {
		return
	}
	c, who := g.holders[0], acknowledger{m, listener}
	if !c.isHeld() || m.sharesLeg(c.talk.member) || slices.Contains(c.acknowledged, who) {
		return
	}
	if c.acknowledged = append(c.acknowledged, who); len(c.acknowledged) >= c.needed {
		if c.heldUntil = g.now; g.mirror != nil {
			g.mirror.Proceed(c.talk.id)
		}
		g.step()
	}
}

// Proceed ends the wait of an announcement whose listeners have acknowledged it to another rack.
func (g *Group) Proceed(id TalkID, now time.Time) {
	g.lock(now)
	defer g.mu.Unlock()
	for _, t := range g.talks {
		if t.copy.answersTo(id) {
			if c := t.primary().claim.call; c != nil && c.isHeld() {
				c.heldUntil = g.now
			}
		}
	}
	g.step()
}

// MayAnnounce reports whether any of the member's radios may.
func (m *Member) MayAnnounce() bool {
	m.group.mu.Lock()
	defer m.group.mu.Unlock()
	return m.options.MayAnnounce
}

// MayAnnounceFrom is for a link that relays the talks of the member's radios.
func (m *Member) MayAnnounceFrom(radio RadioID) bool {
	m.group.mu.Lock()
	defer m.group.mu.Unlock()
	return m.mayAnnounce(radio)
}

func (m *Member) mayAnnounce(radio RadioID) bool {
	return m.options.MayAnnounce && RadioFilter{Allow: m.options.Announcers}.Admits(radio)
}
