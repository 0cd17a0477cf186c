package cluster

import (
	"cmp"
	"slices"

	"github.com/roipd/roipd/bridge"
)

// Status is the site as one rack sees it.
type Status struct {
	Racks   []RackStatus
	Modules []ModuleStatus
	Groups  []GroupStatus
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
	Name, Rack string
	ModuleReport
}

// GroupStatus is the state of a talk group.
type GroupStatus struct {
	ID   bridge.GroupID
	Name string
	// RunsIn is the group itself, or the one that it is patched into, whose home and floor it then shows.
	RunsIn        bridge.GroupID
	Home, Standby string
	Talkers       []bridge.CallReport
	Queued        int // if this rack follows the group
	Legs          []LegStatus
}

// LegStatus says which of a leg's modules serves it, if any.
type LegStatus struct {
	Modules []string
	Serving string
}

// Status returns the present state.
func (n *Node) Status() (status Status) {
	n.mu.Lock()
	defer n.mu.Unlock()
	s := n.site.Load()
	for _, rack := range s.racks {
		status.Racks = append(status.Racks, RackStatus{rack, [...]string{Unreachable, "joining", "draining", InService}[n.viewOf(rack)]})
	}
	for _, m := range n.modules {
		status.Modules = append(status.Modules, ModuleStatus{m.Name, m.Rack, m.news.ModuleReport})
	}
	slices.SortFunc(status.Modules, func(a, b ModuleStatus) int {
		return cmp.Or(cmp.Compare(slices.Index(s.racks, a.Rack), slices.Index(s.racks, b.Rack)), cmp.Compare(a.Name, b.Name))
	})
	for _, own := range s.order {
		g := s.groups[cmp.Or(own.PatchedInto, own.ID)]
		group := GroupStatus{ID: own.ID, Name: own.Name, RunsIn: g.ID, Home: g.home, Standby: g.standby}
		stats := g.Core.Stats()
		group.Talkers, group.Queued = stats.Talkers, stats.Queued
		if told := g.talkers.Load(); told != nil && !stats.Talking {
			group.Talkers = *told
		}
		for _, l := range g.legs {
			if l.owner() == own.ID {
				group.Legs = append(group.Legs, LegStatus{l.Modules, l.serving})
			}
		}
		status.Groups = append(status.Groups, group)
	}
	return status
}
