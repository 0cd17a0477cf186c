package bridge

import (
	"cmp"
	"time"
)

// Revoke takes the floor from a talk, or its place in the queue, and does not give it back. It asks no questions
// of rank: see [CallReport.YieldsTo].
func (g *Group) Revoke(id TalkID, now time.Time) {
	g.lock(now)
	defer g.mu.Unlock()
	for _, t := range g.talks {
		if _, isMeant := t.frameAt(Position{Talk: id}); isMeant {
			cmp.Or(t.primary, t).revoke(Revoked)
		}
	}
	g.step()
}

func (t *Talk) revoke(reason EndReason) {
	t.lostTo = reason
	t.shutOut(DropRevoked)
}

// YieldsTo reports whether a supervisor of that priority outranks the call.
func (c CallReport) YieldsTo(supervisor Priority) bool {
	return !c.Announcement && !c.Emergency && supervisor > c.Priority
}
