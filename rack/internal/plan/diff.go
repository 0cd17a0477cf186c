package plan

import (
	"reflect"
	"slices"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
)

// Changes is what must be done to go from one plan to another. Whatever it does not name is left alone.
type Changes struct {
	// A module that must restart is in both lists. Any other that has changed is reloaded.
	StopModules, StartModules []configs.Name
	ReloadModules             []configs.Name
	RemoveGroups              []bridge.GroupID
	// SetGroups are new, have changed, or have a leg on a module that restarts. They are in the order of the config.
	SetGroups []*Group
}

// Diff compares two plans of one rack.
func Diff(old, next *Plan) (c Changes) {
	restarts := map[configs.Name]bool{}
	for name, m := range old.Modules {
		switch wanted := next.Modules[name]; {
		case reflect.DeepEqual(m, wanted):
		case wanted == nil, wanted.needsRestart(m):
			c.StopModules, restarts[name] = append(c.StopModules, name), true
		default:
			c.ReloadModules = append(c.ReloadModules, name)
		}
	}
	for name := range next.Modules {
		if old.Modules[name] == nil || restarts[name] {
			c.StartModules = append(c.StartModules, name)
		}
	}
	slices.Sort(c.StopModules)
	slices.Sort(c.StartModules)
	slices.Sort(c.ReloadModules)
	for _, g := range old.Order {
		if next.Groups[g.ID] == nil {
			c.RemoveGroups = append(c.RemoveGroups, g.ID)
		}
	}
	for _, g := range next.Order {
		if !g.runsAs(old.Groups[g.ID]) || slices.ContainsFunc(g.Paths, func(p Path) bool { return restarts[p.Module] }) {
			c.SetGroups = append(c.SetGroups, g)
		}
	}
	return c
}

// runsAs leaves out Config, whose other keys concern the services and not the path of voice.
func (g *Group) runsAs(other *Group) bool {
	if other != nil && g.origin == other.origin {
		return g.MayHaveGuests == other.MayHaveGuests && g.FollowedByAll == other.FollowedByAll && slices.Equal(g.Followers, other.Followers)
	}
	return other != nil && reflect.DeepEqual(&g.Group, &other.Group) && reflect.DeepEqual(&g.Settings, &other.Settings) &&
		reflect.DeepEqual(g.Paths, other.Paths) && reflect.DeepEqual(g.Streams, other.Streams)
}
