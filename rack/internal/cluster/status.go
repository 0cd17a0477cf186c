package cluster

import (
	"cmp"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
)

// Status is the site as one rack sees it.
type Status struct {
	Racks   []RackStatus
	Modules []ModuleStatus
	Groups  []GroupStatus
	// Links are this rack's, and FaultyLinks those of the whole site.
	Links       []LinkStatus
	FaultyLinks []FaultyLink
}

// Two states of a rack. The others are "joining" and "draining".
const (
	Unreachable = "unreachable"
	InService   = "up"
)

// RackStatus is the state of a rack.
type RackStatus struct{ Name, State string }

// ModuleStatus is the state of a module.
type ModuleStatus struct {
	Name, Rack, Type string
	ModuleReport
	// IsUnheard means that its last transmission was not heard off the air.
	IsUnheard bool
}

// GroupStatus is the state of a talk group.
type GroupStatus struct {
	ID   bridge.GroupID
	Name string
	// RunsIn is the group itself, or the one that it is patched into, whose home and floor it then shows.
	RunsIn        bridge.GroupID
	Home, Standby string
	Talkers       []bridge.CallReport
	Queued        int
	// Stats are the group's own, also while it is patched into another.
	Stats bridge.Stats
	Legs  []LegStatus
}

// LegStatus says which of a leg's modules serves it, if any.
type LegStatus struct {
	Modules []string
	Serving string
}

// overview is what the last decision came to. It is replaced whole, so that readers need no lock.
type overview struct {
	site        *site
	racks       []RackStatus
	modules     map[string]*moduleView // of which only the status may be read
	faultyLinks []FaultyLink
	isReady     bool
}

// placement is where a group and its legs are. It is replaced only when it changes.
type placement struct {
	home, standby string
	serving       []string // for each leg
}

// publish reports whether the faulty links have changed. Node.mu must be held.
func (n *Node) publish(s *site) bool {
	o := &overview{site: s, isReady: (n.ready || !n.stalled.IsZero()) && !n.draining, modules: n.modules, faultyLinks: n.faultyLinks(s, n.views)}
	for _, rack := range s.racks {
		o.racks = append(o.racks, RackStatus{rack, [...]string{Unreachable, "joining", "draining", InService}[n.views[rack]]})
	}
	return !slices.Equal(n.overview.Swap(o).faultyLinks, o.faultyLinks)
}

func (g *group) publish() {
	shown := g.placement.Load()
	if shown != nil && shown.home == g.home && shown.standby == g.standby &&
		slices.EqualFunc(shown.serving, g.legs, func(module string, l *leg) bool { return module == l.serving }) {
		return
	}
	shown = &placement{home: g.home, standby: g.standby}
	for _, l := range g.legs {
		shown.serving = append(shown.serving, l.serving)
	}
	g.placement.Store(shown)
}

// Ready reports whether the rack has joined the cluster and is not draining. It takes no lock.
func (n *Node) Ready() bool { return n.overview.Load().isReady }

// IsReachable reports whether the rack is this one, or is heard. It takes no lock.
func (n *Node) IsReachable(rack string) bool {
	return rack == n.Self || slices.ContainsFunc(n.overview.Load().racks, func(r RackStatus) bool { return r.Name == rack && r.State != Unreachable })
}

// IsModuleUp reports whether a module of any rack has somewhere to send to. It takes no lock.
func (n *Node) IsModuleUp(name string) bool {
	m := n.overview.Load().modules[name]
	return m != nil && m.status.Load().State >= Up
}

// Status returns the present state. It takes no lock.
func (n *Node) Status() Status {
	o := n.overview.Load()
	status := o.withoutGroups()
	status.Links, status.Groups = n.Links(time.Now()), make([]GroupStatus, len(o.site.order))
	for i, g := range o.site.order {
		status.Groups[i] = o.site.statusOf(g)
	}
	return status
}

// Troubles is Status with only the talk groups that have a talker, or a leg that no module serves.
func (n *Node) Troubles() Status {
	o := n.overview.Load()
	status := o.withoutGroups()
	for _, own := range o.site.order {
		g := own
		if own.PatchedInto != 0 {
			g = o.site.groups[own.PatchedInto]
		}
		if slices.Contains(g.placement.Load().serving, "") || len(g.toldTalkers()) > 0 || g.Core.Summary().Talking {
			status.Groups = append(status.Groups, o.site.statusOf(own))
		}
	}
	return status
}

func (o *overview) withoutGroups() Status {
	status := Status{Racks: o.racks, FaultyLinks: o.faultyLinks, Modules: make([]ModuleStatus, 0, len(o.modules))}
	for _, m := range o.modules {
		status.Modules = append(status.Modules, *m.status.Load())
	}
	slices.SortFunc(status.Modules, func(a, b ModuleStatus) int {
		return cmp.Or(cmp.Compare(slices.Index(o.site.racks, a.Rack), slices.Index(o.site.racks, b.Rack)), cmp.Compare(a.Name, b.Name))
	})
	return status
}

// GroupStatus is Status for one talk group.
func (n *Node) GroupStatus(id bridge.GroupID) (status GroupStatus, ok bool) {
	s := n.overview.Load().site
	if s.groups[id] == nil {
		return status, false
	}
	return s.statusOf(s.groups[id]), true
}

func (s *site) statusOf(own *group) GroupStatus {
	g := s.groups[cmp.Or(own.PatchedInto, own.ID)]
	placed := g.placement.Load()
	status := GroupStatus{ID: own.ID, Name: own.Name, RunsIn: g.ID, Home: placed.home, Standby: placed.standby, Stats: own.Core.Summary()}
	floor := status.Stats
	if g != own {
		floor = g.Core.Summary()
	}
	status.Talkers, status.Queued = floor.Talkers, floor.Queued
	if !floor.Talking {
		status.Talkers = g.toldTalkers()
	}
	if len(status.Talkers) > 0 {
		status.Queued = max(status.Queued, g.toldQueue())
	}
	for i, l := range g.legs {
		if l.owner() == own.ID {
			status.Legs = append(status.Legs, LegStatus{l.Modules, placed.serving[i]})
		}
	}
	return status
}

// Probe returns once it has had the locks of placement and of every talk group, and so never if voice has hung.
func (n *Node) Probe() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, g := range n.site.Load().order {
		g.Core.Stats()
	}
}
