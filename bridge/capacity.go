package bridge

import (
	"slices"
	"time"
)

// lateNews is how much a talk that was turned away keeps, since its link may yet learn that it is an emergency.
const lateNews FrameNumber = 25

// Capacity is shared by the groups of a rack, each of which takes one place in it while somebody talks there. It is
// called under the group's lock.
type Capacity interface {
	// Enter reports whether the group gets a place for a talk. An urgent one always does.
	Enter(group Shedder, priority Priority, isUrgent bool, now time.Time) bool
	Leave(group Shedder, now time.Time)
}

// A Shedder is a group, as its capacity knows it.
type Shedder interface {
	Shed(spare Priority, now time.Time) bool
}

// Shed pre-empts the group's talks to give up its place, unless one of them is urgent or has the priority to spare. It
// reports whether it did.
func (g *Group) Shed(spare Priority, now time.Time) bool {
	g.lock(now)
	defer g.mu.Unlock()
	isSpared := func(t *Talk) bool { return !t.claim.isBanned() && (t.isUrgent() || t.claim.priority >= spare) }
	if !g.hasPlace || slices.ContainsFunc(g.talks, isSpared) {
		return false
	}
	for _, t := range g.talks {
		if !t.claim.isBanned() {
			t.claim.impose(banOverload)
			t.mirror.end(Preempted)
		}
	}
	g.step()
	return true
}

// seekRoom turns a talk away if the rack is full, or lets in one that was. Only the rack that hears a talk decides,
// and it tells the others of none that it has turned away.
func (g *Group) seekRoom(t *Talk) {
	switch {
	case g.capacity == nil, g.hasPlace, t.isBarred():
	case t.copy.isCopy() && t.primary().claim.ban == banOverload && !t.isUrgent():
		t.claim.impose(banOverload)
		return
	default:
		g.hasPlace = g.capacity.Enter(g, t.claim.priority, t.isUrgent(), g.now)
		if !g.hasPlace {
			t.claim.impose(banOverload)
			return
		}
	}
	t.claim.lift(banOverload)
	if t.origin == "" && g.mirror != nil && t.copy.vote == nil {
		t.stream.forgetMirroring()
		t.mirror = mirroring{to: g.mirror.Talk(t.id, t.member.options, t.options), next: t.claim.unplayed}
		t.mirror.describe(&t.info, &t.options)
	}
}

// reviewPlace keeps the group's place for as long as a talk may have the floor.
func (g *Group) reviewPlace() {
	if g.capacity == nil {
		return
	}
	needsPlace := slices.ContainsFunc(g.talks, func(t *Talk) bool { return !t.claim.isBanned() && !t.copy.isCopy() })
	if needsPlace && !g.hasPlace {
		g.capacity.Enter(g, 0, true, g.now) // a copy has outlived its primary
	} else if !needsPlace && g.hasPlace {
		g.capacity.Leave(g, g.now)
	}
	g.hasPlace = needsPlace
}
