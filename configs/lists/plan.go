package lists

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/configs/edit"
	"github.com/roipd/roipd/lmr"
)

// spareIDs is where the search starts for the id of a talk group whose number is taken by its other slot.
const spareIDs = 16_000_000

// Action says what a row does to a talk group.
type Action string

// The actions. An import never removes anything.
const (
	Create    Action = "create"
	Rename    Action = "rename"
	SetAgency Action = "set_agency"
	AddLeg    Action = "add_leg"
)

// A Change is one thing that a row does to the config.
type Change struct {
	Line      int
	Action    Action
	TalkGroup bridge.GroupID
	Name      string
	Text      string

	agency configs.Agency
	leg    *configs.Leg
}

// A Plan is what a list would do to a site. Its Skips include the list's.
type Plan struct {
	Changes []Change
	// Unchanged counts the rows of talk groups that the site has already.
	Unchanged int
	// Radios has each ID once.
	Radios []Row
	Notes  []string
	Skips
}

// route is what no two legs may share.
type route struct {
	module  configs.Name
	address lmr.Address
}

type plannedGroup struct {
	configs.TalkGroup
	// line is that of the first row which concerns it.
	line int
}

type planner struct {
	Plan
	module  configs.Name
	modules map[configs.Name]*configs.Module
	racks   map[configs.Name]*configs.Rack // by module
	groups  map[bridge.GroupID]*plannedGroup
	routes  map[route]*plannedGroup
	lines   map[route]int
	spare   bridge.GroupID
}

var errNoModule = errors.New("a talk group needs a module for its leg; name one (--module)")

// Plan puts the talk groups on a module, unless the list names its own. It changes nothing.
func (l *List) Plan(site *configs.Site, module string) (*Plan, error) {
	p := newPlanner(site)
	p.module, p.Notes, p.Skips = configs.Name(module), slices.Clone(l.Notes), Skips{slices.Clone(l.Skipped), l.Count}
	if module != "" && p.modules[p.module] == nil {
		return nil, fmt.Errorf("the site has no module %.70q; %s", module, p.offerModules())
	}
	radios, barred, homeless := make(map[uint32]int, len(l.Rows)), 0, 0
	for _, row := range l.Rows {
		var err error
		switch first := radios[row.ID]; {
		case row.Kind == AllCall:
			err = errors.New("an all call is neither a talk group nor a radio")
		case row.Kind == Group && row.IsOff:
			err = errors.New("the talk group is not active")
		case row.Kind == Group:
			if err = p.planGroup(row); errors.Is(err, errNoModule) {
				homeless++
			}
		case row.Name == "":
			err = errors.New("the radio has no name")
		case first != 0:
			err = fmt.Errorf("line %d has radio %d too", first, row.ID)
		default:
			radios[row.ID], p.Radios = row.Line, append(p.Radios, row)
		}
		if err != nil {
			p.add(row.Line, "%v", err)
		}
		if row.Kind == Radio && row.IsOff {
			barred++
		}
	}
	if homeless > 0 && len(p.Radios) == 0 {
		return nil, fmt.Errorf("it is a list of talk groups; name the module on which to create them (--module): %s", p.offerModules())
	}
	if barred > 0 {
		p.Notes = append(p.Notes, fmt.Sprintf("radios that the list bars: %d; an import gives only names, so put them under radios: deny", barred))
	}
	slices.SortStableFunc(p.Skipped, func(a, b Skip) int { return cmp.Compare(a.Line, b.Line) })
	return &p.Plan, nil
}

func (p *planner) offerModules() string {
	const shown = 10
	var names []string
	for _, name := range slices.Sorted(maps.Keys(p.modules)) {
		names = append(names, string(name))
	}
	if len(names) == 0 {
		return "add one to a rack first"
	} else if len(names) > shown {
		names = append(names[:shown], "and more")
	}
	return "choose from " + strings.Join(names, ", ")
}

