package configs

import (
	"fmt"
	"slices"
)

// onlyMonitors returns the modules that confirm the leg's transmissions, and are not among its modules.
func (l *Leg) onlyMonitors() []Name {
	return slices.DeleteFunc(slices.Clone(l.Confirm), func(name Name) bool { return slices.Contains(l.Modules, name) })
}

// checkConfirm returns the monitors that are not among the leg's modules, and whether all of them exist.
func (v *validator) checkConfirm(leg *Leg) (monitors []*Module, ok bool) {
	problems := len(v.problems)
	if !v.isFewEnough(len(leg.Confirm), maxLegModules, "modules that confirm this leg", &leg.Confirm) {
		return nil, false
	}
	for i, name := range leg.Confirm {
		switch m := v.modules[name]; {
		case m == nil:
			v.fail(fmt.Sprintf("confirm: there is no module %q", name), v.suggestModule(name), &leg.Confirm[i])
		case slices.Contains(leg.Confirm[:i], name):
			v.fail(fmt.Sprintf("confirm: %s is listed twice", name), "list each once", &leg.Confirm[i])
		case len(leg.Modules) == 1 && leg.Modules[0] == name:
			v.fail(fmt.Sprintf("confirm: %s cannot hear its own transmissions", name), "name another module, whose receiver hears it", &leg.Confirm[i])
		case !slices.Contains(leg.Modules, name):
			monitors = append(monitors, m)
		}
	}
	return monitors, len(v.problems) == problems
}

// checkMonitorsListen refuses a monitor that carries one talk group and is wanted by several legs, since it would listen
// only for the leg that it serves.
func (v *validator) checkMonitorsListen(groups []TalkGroup) {
	var confirmed []*Leg
	legsOn := map[Name]int{}
	for i := range groups {
		for j := range groups[i].Legs {
			leg := &groups[i].Legs[j]
			if len(leg.Confirm) > 0 {
				confirmed = append(confirmed, leg)
			}
			for _, name := range slices.Concat(leg.Modules, leg.onlyMonitors()) {
				legsOn[name]++
			}
		}
	}
	for _, leg := range confirmed {
		for i, name := range leg.Confirm {
			if m := v.modules[name]; m != nil && m.Type.Capacity() == 1 && legsOn[name] > 1 {
				v.fail(fmt.Sprintf("confirm: module %s (%s) carries one talk group, and other legs have it too", name, m.Type),
					"give this leg a monitor of its own", &leg.Confirm[i])
			}
		}
	}
}
