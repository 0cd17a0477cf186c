package rack

import (
	"cmp"
	"fmt"
	"net/netip"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/fourwire"
	"github.com/roipd/roipd/rack/internal/cluster"
)

// A plan is what one rack should be running. Parts whose plans are equal survive a reload untouched.
type plan struct {
	site   *configs.Site
	config *configs.Rack
	link   linkPlan
	racks  []cluster.Rack
	// modules are this rack's, and placed are those of the whole site.
	modules map[configs.Name]*modulePlan
	placed  []cluster.Module
	sisters map[configs.Name]sisters
	groups  map[bridge.GroupID]*groupPlan
	order   []*groupPlan
}

type modulePlan struct {
	configs.Module
	rack   configs.Name
	local  netip.AddrPort
	remote string
	// floats means that its address moves between racks.
	floats bool
}

type groupPlan struct {
	cluster.Group // without what the rack builds
	settings      bridge.Settings
	paths         []pathPlan
	streams       []streamPlan
}

type pathPlan struct {
	pathKey
	member bridge.MemberOptions
	scan   scanPlan
}

// pathKey is the part of a path that cannot change while it runs.
type pathKey struct {
	leg           string
	module, rack  configs.Name
	address       lmr.Address
	defaultSource bridge.RadioID
	channel       fourwire.Channel
	shared, scans bool
}

func newPlan(site *configs.Site, rack *configs.Rack) *plan {
	p := &plan{
		site: site, config: rack, modules: map[configs.Name]*modulePlan{}, sisters: map[configs.Name]sisters{},
		groups: map[bridge.GroupID]*groupPlan{},
	}
	if len(site.Racks) > 1 {
		p.link = linkPlan{rack.Cluster.On(rack), site.ClusterKey.Reveal()}
	}
	all := p.addModules(site)
	listed := map[configs.Name]int{}
	for i := range site.TalkGroups {
		for _, leg := range site.TalkGroups[i].Legs {
			for _, name := range leg.Modules {
				listed[name]++
			}
		}
	}
	for i := range site.TalkGroups {
		g := &site.TalkGroups[i]
		wanted, names := newGroupPlan(g), memberNames{}
		wanted.FollowedByAll = len(site.Accounts) > 0 || hasSIP(site) || hasUnits(site) // a guest may come to any rack
		for _, leg := range g.Legs {
			wanted.addLeg(leg, all, listed, names)
		}
		for _, entry := range g.RTP {
			stream := newStreamPlan(site, rack, g, entry)
			stream.member.Name = names.unique(stream.member.Name)
			wanted.streams = append(wanted.streams, stream)
		}
		p.groups[g.ID], p.order = wanted, append(p.order, wanted)
	}
	return p
}

func newModulePlan(m configs.Module, rack *configs.Rack) *modulePlan {
	m.HoldDown, m.Agency = 0, "" // the module has no use for them, so they are no cause for a restart
	wanted := &modulePlan{Module: m, rack: rack.Name, local: m.Listen.On(rack)}
	if m.Send.IsSet() {
		wanted.remote = m.Send.From(rack)
		wanted.local = link.Reaching(wanted.local, wanted.remote)
	}
	return wanted
}

// addModules returns the modules of every rack.
func (p *plan) addModules(site *configs.Site) map[configs.Name]*modulePlan {
	all, users := map[configs.Name]*modulePlan{}, map[netip.AddrPort]int{}
	for i := range site.Racks {
		rack := &site.Racks[i]
		p.racks = append(p.racks, cluster.Rack{Name: string(rack.Name), Address: rack.Cluster.On(rack)})
		for _, m := range rack.Modules {
			p.placed = append(p.placed, cluster.Module{
				Name: string(m.Name), Rack: string(rack.Name), Capacity: m.Type.Capacity(), HoldDown: m.HoldDown,
			})
			wanted := newModulePlan(m, rack)
			if all[m.Name] = wanted; rack.Name == p.config.Name {
				p.modules[m.Name] = wanted
			}
			users[wanted.local]++
		}
	}
	for name, m := range p.modules {
		host := m.local.Addr()
		m.floats = users[m.local] > 1 && m.local.Port() != 0 && !host.IsUnspecified() && !host.IsLoopback()
		if m.Type == configs.DMRMaster && len(site.Racks) > 1 {
			p.sisters[name] = findSisters(m, all, site)
		}
	}
	return all
}

