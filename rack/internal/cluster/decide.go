package cluster

import (
	"time"

	"github.com/roipd/roipd/rack/internal/trunk"
)

// pendingReturn is how often a leg that waits for an idle moment looks for one.
const pendingReturn = 100 * time.Millisecond

// decide brings the rack into line with what it knows. Every change ends here.
func (n *Node) decide(now time.Time) {
	var next time.Time
	again := func(at time.Time) {
		if at.After(now) && (next.IsZero() || at.Before(next)) {
			next = at
		}
	}
	s := n.site.Load()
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
	n.decideModules(views, again, now)
	for _, g := range s.order {
		g.decideHome(s, views, now)
	}
	n.decideLegs(s, s.order, views, again, now)
	for name, p := range s.peers {
		p.welcome(views[name], again, now)
		p.tellApart()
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
	n.views = views
	n.publish(s, s.order, views)
	n.Host.Decided()
}

// decideOnly places some groups by what the last decision saw of racks and modules. If that has changed since, a
// review is on its way.
func (n *Node) decideOnly(groups []*group, now time.Time) {
	s := n.site.Load()
	for _, g := range groups {
		g.decideHome(s, n.views, now)
	}
	n.decideLegs(s, groups, n.views, func(time.Time) { n.Review() }, now)
	n.flush()
	n.publish(s, groups, n.views)
	n.Host.Decided()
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