func newPlanner(site *configs.Site) *planner {
	p := &planner{
		modules: map[configs.Name]*configs.Module{}, racks: map[configs.Name]*configs.Rack{}, groups: map[bridge.GroupID]*plannedGroup{},
		routes: map[route]*plannedGroup{}, lines: map[route]int{}, spare: spareIDs,
	}
	for i := range site.Racks {
		for j := range site.Racks[i].Modules {
			m := &site.Racks[i].Modules[j]
			p.modules[m.Name], p.racks[m.Name] = m, &site.Racks[i]
		}
	}
	for _, g := range site.TalkGroups {
		g.Legs = slices.Clone(g.Legs)
		p.groups[g.ID] = &plannedGroup{TalkGroup: g}
		for i := range g.Legs {
			for _, r := range p.routesOf(&g.Legs[i]) {
				p.routes[r] = p.groups[g.ID]
			}
		}
	}
	return p
}

func (p *planner) routesOf(leg *configs.Leg) (routes []route) {
	for _, name := range leg.Modules {
		if kind := p.modules[name].Type; kind.Capacity() != 1 {
			routes = append(routes, route{name, leg.Address(kind)})
		} else if len(leg.Modules) == 1 {
			routes = append(routes, route{module: name})
		}
	}
	return routes
}

// legOf fills in what the config would. It returns nil for a mapping that has no leg.
func (p *planner) legOf(row Row) (*configs.Leg, error) {
	leg := &configs.Leg{Modules: []configs.Name{p.module}, TG: bridge.GroupID(row.ID), Slot: cmp.Or(row.Slot, 1)}
	if m := row.mapping; m != nil {
		if leg.Modules, leg.TG, leg.Mode = m.modules, cmp.Or(m.tg, leg.TG), m.mode; len(m.modules) == 0 {
			return nil, nil
		}
	} else if p.module == "" {
		return nil, errNoModule
	}
	var hasSlots, hasModes bool
	for _, name := range leg.Modules {
		m := p.modules[name]
		if m == nil {
			return nil, fmt.Errorf("the site has no module %.70q", name)
		}
		driver := m.Type.Driver()
		if driver.HasModes() {
			leg.Mode, hasModes = cmp.Or(leg.Mode, configs.Mode(driver.Modes[0].Name)), true
		}
		hasSlots = hasSlots || leg.Address(m.Type).Slot != 0
		if mode := driver.Mode(string(leg.Mode)); !mode.Reaches(leg.TG) {
			return nil, fmt.Errorf("%d is too high for %s", leg.TG, strings.ToUpper(mode.Name))
		}
		// A module that carries one talk group and must name its far end links to that group's reflector.
		hasReflector := driver.Legs == lmr.OneGroup && driver.Send == lmr.Needed
		if linked := m.Send.From(p.racks[name]); row.Host != "" && hasReflector && !strings.EqualFold(linked, row.Host) {
			return nil, fmt.Errorf("its reflector is %s, and module %s links to %s", row.Host, name, linked)
		}
	}
	if !hasSlots {
		leg.Slot = 0
	}
	if !hasModes {
		leg.Mode = ""
	}
	return leg, nil
}

// groupOf returns the talk group that a row means, or nil and the id for a new one, and whether it has the leg.
func (p *planner) groupOf(row Row, leg *configs.Leg) (g *plannedGroup, id bridge.GroupID, hasLeg bool, err error) {
	id = bridge.GroupID(row.ID)
	if g = p.groups[id]; leg == nil {
		return g, id, true, nil
	}
	isSame := func(other configs.Leg) bool {
		return slices.Equal(other.Modules, leg.Modules) && other.TG == leg.TG && other.Slot == leg.Slot && other.Mode == leg.Mode
	}
	for _, r := range p.routesOf(leg) {
		switch owner := p.routes[r]; {
		case owner == nil:
		case p.lines[r] != 0 && r.address == lmr.Address{}:
			return nil, 0, false, fmt.Errorf("module %s carries one talk group, and line %d has it", r.module, p.lines[r])
		case p.lines[r] != 0:
			return nil, 0, false, fmt.Errorf("line %d has the same address on module %s", p.lines[r], r.module)
		case row.mapping == nil && (owner == g || owner.ID > spareIDs && r.address.TalkGroup == id):
			return owner, owner.ID, true, nil
		case owner != g || !slices.ContainsFunc(g.Legs, isSame):
			return nil, 0, false, fmt.Errorf("talk group %d has this address on module %s already", owner.ID, r.module)
		}
	}
	if g != nil && row.mapping == nil && row.Slot != 0 && g.line != 0 {
		for p.spare++; p.groups[p.spare] != nil; {
			p.spare++
		}
		return nil, p.spare, false, nil // the two slots are two conversations
	}
	isOnOtherSlot := func(other configs.Leg) bool { return other.TG == leg.TG && slices.Contains(other.Modules, p.module) }
	if g != nil && row.mapping == nil && row.Slot == 0 && slices.ContainsFunc(g.Legs, isOnOtherSlot) {
		return g, id, true, nil
	}
	return g, id, g != nil && slices.ContainsFunc(g.Legs, isSame), nil
}

