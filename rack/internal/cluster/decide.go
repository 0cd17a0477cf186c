package cluster

import (
	"maps"
	"slices"
	"time"

	"github.com/roipd/roipd/rack/internal/trunk"
)

// pendingReturn is how often a leg that waits for an idle moment looks for one.
const pendingReturn = 100 * time.Millisecond

// decide brings the rack into line with what it knows. Every change ends here. It looks at all talk groups
// only when a rack has come or gone, and otherwise at what is in the agenda.
func (n *Node) decide(now time.Time) {
	var next time.Time
	again := func(at time.Time) {
		if at.After(now) && (next.IsZero() || at.Before(next)) {
			next = at
		}
	}
	s, due := n.site.Load(), n.agenda.take()
	n.waits.collect(&due, now)
	wasFenced := n.fenced.Load()
	n.decideReady(s, wasFenced, again, now)
	views := make(map[string]rackView, len(s.racks))
	for _, rack := range s.racks {
		views[rack] = n.viewOf(rack)
	}
	n.logPeers(s, views)
	n.tellGone(s, views)
	// The news goes first, so that another rack takes over while this one is still letting go.
	if message := n.rackMessage(); string(message) != n.told {
		n.told = string(message)
		n.broadcast(message)
		n.flush()
	}
	due.isAll = noteConnections(s) || due.isAll || wasFenced || !maps.Equal(views, n.views)
	n.views = views
	n.tellLinks(s)
	hasNews := n.decideModules(&due, now)
	if due.isAll {
		n.decideAll(s, now)
	} else {
		n.findLacks(&due, now)
		groups, legs := s.find(due)
		n.decideGroups(s, groups, legs, now)
	}
	n.answerFollows(s, now)
	n.waits.each(again)
	for name, p := range s.peers {
		p.welcome(views[name], again, now)
		p.tellApart()
		p.abandonTalks(again, now)
	}
	n.flush()
	if wasFenced {
		if end := now.Add(2 * trunk.Beat); end.After(*n.leaseEnd.Load()) {
			n.leaseEnd.Store(&end) // the next tick is due
		}
		n.fenced.Store(false)
	}
	if !next.IsZero() {
		n.later.Set(next)
	}
	if n.publish(s) || hasNews || due.isAll || len(due.groups)+len(due.legs) > 0 {
		n.Host.Decided()
	}
}

// connection is what a talk group's audience depends on, besides a rack's view.
type connection struct{ isOpen, isOlder bool }

// noteConnections reports whether any has changed since the last decision.
func noteConnections(s *site) (hasChanged bool) {
	for _, p := range s.peers {
		current := connection{isOpen: p.connected.Load(), isOlder: p.isOlder()}
		hasChanged = hasChanged || current != p.decidedFor
		p.decidedFor = current
	}
	return hasChanged
}

// find returns the talk groups and legs among the topics that the site has.
func (s *site) find(due topics) (groups []*group, legs []*leg) {
	for id := range due.groups {
		if g := s.groups[id]; g != nil {
			groups = append(groups, g)
		}
	}
	for key := range due.legs {
		if g := s.groups[key.group]; g != nil {
			if i := slices.IndexFunc(g.legs, func(l *leg) bool { return l.Name == key.leg }); i >= 0 {
				legs = append(legs, g.legs[i])
			}
		}
	}
	return groups, legs
}

// decideAll takes the talk groups that are in a call first, since their listeners are waiting.
func (n *Node) decideAll(s *site, now time.Time) {
	var busy []*group
	idle := make([]*group, 0, len(s.order))
	for _, g := range s.order {
		if g.Core.Summary().Talking {
			busy = append(busy, g)
		} else {
			idle = append(idle, g)
		}
	}
	n.decideGroups(s, busy, nil, now)
	n.flush()
	n.decideGroups(s, idle, nil, now)
}

// decideGroups places the groups with their legs, and some more legs.
func (n *Node) decideGroups(s *site, groups []*group, legs []*leg, now time.Time) {
	for _, g := range groups {
		g.decideHome(s, n.views, now)
		legs = append(legs, g.legs...)
	}
	legs = n.withRivals(legs)
	n.decideLegs(s, legs, n.views, now)
	for _, g := range groups {
		g.publish()
	}
	for _, l := range legs {
		l.group.publish()
	}
}

func (n *Node) decideReady(s *site, fenced bool, again func(time.Time), now time.Time) {
	if fenced {
		if n.ready {
			n.log.Warn("this rack was stalled, and only follows until it has caught up; give it more CPU or a higher priority")
			n.stalled = now
		}
		n.ready, n.readyAt = false, now.Add(rejoinTime)
	}
	if n.ready {
		return
	}
	if !n.stalled.IsZero() {
		nobodyServes := true
		for name := range s.peers {
			nobodyServes = nobodyServes && n.viewOf(name) <= joining
		}
		if early := n.stalled.Add(commonStall); nobodyServes && !fenced && !now.Before(early) {
			n.readyAt = now
		} else {
			again(early)
		}
	}
	if !now.Before(n.readyAt) && now.Before(n.meetBy) && isMeeting(s, now) {
		n.readyAt = now.Add(pendingReturn)
	}
	if n.ready = !now.Before(n.readyAt); n.ready {
		n.stalled, n.meetBy = time.Time{}, time.Time{}
	}
	again(n.readyAt)
}

func isMeeting(s *site, now time.Time) bool {
	for _, p := range s.peers {
		if !p.introduced && (p.alive.Load() || p.Life(now).IsMeeting) {
			return true
		}
	}
	return false
}

func (n *Node) rackMessage() writer { return writer{}.start(kindRack).flags(n.ready, n.draining, true) }

func (n *Node) logPeers(s *site, views map[string]rackView) {
	for name, p := range s.peers {
		if alive := views[name] != gone; alive && !p.wasAlive {
			n.log.Info("rack is reachable", "rack", name)
			n.Host.Reached()
		} else if !alive && p.wasAlive && p.draining {
			n.log.Info("rack has left", "rack", name)
		} else if !alive && p.wasAlive {
			n.log.Warn("rack is not heard; taking over what it served", "rack", name)
		}
		p.wasAlive = views[name] != gone
	}
}
