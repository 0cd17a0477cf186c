package snapshot

import (
	"slices"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/access"
)

// A View leaves out what is not open to an account's agency, and gives radios their names.
type View struct {
	*access.Account
	RadioName func(bridge.RadioID) string
}

func (v View) ids(ids []bridge.GroupID) []bridge.GroupID {
	return slices.DeleteFunc(slices.Clone(ids), func(id bridge.GroupID) bool { return !v.Sees(id) })
}

// concerns is for what names a talk group, an agency, or neither.
func (v View) concerns(id bridge.GroupID, agency string) bool {
	return v.IsSiteWide() || id != 0 && v.Sees(id) || id == 0 && agency == string(v.Agency)
}

// Status returns a copy of the snapshot's.
func (v View) Status(of *Snapshot) api.Status {
	s := of.Status
	s.TalkGroups, s.Modules, s.Patches = slices.Clone(s.TalkGroups), slices.Clone(s.Modules), slices.Clone(s.Patches)
	s.Emergencies, s.Alarms = slices.Clone(s.Emergencies), slices.Clone(s.Alarms)
	for j := range s.TalkGroups {
		g := &s.TalkGroups[j]
		g.Talkers = slices.Clone(g.Talkers)
		for i, t := range g.Talkers {
			g.Talkers[i].Name = v.RadioName(t.Source)
		}
	}
	for i, e := range s.Emergencies {
		s.Emergencies[i].Name = v.RadioName(e.Source)
	}
	if v.IsSiteWide() {
		return s
	}
	s.Links = []api.Link{}
	s.TalkGroups = slices.DeleteFunc(s.TalkGroups, func(g api.TalkGroup) bool { return !v.Sees(g.ID) })
	isUsed := map[string]bool{}
	for i := range s.TalkGroups {
		g := &s.TalkGroups[i]
		if !v.Sees(g.PatchedInto) {
			g.PatchedInto = 0
		}
		for j, t := range g.Talkers {
			if !v.Sees(t.TalkGroup) { // heard through a patch
				g.Talkers[j].TalkGroup, g.Talkers[j].Member = 0, "another talk group"
			}
		}
		for _, leg := range g.Legs {
			for _, module := range leg.Modules {
				isUsed[module] = true
			}
		}
	}
	s.Modules = slices.DeleteFunc(s.Modules, func(m api.Module) bool { return !isUsed[m.Name] })
	for i := range s.Patches {
		s.Patches[i].TalkGroups = v.ids(s.Patches[i].TalkGroups)
	}
	s.Patches = slices.DeleteFunc(s.Patches, func(p api.Patch) bool { return len(p.TalkGroups) == 0 })
	s.Emergencies = slices.DeleteFunc(s.Emergencies, func(e api.Emergency) bool { return !v.Sees(e.TalkGroup) })
	s.Alarms = slices.DeleteFunc(s.Alarms, func(a api.Alarm) bool { return !v.concerns(a.TalkGroup, a.Agency) })
	return s
}

// Event returns one as the account may see it, if it may at all.
func (v View) Event(e api.Event) (shown api.Event, ok bool) {
	if e.TalkGroups = v.ids(e.TalkGroups); len(e.TalkGroups) > 0 && !v.Sees(e.TalkGroup) {
		e.TalkGroup = e.TalkGroups[0]
	}
	if e.Talker != nil { // every client is given the same one
		e.Talker = new(*e.Talker)
		e.Talker.Name = v.RadioName(e.Talker.Source)
	}
	if e.Emergency != nil {
		e.Emergency = new(*e.Emergency)
		e.Emergency.Name = v.RadioName(e.Emergency.Source)
	}
	if m := e.Message; m != nil {
		return e, v.concerns(m.TalkGroup, m.Agency) || v.concerns(m.TalkGroup, m.DestinationAgency)
	}
	return e, v.concerns(e.TalkGroup, e.Agency)
}
