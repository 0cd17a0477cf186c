// Package agency works out from a config what is whose: talk groups, modules, radios and members.
package agency

import (
	"cmp"
	"slices"
	"strings"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
)

// Walls are those of one config. They never change, and so are safe for concurrent use.
type Walls struct {
	groups map[bridge.GroupID]*configs.TalkGroup
	rules  map[configs.Agency]*configs.AgencyRules
	// radios has the agencies whose entries name an ID, and members those of accounts, units and SIP peers by the
	// names that they have in a talk group.
	radios  map[bridge.RadioID][]configs.Agency
	members map[string]configs.Agency
	modules map[configs.Name]*module
	shared  []*configs.TalkGroup
}

type module struct {
	*configs.Module
	groups map[lmr.Address]*configs.TalkGroup
	users  []configs.Agency
}

// New reads a site, which must not change afterwards.
func New(site *configs.Site) *Walls {
	w := &Walls{
		groups: make(map[bridge.GroupID]*configs.TalkGroup, len(site.TalkGroups)), rules: map[configs.Agency]*configs.AgencyRules{},
		radios: map[bridge.RadioID][]configs.Agency{}, members: map[string]configs.Agency{}, modules: map[configs.Name]*module{},
	}
	for i := range site.Agencies {
		w.rules[site.Agencies[i].Name] = &site.Agencies[i]
	}
	for _, a := range site.Accounts {
		w.addMember(a.Agency, a.RadioID, "console:"+a.Name, "sip:"+a.Name)
	}
	for _, u := range site.Units {
		w.addMember(u.Agency, u.ID, "unit:"+u.Name)
	}
	for i := range site.Racks {
		w.addRack(&site.Racks[i])
	}
	for i := range site.TalkGroups {
		w.addGroup(&site.TalkGroups[i])
	}
	for _, m := range w.modules {
		m.findUsers()
	}
	return w
}

func (w *Walls) addMember(agency configs.Agency, id bridge.RadioID, names ...configs.Name) {
	for _, name := range names {
		w.members[string(name)] = agency
	}
	if id != 0 && !slices.Contains(w.radios[id], agency) {
		w.radios[id] = append(w.radios[id], agency)
	}
}

func (w *Walls) addRack(rack *configs.Rack) {
	for i := range rack.Modules {
		w.modules[rack.Modules[i].Name] = &module{Module: &rack.Modules[i], groups: map[lmr.Address]*configs.TalkGroup{}}
	}
	for _, p := range rack.SIP.Peers {
		w.addMember(p.Agency, p.RadioID, "sip:"+p.Name)
	}
	for _, t := range rack.SIP.Register {
		w.addMember(t.Agency, t.RadioID, "sip:"+t.Name)
	}
}

func (w *Walls) addGroup(g *configs.TalkGroup) {
	w.groups[g.ID] = g
	if len(g.SharedWith) > 0 {
		w.shared = append(w.shared, g)
	}
	owner := cmp.Or(g.Agency, configs.AllAgencies)
	for _, link := range g.SIP.Links {
		w.addMember(owner, link.RadioID)
	}
	for i := range g.Legs {
		leg := &g.Legs[i]
		for _, name := range leg.Modules {
			m := w.modules[name]
			if g.Agency != "" || len(g.SharedWith) > 0 {
				m.groups[leg.Address(m.Type)] = g
			}
			if leg.DefaultSource != NobodysRadio {
				w.addMember(cmp.Or(m.Agency, owner), leg.DefaultSource)
			}
		}
	}
}

// NobodysRadio is the default of a leg's default_source, which every agency uses.
const NobodysRadio bridge.RadioID = 9999999

// findUsers takes a module with no agency of its own for that of the talk groups which it carries. A shared talk
// group adds its owner only if no other user of the module accounts for its being there.
func (m *module) findUsers() {
	if m.Agency != "" {
		m.users = []configs.Agency{m.Agency}
		return
	}
	var sole []configs.Agency
	for _, g := range m.groups {
		if len(g.SharedWith) == 0 && !slices.Contains(sole, g.Agency) {
			sole = append(sole, g.Agency)
		}
	}
	m.users = slices.Clone(sole)
	for _, g := range m.groups {
		switch {
		case slices.ContainsFunc(sole, g.IsOpenTo):
		case g.Agency != "":
			m.users = append(m.users, g.Agency)
		default:
			m.users = append(m.users, g.SharedWith...)
		}
	}
	slices.Sort(m.users)
	m.users = slices.Compact(m.users)
}

// Owner returns a talk group's agency, if it has one.
func (w *Walls) Owner(id bridge.GroupID) configs.Agency {
	if g := w.groups[id]; g != nil {
		return g.Agency
	}
	return ""
}

