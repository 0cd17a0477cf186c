// Package snapshot is one view of the whole site, which the status, the metrics, the alarms and the console all read.
package snapshot

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/lww"
	"github.com/roipd/roipd/rack/internal/shared"
	"github.com/roipd/roipd/rack/internal/talker"
)

// Cluster is the site as this rack's node has last seen it. Its methods must take no lock.
type Cluster interface {
	Status() cluster.Status
	Troubles() cluster.Status
}

// Dispatch has the emergencies and the patches.
type Dispatch interface {
	Emergencies() []api.Emergency
	Patches() [][]bridge.GroupID
	RaisedIn(bridge.GroupID) uint64
}

// A Source is where one rack's snapshots come from.
type Source struct {
	Rack     string
	Cluster  Cluster
	Dispatch Dispatch
	// Members lists the racks that the config and questions can reach.
	Members func() []string
	Configs func(rack string) lww.Entry[shared.ConfigReport]
	Owner   func(bridge.GroupID) configs.Agency
	// ModuleAlarms are listed after the modules that are down, and ServiceAlarms last.
	ModuleAlarms  func() []api.Alarm
	ServiceAlarms []func() []api.Alarm
	// Reported, if set, gives alarms that only another rack can see.
	Reported func(rack string) []api.Alarm
}

// A Snapshot is the site at one moment. Nobody may change it.
type Snapshot struct {
	Status api.Status
	// counts has an entry for each of Status.TalkGroups.
	counts []groupCounts
	links  []cluster.LinkStatus
}

type groupCounts struct {
	*bridge.Stats
	emergencies uint64
}

// Take waits for no reload, no talk group and no heartbeat.
func (from *Source) Take() *Snapshot { return from.take(from.Cluster.Status()) }

// maxLegAlarms talk groups may be announced one by one when they lose the same modules.
const maxLegAlarms = 100

// ForAlarms returns a status that has only the racks, and the alarms as they are to be announced. It leaves out the work
// for talk groups that are well.
func (from *Source) ForAlarms() api.Status {
	seen := from.Cluster.Troubles()
	unserved := map[string]int{}
	for _, g := range seen.Groups {
		for _, leg := range g.Legs {
			if leg.Serving == "" {
				unserved[listModules(leg)]++
			}
		}
	}
	maps.DeleteFunc(unserved, func(_ string, count int) bool { return count <= maxLegAlarms })
	for i := range seen.Groups {
		g := &seen.Groups[i]
		g.Legs = slices.DeleteFunc(slices.Clone(g.Legs), func(leg cluster.LegStatus) bool { return unserved[listModules(leg)] > 0 })
	}
	seen.Groups = slices.DeleteFunc(seen.Groups, func(g cluster.GroupStatus) bool { return len(g.Legs)+len(g.Talkers) == 0 })
	s := from.take(seen)
	for modules, count := range unserved {
		s.alarm(api.LegWithoutModule, 0, "many talk groups have no usable module among %s: %d legs", modules, count)
	}
	return api.Status{Racks: s.Status.Racks, Alarms: s.Status.Alarms}
}

func listModules(leg cluster.LegStatus) string { return strings.Join(leg.Modules, ", ") }

func (from *Source) take(seen cluster.Status) *Snapshot {
	s := &Snapshot{Status: api.Status{
		Rack: from.Rack, Modules: []api.Module{}, TalkGroups: make([]api.TalkGroup, 0, len(seen.Groups)), Alarms: []api.Alarm{},
		Emergencies: from.Dispatch.Emergencies(), Patches: []api.Patch{}, Links: []api.Link{},
	}, links: seen.Links}
	for _, e := range s.Status.Emergencies {
		s.add(emergencyAlarm(e))
	}
	for _, ids := range from.Dispatch.Patches() {
		s.Status.Patches = append(s.Status.Patches, api.Patch{TalkGroups: ids})
	}
	members := from.Members()
	for _, rack := range seen.Racks {
		s.addRack(rack, slices.Contains(members, rack.Name), *cmp.Or(from.Configs(rack.Name).Value, &shared.ConfigReport{}))
		if from.Reported != nil && rack.Name != from.Rack && rack.State != cluster.Unreachable {
			s.add(from.Reported(rack.Name)...)
		}
	}
	for i := range seen.Links {
		s.addLink(&seen.Links[i])
	}
	s.addLinkAlarms(seen.FaultyLinks)
	for _, m := range seen.Modules {
		s.addModule(m)
	}
	s.add(from.ModuleAlarms()...)
	for i := range seen.Groups {
		g := &seen.Groups[i]
		s.addGroup(g, from.Owner(g.ID))
		s.counts = append(s.counts, groupCounts{&g.Stats, from.Dispatch.RaisedIn(g.ID)})
	}
	for _, alarms := range from.ServiceAlarms {
		s.add(alarms()...)
	}
	return s
}

