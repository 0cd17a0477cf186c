package snapshot

import (
	"strconv"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/metric"
)

var (
	groupHome         = metric.Gauge("talkgroup_home", "1 on the rack that arbitrates the talk group.", "talkgroup")
	groupActive       = metric.Gauge("talkgroup_active", "1 while somebody has the floor.", "talkgroup")
	queueLength       = metric.Gauge("floor_queue_length", "Talkers that wait for the floor.", "talkgroup")
	groupPatched      = metric.Gauge("talkgroup_patched", "1 while the talk group is in a patch.", "talkgroup")
	emergenciesActive = metric.Gauge("emergencies_active", "Emergencies that nobody has acknowledged.", "talkgroup")
	withoutStandby    = metric.Gauge("talkgroups_without_standby", "Talk groups at home here that no other rack could take over.")
	moduleUp          = metric.Gauge("module_up", "1 while a call sent to the module has somewhere to go.", "module")
	moduleState       = metric.Gauge("module_state", "1 for the state that the module is in.", "module", "state")
	modulePeers       = metric.Gauge("module_peers", "Repeaters, gateways or servers that are linked.", "module")
	rackUp            = metric.Gauge("rack_up", "1 for each rack that this one sees in service, itself too.", "rack")
	configRevision    = metric.Gauge("config_revision", "The number of the config that the rack runs.")
	alarmsRaised      = metric.Gauge("alarms", "Things that need attention, anywhere in the site.", "kind")
)

var (
	callsTotal       = metric.Counter("calls_total", "Calls that got the floor.", "talkgroup")
	callsEnded       = metric.Counter("calls_ended_total", "Calls that have ended, by why.", "talkgroup", "reason")
	airtime          = metric.Counter("airtime_seconds_total", "Voice in calls.", "talkgroup")
	framesIn         = metric.Counter("frames_in_total", "Frames of 20 ms received from talkers.", "talkgroup")
	framesOut        = metric.Counter("frames_out_total", "Frames sent, once for each listening member.", "talkgroup")
	framesConcealed  = metric.Counter("frames_concealed_total", "Frames of calls that never came, and were concealed.", "talkgroup")
	framesDropped    = metric.Counter("frames_dropped_total", "Frames that were not played, by why.", "talkgroup", "reason")
	loopsTotal       = metric.Counter("loops_total", "Times that the talk group's own audio came back and was stopped.", "talkgroup")
	framesMixed      = metric.Counter("frames_mixed_total", "Frames in which two or more talkers were mixed.", "talkgroup")
	emergenciesTotal = metric.Counter("emergencies_total", "Emergencies raised, on any rack.", "talkgroup")
)

// Collect gives the metrics of the site and of its talk groups.
func (s *Snapshot) Collect(out *metric.Scrape) {
	status := &s.Status
	for _, rack := range status.Racks {
		if out.Emit(rackUp, metric.OneIf(rack.State == cluster.InService), rack.Name); rack.Name == status.Rack {
			out.Emit(configRevision, float64(rack.Revision))
		}
	}
	for i := range s.links {
		collectLink(out, &s.links[i])
	}
	for _, m := range status.Modules {
		if m.Rack != status.Rack {
			continue
		}
		out.Emit(moduleUp, metric.OneIf(m.State == cluster.Up.String()), m.Name)
		out.Emit(modulePeers, float64(m.Peers), m.Name)
		for state := cluster.Down; state <= cluster.Draining; state++ {
			out.Emit(moduleState, metric.OneIf(m.State == state.String()), m.Name, state.String())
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
	for i, g := range status.TalkGroups {
		id := strconv.FormatUint(uint64(g.ID), 10)
		s.counts[i].collect(out, id)
		out.Emit(groupHome, metric.OneIf(g.Home == status.Rack), id)
		out.Emit(groupActive, metric.OneIf(len(g.Talkers) > 0), id)
		out.Emit(queueLength, float64(g.Queued), id)
		out.Emit(emergenciesActive, latched[g.ID], id)
		if isPatched[g.ID] {
			out.Emit(groupPatched, 1, id)
		}
		exposed += metric.OneIf(g.Home == status.Rack && g.Standby == "")
	}
	out.Emit(withoutStandby, exposed)
	counts := map[api.AlarmKind]float64{
		api.RackUnreachable: 0, api.ModuleDown: 0, api.LegWithoutModule: 0, api.ConfigConflict: 0, api.ConfigRefused: 0,
		api.EmergencyLatched: 0, api.SteadyCall: 0, api.RecordsFailing: 0, api.DiskLow: 0, api.CertificateFailing: 0, api.SIPDown: 0,
		api.Overloaded: 0, api.PTTFault: 0, api.StateUnsaved: 0, api.TransmitterUnheard: 0, api.LinkRelayed: 0, api.LinkOnSpare: 0, api.LinkThin: 0,
		api.LinkSpareDown: 0,
	}
	for _, alarm := range status.Alarms {
		counts[alarm.Kind]++
	}
	for kind, count := range counts {
		out.Emit(alarmsRaised, count, string(kind))
	}
}

func (stats groupCounts) collect(out *metric.Scrape, id string) {
	out.Emit(callsTotal, float64(stats.Calls), id)
	out.Emit(airtime, stats.Airtime.Seconds(), id)
	out.Emit(framesIn, float64(stats.FramesIn), id)
	out.Emit(framesOut, float64(stats.FramesOut), id)
	out.Emit(framesConcealed, float64(stats.Concealed), id)
	out.Emit(emergenciesTotal, float64(stats.emergencies), id)
	out.EmitRare(framesMixed, stats.Mixed, id)
	out.EmitRare(loopsTotal, stats.Loops, id)
	for reason, count := range stats.Ended {
		out.EmitRare(callsEnded, count, id, bridge.EndReason(reason).String())
	}
	for reason, count := range stats.Dropped {
		out.EmitRare(framesDropped, count, id, bridge.DropReason(reason).String())
	}
}
