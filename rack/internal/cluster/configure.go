package cluster

import (
	"maps"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/internal/place"
)

// Configure moves to a new plan. What is in both plans under the same name is left alone. While the racks and the
// modules stay, the lock is held only for the talk groups that differ. One goroutine at a time may call it.
func (n *Node) Configure(plan Plan, now time.Time) {
	old := n.site.Load()
	s := &site{
		modules: plan.Modules, longModules: old.longModules, peers: map[string]*peer{},
		groups: make(map[bridge.GroupID]*group, len(plan.Groups)), order: make([]*group, len(plan.Groups)),
	}
	for _, rack := range plan.Racks {
		s.racks = append(s.racks, rack.Name)
	}
	hasSameModules := slices.Equal(s.modules, old.modules)
	fresh, retired := s.placeGroups(plan.Groups, old, hasSameModules)

	n.mu.Lock()
	defer n.mu.Unlock()
	n.configurePeers(plan, old, s)
	if hasSameModules {
		n.uncountLegs(retired)
	} else {
		n.configureModules(s)
	}
	for _, g := range fresh {
		n.buildGroup(g, old.groups[g.ID])
	}
	isLocal := hasSameModules && n.views != nil && slices.Equal(s.racks, old.racks) && maps.Equal(s.peers, old.peers) &&
		!slices.ContainsFunc(fresh, n.affectsOthers) && !slices.ContainsFunc(retired, n.affectsOthers)
	if !isLocal {
		for _, p := range s.peers {
			n.restoreNames(s, p)
		}
	}
	n.site.Store(s)
	n.withdrawClaims(retired, s)
	if isLocal {
		for _, g := range fresh {
			n.agenda.addGroup(g.ID)
		}
	} else {
		n.agenda.addAll()
	}
	n.decide(now)
}

// placeGroups gives the site its groups and their homes. It returns those that have yet to be built, and those of
// the old site that are replaced or gone.
func (s *site) placeGroups(wanted []Group, old *site, mayKeep bool) (fresh, retired []*group) {
	wishes := make([]place.Group, len(wanted))
	for i, g := range wanted {
		wishes[i] = place.Group{ID: g.ID, Preferred: g.Homes}
	}
	homes := place.Homes(wishes, s.racks)
	for i, w := range wanted {
		g := old.groups[w.ID]
		if !mayKeep || !w.IsUnchanged || !slices.Equal(g.homes, homes[w.ID]) {
			g = &group{Group: w, homes: homes[w.ID]}
			fresh = append(fresh, g)
		}
		s.groups[g.ID], s.order[i] = g, g
		g.position.Store(int64(i))
	}
	for _, g := range old.order {
		if s.groups[g.ID] != g {
			retired = append(retired, g)
		}
	}
	return fresh, retired
}

func (n *Node) configurePeers(plan Plan, old, s *site) {
	t := n.trunk.Load()
	if t == nil {
		return
	}
	for name, line := range t.SetRacks(plan.Racks, plan.AllowsVersion1) {
		if s.peers[name] = old.peers[name]; s.peers[name] == nil || s.peers[name].Peer != line {
			s.peers[name] = newPeer(line)
		}
	}
}

func (n *Node) configureModules(s *site) {
	views := map[string]*moduleView{}
	for _, m := range s.modules {
		if views[m.Name] = n.modules[m.Name]; views[m.Name] == nil || views[m.Name].Rack != m.Rack {
			views[m.Name] = &moduleView{}
		}
		views[m.Name].Module, views[m.Name].legs = m, map[*leg]bool{}
	}
	n.modules, s.longModules = views, newLongNames(maps.Keys(views))
	maps.DeleteFunc(n.drained, func(name string, _ bool) bool { return views[name] == nil })
	maps.DeleteFunc(n.logins, func(name string, _ [][]byte) bool { return views[name] == nil })
}

func (n *Node) uncountLegs(groups []*group) {
	for _, g := range groups {
		for _, l := range g.legs {
			for _, name := range l.allModules() {
				delete(n.modules[name].legs, l)
			}
		}
	}
}

// affectsOthers reports whether more than the group itself must be looked at when it comes or goes: its legs are in
// another group, compete for a module, or have names that other racks cut.
func (n *Node) affectsOthers(g *group) bool {
	return g.PatchedInto != 0 || len(g.longLegs) > 0 || slices.ContainsFunc(g.legs, func(l *leg) bool {
		return slices.ContainsFunc(l.allModules(), func(name string) bool { return n.modules[name].Capacity > 0 })
	})
}
