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

func (m *Member) priorityOf(radio RadioID) Priority {
	for _, p := range m.group.settings.Priorities {
		if p.First <= radio && radio <= p.Last && radio != 0 {
			return p.Priority
		}
	}
	return m.options.Priority
}

// fillQueue takes in the talks that have just been kept out, while there is room. For an emergency behind an
// announcement there always is.
func (g *Group) fillQueue() {
	room := g.settings.Queue
	for _, t := range g.talks {
		if t.claim.isQueued() && !g.wantsFloor(t) {
			t.claim.dequeue()
		} else if t.claim.isQueued() {
			room--
		}
	}
	for _, t := range g.talks {
		switch {
		case t.claim.isQueued(), t.claim.isInterrupted && !t.info.Emergency, !g.wantsFloor(t), !g.isBlocked(t):
		case room > 0 && !t.claim.isRefused(), t.info.Emergency && g.isAnnouncing():
			t.claim.enqueue(g.now)
			room--
		default:
			t.claim.refuse()
		}
	}
}

// manageQueue fills the queue, and turns away those that have waited too long or found no room.
func (g *Group) manageQueue(next *deadline) {
	g.fillQueue()
	for _, t := range g.talks {
		if t.claim.isQueued() && !t.info.Emergency {
			if expiry := t.claim.queuedAt.Add(MaxQueueTime); g.now.Before(expiry) {
				next.add(expiry)
			} else {
				t.claim.refuse()
				g.giveUp(t, t.stream.settled, DropNoFloor)
			}
		}
		// Only the rack that was asked says no, since another may see the floor a moment later or earlier.
		if t.claim.isRefused() && t.options.Explicit && t.origin == "" && !t.claim.isBanned() {
			t.claim.impose(banDismissed)
		}
	}
}

// queuePosition counts from 1.
func (g *Group) queuePosition(t *Talk) int {
	position, own := 1, slices.Index(g.talks, t)
	for i, other := range g.talks {
		if other.claim.isQueued() && (other.rank() > t.rank() || other.rank() == t.rank() && i < own) {
			position++
		}
	}
	return position
}
