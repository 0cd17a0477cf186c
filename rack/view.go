package rack

import (
	"slices"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/access"
)

// A view leaves out what is not open to an account's agency, and gives radios their names.
type view struct {
	*access.Account
	radioName func(bridge.RadioID) string
}

func (r *Rack) viewOf(c *caller) view { return view{c.account, r.records.radioName} }

func (v view) ids(ids []bridge.GroupID) []bridge.GroupID {
	return slices.DeleteFunc(slices.Clone(ids), func(id bridge.GroupID) bool { return !v.Sees(id) })
}

// concerns is for what names a talk group, an agency, or neither.
func (v view) concerns(id bridge.GroupID, agency string) bool {
	return v.IsSiteWide() || id != 0 && v.Sees(id) || id == 0 && agency == string(v.Agency)
}

func (v view) status(s api.Status) api.Status {
	for _, g := range s.TalkGroups {
		for i, t := range g.Talkers {
			g.Talkers[i].Name = v.radioName(t.Source)
		}
	}
	for i, e := range s.Emergencies {
		s.Emergencies[i].Name = v.radioName(e.Source)
	}
	if v.IsSiteWide() {
		return s
	}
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

func (v view) event(e api.Event) (shown api.Event, ok bool) {
	if e.TalkGroups = v.ids(e.TalkGroups); len(e.TalkGroups) > 0 && !v.Sees(e.TalkGroup) {
		e.TalkGroup = e.TalkGroups[0]
	}
	if e.Talker != nil { // every client is given the same one
		e.Talker = new(*e.Talker)
		e.Talker.Name = v.radioName(e.Talker.Source)
	}
	if e.Emergency != nil {
		e.Emergency = new(*e.Emergency)
		e.Emergency.Name = v.radioName(e.Emergency.Source)
	}
	return e, v.concerns(e.TalkGroup, e.Agency)
}
