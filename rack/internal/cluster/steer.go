package cluster

import (
	"slices"
	"time"

	"github.com/roipd/roipd/rack/internal/place"
)

// Only the rack that serves a leg steers it, and it tells the others before it lets go. Were each to go by its own
// vote, two racks could leave the leg to one another.

const (
	// steerPatience is how long a steered leg may be served by nobody. The news may have missed the rack that it is for.
	steerPatience = 500 * time.Millisecond
	// longestSteering is more than a config may ask for.
	longestSteering = 24 * time.Hour
)

// steering is the module that a leg's answers should go through, if any.
type steering struct {
	module string
	until  time.Time
	// unservedSince is zero while a rack claims the leg.
	unservedSince time.Time
}

// A steeringWish is what the leg's last vote on this rack came to.
type steeringWish struct {
	module string
	hold   time.Duration
}

// Steer is called under the group's lock.
func (m *mirror) Steer(legName, member string, hold time.Duration) {
	g := m.group()
	if g == nil {
		return
	}
	for _, l := range g.legs {
		if l.Name != legName || len(l.Modules) < 2 {
			continue
		}
		wish := &steeringWish{hold: hold}
		if i := slices.Index(l.Members, member); i >= 0 {
			wish.module = l.Modules[i]
		}
		l.wish.Store(wish)
		m.node.agenda.addLeg(l.key())
		m.node.Review()
	}
}

// steered returns the module that the leg should be on, or nil to go by its order of preference.
func (l *leg) steered(current int, now time.Time) *place.Module {
	n, s := l.group.node, &l.steering
	if wish := l.wish.Swap(nil); wish != nil && l.Port.InUse() != "" {
		*s = steering{module: wish.module, until: now.Add(wish.hold)}
		n.broadcast(steerMessage(legKey{l.group.ID, l.Name}, s.module, wish.hold))
	}
	if current != place.None {
		s.unservedSince = time.Time{}
	} else if s.unservedSince.IsZero() {
		s.unservedSince = now
	}
	until := s.until
	if giveUp := s.unservedSince.Add(steerPatience); current == place.None && giveUp.Before(until) {
		until = giveUp
	}
	if !now.Before(until) || !slices.Contains(l.Modules, s.module) {
		*s = steering{}
		return nil
	}
	l.lookAgain(until, now)
	return l.standingOf(s.module)
}

// awaitsTurn is awaitsIdle for a leg that is to be steered. It need not wait while other members finish the call that
// it has heard, since the answer may come before they do.
func (l *leg) awaitsTurn(current int, now time.Time) bool {
	isBusy := l.group.Core.Stats().Talking || l.group.Members[l.Members[current]].IsHearing()
	if isBusy {
		l.lookAgain(now.Add(pendingReturn), now)
	}
	return isBusy
}

func steerMessage(key legKey, module string, hold time.Duration) writer {
	return writer{}.start(kindSteer).number(uint64(key.group)).text(key.leg).text(module).number(uint64(hold.Milliseconds()))
}

// takeSteering needs Node.mu to be held.
func (n *Node) takeSteering(r *reader, now time.Time) {
	s := n.site.Load()
	key, module := n.wholeClaim(s, legKey{r.group(), r.text()}, r.text())
	hold := min(r.duration(), longestSteering)
	if g := s.groups[key.group]; g != nil && g.legStates[key.leg] != nil && !r.broken {
		g.legStates[key.leg].steering = steering{module: module, until: now.Add(hold)}
		n.agenda.addLeg(key)
	}
}