var steadyActions = map[string]bridge.SteadyAction{"ignore": bridge.IgnoreSteady, "suggest": bridge.SuggestRevoking, "revoke": bridge.RevokeSteady}

func newGroupPlan(g *configs.TalkGroup) *groupPlan {
	announce := g.Floor.Announce
	wanted := &groupPlan{Group: cluster.Group{ID: g.ID, Name: g.Name, Priority: g.Priority}, settings: bridge.Settings{
		Talkers: int(g.Floor.Talkers), Queue: g.Floor.Queue,
		Steady:    bridge.SteadyPolicy{Action: steadyActions[g.Floor.Steady], After: g.Floor.SteadyTime},
		Announce:  bridge.AnnouncePolicy{WaitFor: bridge.Share(announce.WaitFor), Timeout: announce.Timeout, SafetyLimit: announce.SafetyLimit},
		TimeLimit: g.Floor.TimeLimit, History: g.History, LoopGuard: g.LoopGuard, Radios: radioFilter(g.Radios),
		Repair: bridge.RepairPolicy{EmergencyOnly: g.Repair.Calls == "emergency", MinPriority: g.Repair.MinPriority, Limit: g.Repair.Limit},
	}}
	for _, p := range g.Floor.Priorities {
		for _, radios := range p.Radios {
			wanted.settings.Priorities = append(wanted.settings.Priorities, bridge.RadioPriority{RadioRange: bridge.RadioRange(radios), Priority: p.Priority})
		}
	}
	for _, rack := range g.Racks {
		wanted.Homes = append(wanted.Homes, string(rack))
	}
	return wanted
}

// memberNames counts the names in a talk group, by which racks know each other's members.
type memberNames map[string]int

func (n memberNames) unique(name string) string {
	if n[name]++; n[name] > 1 {
		return fmt.Sprintf("%s#%d", name, n[name])
	}
	return name
}

// addLeg names the leg after the member of its first module.
func (g *groupPlan) addLeg(leg configs.Leg, all map[configs.Name]*modulePlan, listed map[configs.Name]int, names memberNames) {
	placed := cluster.Leg{IsFallback: leg.IsFallback()}
	for _, moduleName := range leg.Modules {
		m := all[moduleName]
		address, name := leg.Address(m.Type), string(m.Name)
		if address.TalkGroup != 0 {
			name += fmt.Sprintf("/tg%d", address.TalkGroup)
		}
		if address.Slot != 0 {
			name += fmt.Sprintf("/ts%d", address.Slot)
		}
		member := memberOptions(names.unique(name), leg.Member)
		placed.Name, placed.Modules = cmp.Or(placed.Name, member.Name), append(placed.Modules, string(m.Name))
		member.Leg, member.Radios, member.DefaultSource = placed.Name, radioFilter(m.Radios), leg.DefaultSource
		member.HalfDuplex = !leg.IsDuplex(&m.Module)
		member.LateStart = max(member.LateStart, keyUpTime(&m.Module))
		g.paths = append(g.paths, pathPlan{member: member, scan: scanPlan{list: leg.Scan, hang: leg.ScanHang}, pathKey: pathKey{
			leg: placed.Name, module: m.Name, rack: m.rack, address: address, defaultSource: leg.DefaultSource,
			channel: leg.FourWireChannel(), shared: m.Type.Capacity() == 1 && listed[m.Name] > 1, scans: len(leg.Scan) > 0,
		}})
	}
	g.Legs = append(g.Legs, placed)
}

func memberOptions(name string, m configs.Member) bridge.MemberOptions {
	return bridge.MemberOptions{
		Name: name, Priority: m.Priority, GainIn: m.GainIn, GainOut: m.GainOut,
		LateStart: m.LateStart, NoCatchUp: !m.CatchUp, HalfDuplex: !m.Duplex, MayAnnounce: m.MayAnnounce,
	}
}

func radioFilter(radios configs.Radios) bridge.RadioFilter {
	var filter bridge.RadioFilter
	for _, r := range radios.Allow {
		filter.Allow = append(filter.Allow, bridge.RadioRange(r))
	}
	for _, r := range radios.Deny {
		filter.Deny = append(filter.Deny, bridge.RadioRange(r))
	}
	return filter
}

func networks(allow []configs.Network) []netip.Prefix {
	var prefixes []netip.Prefix
	for _, network := range allow {
		prefixes = append(prefixes, netip.Prefix(network))
	}
	return prefixes
}
