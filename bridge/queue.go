package bridge

import (
	"slices"
	"time"
)

// MaxQueueTime is how long a talk may wait in the queue. An emergency waits for as long as it takes.
const MaxQueueTime = time.Minute

// RadioPriority gives some radios a priority in the place of their member's.
type RadioPriority struct {
	RadioRange
	Priority Priority
}

func (t *Talk) priority() Priority {
	for _, p := range t.member.group.settings.Priorities {
		if p.First <= t.info.Source && t.info.Source <= p.Last && t.info.Source != 0 {
			return p.Priority
		}
	}
	return t.member.options.Priority
}

// rank orders talks for the floor. An emergency is above every priority, and an announcement above all.
func (t *Talk) rank() int {
	rank := int(t.level) << 1
	switch {
	case t.info.Announcement:
		rank = 1 << 11
	case t.info.Emergency:
		rank += 1 << 9
	}
	if t.endorsed {
		rank++
	}
	return rank
}

func (t *Talk) isQueued() bool { return !t.queuedAt.IsZero() }

// fillQueue takes in the talks that have just been kept out, while there is room. For an emergency there always is.
func (g *Group) fillQueue() {
	room := g.settings.Queue
	for _, t := range g.talks {
		if t.isQueued() && !t.wantsFloor() {
			t.queuedAt = time.Time{}
		} else if t.isQueued() {
			room--
		}
	}
	for _, t := range g.talks {
		if t.isQueued() || t.interrupted && !t.info.Emergency || !t.wantsFloor() || !g.isBlocked(t) {
			continue
		}
		if room > 0 && !t.refused || t.info.Emergency && g.isAnnouncing() {
			t.queuedAt, t.refused = g.now, false
			room--
		} else {
			t.refused = true
		}
	}
}

func (g *Group) manageQueue(next *deadline) {
	g.fillQueue()
	for _, t := range g.talks {
		if expiry := t.queuedAt.Add(MaxQueueTime); t.isQueued() && !t.info.Emergency && g.now.Before(expiry) {
			next.add(expiry)
		} else if t.isQueued() && !t.info.Emergency {
			t.queuedAt, t.refused = time.Time{}, true
			t.giveUp(t.settled, DropNoFloor)
		}
		// Only the rack that was asked says no, since another may see the floor a moment later or earlier.
		if t.refused && !t.isQueued() && !t.holds() && t.options.Explicit && t.origin == "" && !t.shut {
			t.shutOut(DropNoFloor)
		}
	}
}

// position counts from 1.
func (t *Talk) position() int {
	talks := t.member.group.talks
	position, own := 1, slices.Index(talks, t)
	for i, other := range talks {
		if other.isQueued() && (other.rank() > t.rank() || other.rank() == t.rank() && i < own) {
			position++
		}
	}
	return position
}