func (p *planner) planGroup(row Row) error {
	leg, err := p.legOf(row)
	if err != nil {
		return err
	}
	g, id, hasLeg, err := p.groupOf(row, leg)
	if err != nil {
		return err
	}
	before, change := len(p.Changes), Change{Line: row.Line, TalkGroup: id, Name: row.Name, leg: leg}
	add := func(action Action, format string, args ...any) {
		change.Action, change.Text = action, fmt.Sprintf(format, args...)
		p.Changes = append(p.Changes, change)
	}
	if row.mapping != nil {
		change.agency = row.mapping.agency
	}
	switch {
	case g == nil:
		g = &plannedGroup{TalkGroup: configs.TalkGroup{ID: id, Name: row.Name, Agency: change.agency}, line: row.Line}
		p.groups[id] = g
		add(Create, "create talk group %d %q%s", id, row.Name, describeLeg(" with ", leg))
	case !hasLeg:
		add(AddLeg, "give talk group %d%s", id, describeLeg(" a leg to ", leg))
	}
	if g.line == 0 && row.Name != "" && row.Name != clean(g.Name) {
		add(Rename, "rename talk group %d from %q to %q", id, g.Name, row.Name)
	}
	if g.line == 0 && row.mapping != nil && row.mapping.hasAgency && change.agency != g.Agency {
		add(SetAgency, "move talk group %d from the agency %q to %q", id, g.Agency, change.agency)
	}
	if g.line = cmp.Or(g.line, row.Line); len(p.Changes) == before {
		p.Unchanged++
	}
	if leg != nil {
		g.Legs = append(g.Legs, *leg)
		for _, r := range p.routesOf(leg) {
			p.routes[r], p.lines[r] = g, row.Line
		}
	}
	return nil
}

func describeLeg(lead string, leg *configs.Leg) string {
	if leg == nil {
		return ""
	}
	text := fmt.Sprintf("%stg %d", lead, leg.TG)
	if leg.Slot != 0 {
		text += fmt.Sprintf(", slot %d,", leg.Slot)
	}
	return text + " on " + joinNames(leg.Modules)
}

// Apply returns the config's values with the changes. They must be those of the site that the plan was made for.
func (p *Plan) Apply(site *edit.Value) *edit.Value {
	if len(p.Changes) == 0 {
		return site
	}
	groups, places := slices.Clone(site.Get("talkgroups").Items()), map[string]int{}
	for i, g := range groups {
		places[strings.TrimLeft(g.Get("id").String(), "+0")] = i
	}
	for _, c := range p.Changes {
		if c.Action == Create {
			places[number(c.TalkGroup)], groups = len(groups), append(groups, edit.Map().With("id", optional(number(c.TalkGroup))))
		}
		g := &groups[places[number(c.TalkGroup)]]
		if c.Action == Create || c.Action == Rename {
			*g = (*g).With("name", optional(c.Name))
		}
		if c.Action == Create || c.Action == SetAgency {
			*g = (*g).With("agency", optional(string(c.agency)))
		}
		if (c.Action == Create || c.Action == AddLeg) && c.leg != nil {
			*g = (*g).With("radio", edit.List(append(slices.Clone((*g).Get("radio").Items()), c.legValue())...))
		}
	}
	return site.With("talkgroups", edit.List(groups...))
}

func (c Change) legValue() *edit.Value {
	modules := edit.List()
	for _, name := range c.leg.Modules {
		modules = modules.Append(edit.Text(string(name)))
	}
	return edit.Map().With("modules", modules).With("tg", optional(number(c.leg.TG))).With("slot", optional(number(c.leg.Slot))).
		With("mode", optional(string(c.leg.Mode)))
}

func optional(text string) *edit.Value {
	if text == "" {
		return nil
	}
	return edit.Text(text)
}