func (s *Snapshot) add(alarms ...api.Alarm) { s.Status.Alarms = append(s.Status.Alarms, alarms...) }

func (s *Snapshot) alarm(kind api.AlarmKind, id bridge.GroupID, format string, args ...any) {
	s.add(api.Alarm{Kind: kind, TalkGroup: id, Text: fmt.Sprintf(format, args...)})
}

// emergencyAlarm has a radio's member after the colon, so that it stays one alarm when the radio is heard another way.
func emergencyAlarm(e api.Emergency) api.Alarm {
	from, detail := talker.Describe(0, e.Member), ""
	if e.Source != 0 {
		from, detail = fmt.Sprint("radio ", e.Source), ": last heard on "+e.Member
	}
	return api.Alarm{
		Kind: api.EmergencyLatched, TalkGroup: e.TalkGroup,
		Text: fmt.Sprintf("EMERGENCY in talk group %d from %s, since %s%s", e.TalkGroup, from, e.Raised.Format(time.RFC3339), detail),
	}
}

func (s *Snapshot) addRack(rack cluster.RackStatus, isMember bool, config shared.ConfigReport) {
	s.Status.Racks = append(s.Status.Racks, api.Rack{Name: rack.Name, State: rack.State, Member: isMember, Revision: uint32(config.Revision.Number)})
	if rack.State == cluster.Unreachable {
		s.alarm(api.RackUnreachable, 0, "rack %s cannot be reached%s", rack.Name, s.refusalOf(rack.Name))
	}
	s.add(config.Alarms...)
}

func (s *Snapshot) addModule(m cluster.ModuleStatus) {
	s.Status.Modules = append(s.Status.Modules, api.Module{
		Name: m.Name, Rack: m.Rack, Type: m.Type, State: m.State.String(), Reason: m.Reason, Peers: m.Peers,
	})
	if m.State == cluster.Down {
		s.alarm(api.ModuleDown, 0, "module %s is down: %s", m.Name, m.Reason)
	}
	if m.IsUnheard {
		s.alarm(api.TransmitterUnheard, 0, "module %s was sent a call that was not heard off the air", m.Name)
	}
}

func (s *Snapshot) addGroup(g *cluster.GroupStatus, owner configs.Agency) {
	group := api.TalkGroup{
		ID: g.ID, Name: g.Name, Agency: string(owner), Home: g.Home, Standby: g.Standby, Talkers: []api.Talker{}, Queued: g.Queued, Legs: []api.Leg{},
	}
	if g.RunsIn != g.ID {
		group.PatchedInto = g.RunsIn
	}
	for _, call := range g.Talkers {
		t := talker.Of(call, g.RunsIn)
		group.Talkers = append(group.Talkers, t)
		if t.Steady && t.TalkGroup == g.ID {
			s.alarm(api.SteadyCall, g.ID, "talk group %d is held by a steady noise, a tone or a dead carrier from %s; consider revoking it", g.ID, talker.Describe(t.Source, t.Member))
		}
	}
	for _, leg := range g.Legs {
		group.Legs = append(group.Legs, api.Leg(leg))
		if leg.Serving == "" {
			s.alarm(api.LegWithoutModule, g.ID, "talk group %d has no usable module among: %s", g.ID, listModules(leg))
		}
	}
	s.Status.TalkGroups = append(s.Status.TalkGroups, group)
}
