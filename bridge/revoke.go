package bridge

import "time"

// Revoke takes the floor from a talk, or its place in the queue, and does not give it back. It asks no questions
// of rank: see [CallReport.YieldsTo].
func (g *Group) Revoke(id TalkID, now time.Time) {
	g.lock(now)
	defer g.mu.Unlock()
	for _, t := range g.talks {
		if t.copy.answersTo(id) {
			t.primary().claim.revoke(Revoked)
		}
	}
	g.step()
}

// YieldsTo reports whether a supervisor of that priority outranks the call.
func (c CallReport) YieldsTo(supervisor Priority) bool {
	return !c.Announcement && !c.Emergency && supervisor > c.Priority
}