// IsOpen reports whether the agency may see, hear and talk in the talk group. Only the whole site sees one that no
// longer exists.
func (w *Walls) IsOpen(id bridge.GroupID, agency configs.Agency) bool {
	g := w.groups[id]
	return agency == configs.AllAgencies || g != nil && g.IsOpenTo(agency)
}

// IsLegOpen reports whether a module's leg is in a talk group that is open to the agency.
func (w *Walls) IsLegOpen(name configs.Name, leg lmr.Address, agency configs.Agency) bool {
	m := w.modules[name]
	return m != nil && m.groups[leg] != nil && m.groups[leg].IsOpenTo(agency)
}

// Controls reports whether the agency may patch the talk group, announce in it, and revoke and acknowledge anybody's
// calls there. Its owner may, and its guests may not. One with no owner is controlled by all who share it.
func Controls(g *configs.TalkGroup, agency configs.Agency) bool {
	return agency == configs.AllAgencies || g != nil && g.IsOpenTo(agency) && (g.Agency == "" || g.Agency == agency)
}

// Controls is the function of that name, for a talk group's ID.
func (w *Walls) Controls(id bridge.GroupID, agency configs.Agency) bool {
	return Controls(w.groups[id], agency)
}

// Rules returns the zero rules for an agency that the site has none for.
func (w *Walls) Rules(agency configs.Agency) *configs.AgencyRules {
	return cmp.Or(w.rules[agency], &configs.AgencyRules{})
}

// RadioOwners returns the agency whose ranges have the ID, or else those whose entries name it.
func (w *Walls) RadioOwners(id bridge.RadioID) []configs.Agency {
	for agency, rules := range w.rules {
		if slices.ContainsFunc(rules.Radios, func(r configs.RadioRange) bool { return r.First <= id && id <= r.Last }) {
			return []configs.Agency{agency}
		}
	}
	return w.radios[id]
}

// IsTalkerOf reports whether a talker is the agency's, by its radio ID or by the member that it comes through.
func (w *Walls) IsTalkerOf(agency configs.Agency, member string, source bridge.RadioID) bool {
	name := member[:strings.IndexAny(member+"#", "#/")]
	if owner, isKnown := w.members[name]; isKnown {
		return owner == agency
	}
	only := []configs.Agency{agency}
	return slices.Equal(w.RadioOwners(source), only) || slices.Equal(w.Of(lmr.PrivateParty{Module: name, Radio: source}), only)
}

// Of returns the agencies that a radio on a module may belong to. Where several use the module, the radio's ID or else
// the talk group that it called last picks among them. An ID never takes a radio out of its module's agencies, since
// radios choose their IDs.
func (w *Walls) Of(party lmr.PrivateParty) []configs.Agency {
	m := w.modules[configs.Name(party.Module)]
	if m == nil {
		return nil
	}
	if len(m.users) > 1 {
		if owners := w.RadioOwners(party.Radio); len(owners) == 1 && slices.Contains(m.users, owners[0]) {
			return owners
		}
		if g := m.groups[party.LastLeg]; g != nil && len(g.SharedWith) == 0 {
			return []configs.Agency{g.Agency}
		}
	}
	return m.users
}

// Allows reports whether two parties may call each other, given the agencies that each may be of. One of no agency is
// the whole site's.
func (w *Walls) Allows(callers, called []configs.Agency) bool {
	for _, a := range callers {
		if slices.ContainsFunc(called, func(b configs.Agency) bool { return w.Links(a, b) || w.shareGroup(a, b) }) {
			return true
		}
	}
	return len(callers) == 0 || len(called) == 0
}

// Sole gives none for a party that may be of several agencies, whose calls and messages only the whole site then sees.
func Sole(agencies []configs.Agency) string {
	if len(agencies) != 1 || agencies[0] == configs.AllAgencies {
		return ""
	}
	return string(agencies[0])
}

// Links reports whether two agencies are one, or the site allows private calls between them.
func (w *Walls) Links(a, b configs.Agency) bool {
	lists := func(a, b configs.Agency) bool {
		allowed := w.Rules(a).PrivateCalls
		return a == configs.AllAgencies || slices.Contains(allowed, b) || slices.Contains(allowed, configs.AllAgencies)
	}
	return a == b || lists(a, b) || lists(b, a)
}

func (w *Walls) shareGroup(a, b configs.Agency) bool {
	return slices.ContainsFunc(w.shared, func(g *configs.TalkGroup) bool { return g.IsOpenTo(a) && g.IsOpenTo(b) })
}
