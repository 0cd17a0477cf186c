package configs

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
)

// Leg is a talk group's path to one radio system.
type Leg struct {
	Modules []Name `yaml:"modules" need:"yes"` // the module that carries it and then its spares, up to 16 on any racks, in order of preference
	// TG is the talk group's own ID unless the file says otherwise.
	TG            bridge.GroupID `yaml:"tg" range:"1 16777215"`                               // the talk group on the radio system, by default the group's id; at most 65535 for P25
	Slot          lmr.Slot       `yaml:"slot" range:"1 2"`                                    // DMR only; 1 by default
	Mode          Mode           `yaml:"mode" oneof:"p25 dmr analog"`                         // fne-peer only; p25 by default
	DefaultSource bridge.RadioID `yaml:"default_source" default:"9999999" range:"1 16776415"` // the radio ID that goes on the air for a talker with none
	Channel       Channel        `yaml:"channel"`                                             // how a 4-wire port or a DFSI link is put on this leg's channel
	Home          string         `yaml:"home"`                                                // issi only: the RFSS among its peers that is the group's home; without it, we are
	When          string         `yaml:"when" default:"always" oneof:"always fallback"`       // with fallback it always listens, and transmits only while a unit of its talk group is not on data
	Confirm       []Name         `yaml:"confirm"`                                             // modules that hear its transmitter, so that each call is confirmed off the air; one that is not in modules only listens
	Voting
	Member

	duplexIsUnset bool
}

// IsFallback reports whether the leg transmits only while a unit of its talk group has fallen back.
func (l *Leg) IsFallback() bool { return l.When == "fallback" }

// Mode picks the kind of call on a link that carries several.
type Mode string

// The modes of an FNE.
const (
	ModeP25    Mode = "p25"
	ModeDMR    Mode = "dmr"
	ModeAnalog Mode = "analog"
)

const maxLegModules = 16

// route is what no two legs may share.
type route struct {
	module  Name
	address lmr.Address
}

// Capacity is the number of legs that a module of the type can serve at once, or zero for any number.
func (t ModuleType) Capacity() int {
	if driver := t.Driver(); driver != nil && driver.Legs != lmr.ManyGroups {
		return 1
	}
	return 0
}

// Address is where the leg is found on a module of the type.
func (l *Leg) Address(kind ModuleType) lmr.Address {
	if driver := kind.Driver(); driver != nil {
		return driver.Address(string(l.Mode), l.TG, l.Slot)
	}
	return lmr.Address{TalkGroup: l.TG}
}

func (v *validator) checkLeg(g *TalkGroup, leg *Leg) {
	if len(leg.Modules) == 0 {
		v.fail("modules: the leg names none", "name its modules in order of preference", &leg.Modules)
	}
	if !v.isFewEnough(len(leg.Modules), maxLegModules, "modules in this leg", &leg.Modules) {
		return
	}
	v.checkVoting(leg)
	var modules []*Module
	for i, name := range leg.Modules {
		switch m := v.modules[name]; {
		case m == nil:
			v.fail(fmt.Sprintf("there is no module %q", name), v.suggestModule(name), &leg.Modules[i])
		case slices.Contains(modules, m):
			v.fail(fmt.Sprintf("modules: %s is listed twice", name), "list each once", &leg.Modules[i])
		default:
			modules = append(modules, m)
		}
	}
	leg.TG = cmp.Or(leg.TG, g.ID)
	monitors, ok := v.checkConfirm(leg)
	if all := slices.Concat(modules, monitors); ok && len(modules) > 0 && len(modules) == len(leg.Modules) && v.checkAddress(leg, all) {
		for _, m := range all {
			v.checkRoute(leg, m)
		}
	}
}

func (v *validator) suggestModule(name Name) string {
	if len(v.modules) == 0 {
		return "add it to a rack's modules"
	}
	var names []string
	for known := range v.modules {
		names = append(names, string(known))
	}
	slices.Sort(names)
	return suggest(string(name), names)
}

// checkAddress lets a leg have a key that any one of its modules has a use for.
func (v *validator) checkAddress(leg *Leg, modules []*Module) bool {
	problems, first := len(v.problems), modules[0]
	if i := slices.IndexFunc(modules, func(m *Module) bool { return m.Type.Driver().HasModes() }); i >= 0 {
		leg.Mode = cmp.Or(leg.Mode, Mode(modules[i].Type.Driver().Modes[0].Name))
	} else if leg.Mode != "" {
		v.fail(fmt.Sprintf("mode: module %s (%s) has only one", first.Name, first.Type), "remove it", &leg.Mode)
	}
	var modes []lmr.Mode
	for _, m := range modules {
		modes = append(modes, m.Type.Driver().Mode(string(leg.Mode)))
	}
	anyHas := func(slots lmr.Slots) bool {
		return slices.ContainsFunc(modes, func(mode lmr.Mode) bool { return mode.Slots == slots })
	}
	switch {
	case anyHas(lmr.TwoSlots):
		leg.Slot = cmp.Or(leg.Slot, 1)
	case anyHas(lmr.NominalSlot) && leg.Slot == 1:
		leg.Slot = 0
	case leg.Slot != 0:
		v.fail(fmt.Sprintf("slot: this leg of module %s (%s) has no slots", first.Name, first.Type), "remove it", &leg.Slot)
	}
	v.checkHome(leg, modules)
	if i := slices.IndexFunc(modes, func(mode lmr.Mode) bool { return !mode.Reaches(leg.TG) }); i >= 0 {
		v.fail(fmt.Sprintf("talk group %d is too high for %s", leg.TG, strings.ToUpper(modes[i].Name)),
			fmt.Sprintf("give the leg a tg from 1 to %d", modes[i].MaxGroup), &leg.TG, leg)
	}
	return len(v.problems) == problems
}

func (v *validator) checkHome(leg *Leg, modules []*Module) {
	if leg.Home == "" {
		return
	}
	isUsed := false
	for _, m := range modules {
		if checker, ok := m.Settings().(lmr.HomeChecker); ok {
			isUsed = true
			for _, problem := range checker.CheckHome(leg.Home) {
				v.fail(fmt.Sprintf("home: for module %s, %s", m.Name, problem.Cause), problem.Cure, &leg.Home)
			}
		}
	}
	if !isUsed {
		v.fail(fmt.Sprintf("home: the talk groups of module %s (%s) have none", modules[0].Name, modules[0].Type), "remove it", &leg.Home)
	}
}

func (v *validator) checkRoute(leg *Leg, m *Module) {
	key := route{m.Name, leg.Address(m.Type)}
	isOneChannel := m.Type.Capacity() == 1
	if isOneChannel && len(leg.Modules) > 1 {
		return // it may be the spare of many
	} else if isOneChannel {
		key.address = lmr.Address{}
	}
	switch first := v.routes[key]; {
	case first == nil:
		v.routes[key] = leg
	case isOneChannel:
		v.fail(fmt.Sprintf("module %s (%s) carries one talk group, and the leg on line %d has it", m.Name, m.Type, v.lines[first]),
			"add another module on another port", leg)
	default:
		v.fail(fmt.Sprintf("the leg on line %d has tg %d on module %s already", v.lines[first], leg.TG, m.Name),
			"give each leg its own tg or slot", leg)
	}
}
