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
	if !g.hasPlace || slices.ContainsFunc(g.talks, func(t *Talk) bool { return !t.shut && (t.isUrgent() || t.level >= spare) }) {
		return false
	}
	for _, t := range g.talks {
		if t.shut {
			continue
		}
		if t.shutOut(DropOverload); t.mirror != nil {
			t.mirror.End(Preempted)
			t.mirror = nil
		}
	}
	g.step()
	return true
}

// isUrgent is true of another rack's talk too, since all racks must agree on the floor.
func (t *Talk) isUrgent() bool { return t.origin != "" || t.info.Emergency || t.info.Announcement }

func (t *Talk) isTurnedAway() bool { return t.shut && t.shutReason == DropOverload }

// seekRoom turns a talk away if the rack is full, or lets in one that was. Only the rack that hears a talk decides,
// and it tells the others of none that it has turned away.
func (t *Talk) seekRoom() {
	g := t.member.group
	switch {
	case g.capacity == nil, g.hasPlace, t.isBarred():
	case t.primary != nil && t.primary.isTurnedAway() && !t.isUrgent():
		t.shutOut(DropOverload)
		return
	default:
		if g.hasPlace = g.capacity.Enter(g, t.level, t.isUrgent(), g.now); !g.hasPlace {
			t.shutOut(DropOverload)
			return
		}
	}
	if t.shut = false; t.origin == "" && g.mirror != nil {
		t.mirror, t.mirrored = g.mirror.Talk(t.id, t.member.options, t.options), t.unplayed
		t.mirrorInfo()
	}
}

// reviewPlace keeps the group's place for as long as a talk may have the floor.
func (g *Group) reviewPlace() {
	if g.capacity == nil {
		return
	}
	needsPlace := slices.ContainsFunc(g.talks, func(t *Talk) bool { return !t.shut && t.primary == nil })
	if needsPlace && !g.hasPlace {
		g.capacity.Enter(g, 0, true, g.now) // a twin has outlived its primary
	} else if !needsPlace && g.hasPlace {
		g.capacity.Leave(g, g.now)
	}
	g.hasPlace = needsPlace
}
