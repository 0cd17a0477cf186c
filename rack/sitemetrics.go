package rack

import (
	"strconv"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/cluster"
)

var (
	groupHome         = gauge("talkgroup_home", "1 on the rack that arbitrates the talk group.", "talkgroup")
	groupActive       = gauge("talkgroup_active", "1 while somebody has the floor.", "talkgroup")
	queueLength       = gauge("floor_queue_length", "Talkers that wait for the floor.", "talkgroup")
	groupPatched      = gauge("talkgroup_patched", "1 while the talk group is in a patch.", "talkgroup")
	emergenciesActive = gauge("emergencies_active", "Emergencies that nobody has acknowledged.", "talkgroup")
	withoutStandby    = gauge("talkgroups_without_standby", "Talk groups at home here that no other rack could take over.")
	moduleUp          = gauge("module_up", "1 while a call sent to the module has somewhere to go.", "module")
	moduleState       = gauge("module_state", "1 for the state that the module is in.", "module", "state")
	modulePeers       = gauge("module_peers", "Repeaters, gateways or servers that are linked.", "module")
	rackUp            = gauge("rack_up", "1 for each rack that this one sees in service, itself too.", "rack")
	configRevision    = gauge("config_revision", "The number of the config that the rack runs.")
	alarmsRaised      = gauge("alarms", "Things that need attention, anywhere in the site.", "kind")
)

func (out emitter) site(status api.Status) {
	for _, rack := range status.Racks {
		if out.emit(rackUp, oneIf(rack.State == cluster.InService), rack.Name); rack.Name == status.Rack {
			out.emit(configRevision, float64(rack.Revision))
		}
	}
	for _, m := range status.Modules {
		if m.Rack != status.Rack {
			continue
		}
		out.emit(moduleUp, oneIf(m.State == cluster.Up.String()), m.Name)
		out.emit(modulePeers, float64(m.Peers), m.Name)
		for state := cluster.Down; state <= cluster.Draining; state++ {
			out.emit(moduleState, oneIf(m.State == state.String()), m.Name, state.String())
		}
	}
	latched, isPatched := map[bridge.GroupID]float64{}, map[bridge.GroupID]bool{}
	for _, e := range status.Emergencies {
		latched[e.TalkGroup]++
	}
	for _, p := range status.Patches {
		for _, id := range p.TalkGroups {
			isPatched[id] = true
		}
	}
	var exposed float64
	for _, g := range status.TalkGroups {
		id := strconv.FormatUint(uint64(g.ID), 10)
		out.emit(groupHome, oneIf(g.Home == status.Rack), id)
		out.emit(groupActive, oneIf(len(g.Talkers) > 0), id)
		out.emit(queueLength, float64(g.Queued), id)
		out.emit(emergenciesActive, latched[g.ID], id)
		if isPatched[g.ID] {
			out.emit(groupPatched, 1, id)
		}
		exposed += oneIf(g.Home == status.Rack && g.Standby == "")
	}
	out.emit(withoutStandby, exposed)
	counts := map[api.AlarmKind]float64{
		api.RackUnreachable: 0, api.ModuleDown: 0, api.LegWithoutModule: 0, api.ConfigConflict: 0, api.ConfigRefused: 0,
		api.EmergencyLatched: 0, api.SteadyCall: 0, api.RecordsFailing: 0, api.DiskLow: 0, api.CertificateFailing: 0, api.SIPDown: 0,
		api.Overloaded: 0, api.PTTFault: 0, api.StateUnsaved: 0,
	}
	for _, alarm := range status.Alarms {
		counts[alarm.Kind]++
	}
	for kind, count := range counts {
		out.emit(alarmsRaised, count, string(kind))
	}
}
