package rack

import (
	"fmt"
	"slices"
	"strings"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/cluster"
)

func (r *Rack) status() api.Status {
	seen, members := r.node.Status(), []string{string(r.name)}
	if l := r.link.Load(); l != nil {
		members = l.gossip.Members()
	}
	s := api.Status{Rack: string(r.name), Modules: []api.Module{}, TalkGroups: []api.TalkGroup{}, Alarms: []api.Alarm{}}
	alarm := func(kind api.AlarmKind, id bridge.GroupID, format string, args ...any) {
		s.Alarms = append(s.Alarms, api.Alarm{Kind: kind, TalkGroup: id, Text: fmt.Sprintf(format, args...)})
	}
	s.Emergencies, s.Patches = r.dispatch.latched(), []api.Patch{}
	for _, e := range s.Emergencies {
		s.Alarms = append(s.Alarms, emergencyAlarm(e))
	}
	for _, ids := range r.dispatch.currentPatches() {
		s.Patches = append(s.Patches, api.Patch{TalkGroups: ids})
	}
	for _, rack := range seen.Racks {
		news := r.revisions.newsOf(rack.Name)
		s.Racks = append(s.Racks, api.Rack{
			Name: rack.Name, State: rack.State, Member: slices.Contains(members, rack.Name), Revision: uint32(news.Revision.Number),
		})
		if rack.State == cluster.Unreachable {
			alarm(api.RackUnreachable, 0, "rack %s cannot be reached", rack.Name)
		}
		s.Alarms = append(s.Alarms, news.Alarms...)
	}
	types := map[string]configs.ModuleType{}
	for _, rack := range r.shown.Load().Racks {
		for i := range rack.Modules {
			types[string(rack.Modules[i].Name)] = rack.Modules[i].Type
		}
	}
	for _, m := range seen.Modules {
		s.Modules = append(s.Modules, api.Module{
			Name: m.Name, Rack: m.Rack, Type: string(types[m.Name]), State: m.State.String(), Reason: m.Reason, Peers: m.Peers,
		})
		if m.State == cluster.Down {
			alarm(api.ModuleDown, 0, "module %s is down: %s", m.Name, m.Reason)
		}
	}
	s.Alarms = append(s.Alarms, r.ports.alarms()...)
	for _, g := range seen.Groups {
		group := api.TalkGroup{ID: g.ID, Name: g.Name, Agency: string(r.gate.Owner(g.ID)), Home: g.Home, Standby: g.Standby, Talkers: []api.Talker{}, Queued: g.Queued, Legs: []api.Leg{}}
		if g.RunsIn != g.ID {
			group.PatchedInto = g.RunsIn
		}
		for _, call := range g.Talkers {
			t := talkerOf(call, g.RunsIn)
			if group.Talkers = append(group.Talkers, t); t.Steady && t.TalkGroup == g.ID {
				alarm(api.SteadyCall, g.ID, "talk group %d is held by a steady noise, a tone or a dead carrier from %s; consider revoking it", g.ID, describeTalker(t.Source, t.Member))
			}
		}
		for _, leg := range g.Legs {
			if group.Legs = append(group.Legs, api.Leg(leg)); leg.Serving == "" {
				alarm(api.LegWithoutModule, g.ID, "talk group %d has no usable module among: %s", g.ID, strings.Join(leg.Modules, ", "))
			}
		}
		s.TalkGroups = append(s.TalkGroups, group)
	}
	for _, part := range r.services {
		s.Alarms = append(s.Alarms, part.alarms()...)
	}
	return s
}
