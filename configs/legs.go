package configs

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
)

// Leg is a talk group's path to one radio system.
type Leg struct {
	Modules []Name `yaml:"modules" need:"yes"`
	// TG is the talk group's own ID unless the file says otherwise.
	TG            bridge.GroupID `yaml:"tg" range:"1 16777215"`
	Slot          lmr.Slot       `yaml:"slot" range:"1 2"`
	Mode          Mode           `yaml:"mode" oneof:"p25 dmr analog"`
	DefaultSource bridge.RadioID `yaml:"default_source" default:"9999999" range:"1 16776415"`
	Channel       Channel        `yaml:"channel"`
	When          string         `yaml:"when" default:"always" oneof:"always fallback"`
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

const (
	// maxP25Group is the highest talk group that P25 can address.
	maxP25Group   = 0xFFFF
	maxLegModules = 16
)

// route is what no two legs may share.
type route struct {
	module  Name
	address lmr.Address
}

// Capacity is the number of legs that a module of the type can serve at once, or zero for any number.
func (t ModuleType) Capacity() int {
	if t == USRP || t == FourWire || t == P25Reflector || t == P25Peer {
		return 1
	}
	return 0
}

func (l *Leg) hasSlots(kind ModuleType) bool {
	return kind == DMRMaster || kind == DMRPeer || kind == DMRHost || kind == FNEPeer && l.Mode == ModeDMR
}

func (l *Leg) isP25(kind ModuleType) bool {
	return kind == P25Reflector || kind == P25Peer || kind == P25Host || kind == FNEPeer && l.Mode == ModeP25
}

// Address is where the leg is found on a module of the type.
func (l *Leg) Address(kind ModuleType) lmr.Address {
	if kind == USRP || kind == FourWire {
		return lmr.Address{}
	}
	address := lmr.Address{TalkGroup: l.TG}
	if l.hasSlots(kind) {
		address.Slot = l.Slot
	}
	if kind == FNEPeer {
		address.Format = map[Mode]codec.Format{ModeP25: codec.IMBE, ModeDMR: codec.AMBE, ModeAnalog: codec.PCMU}[l.Mode]
	}
	return address
}

func (v *validator) checkLeg(g *TalkGroup, leg *Leg) {
	if len(leg.Modules) == 0 {
		v.fail("modules: the leg names none", "name its modules in order of preference", &leg.Modules)
	}
	if !v.isFewEnough(len(leg.Modules), maxLegModules, "modules in this leg", &leg.Modules) {
		return
	}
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
	if len(modules) > 0 && len(modules) == len(leg.Modules) && v.checkAddress(leg, modules) {
		for _, m := range modules {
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
	anyIs := func(is func(ModuleType) bool) bool {
		return slices.ContainsFunc(modules, func(m *Module) bool { return is(m.Type) })
	}
	if anyIs(func(t ModuleType) bool { return t == FNEPeer }) {
		leg.Mode = cmp.Or(leg.Mode, ModeP25)
	} else if leg.Mode != "" {
		v.fail(fmt.Sprintf("mode: module %s (%s) has only one", first.Name, first.Type), "remove it", &leg.Mode)
	}
	switch {
	case anyIs(leg.hasSlots):
		leg.Slot = cmp.Or(leg.Slot, 1)
	case anyIs(func(t ModuleType) bool { return t == OpenBridge }) && leg.Slot == 1:
		leg.Slot = 0 // other programs call OpenBridge's lack of slots "slot 1"
	case leg.Slot != 0:
		v.fail(fmt.Sprintf("slot: this leg of module %s (%s) has no slots", first.Name, first.Type), "remove it", &leg.Slot)
	}
	if anyIs(leg.isP25) && leg.TG > maxP25Group {
		v.fail(fmt.Sprintf("talk group %d is too high for P25", leg.TG), "give the leg a tg from 1 to 65535", &leg.TG, leg)
	}
	return len(v.problems) == problems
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
