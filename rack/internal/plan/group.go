package plan

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/fourwire"
	"github.com/roipd/roipd/rack/internal/cluster"
)

// Group is a talk group. It has a member for every module of every leg, on whichever rack, so that it can follow the
// calls that other racks hear.
type Group struct {
	// Group lacks what only a running rack has: the core, the members and the ports.
	cluster.Group
	Config   *configs.TalkGroup
	Settings bridge.Settings
	Paths    []Path
	Streams  []Stream

	// origin is shared with the groups of later plans that are copies of this one.
	origin *byte
}

// standsAlone reports whether the group's members follow from its own config and the racks'. One that scans depends on
// other groups, and so does one whose module has room for few legs.
func (g *Group) standsAlone(modules map[configs.Name]*Module) bool {
	return !slices.ContainsFunc(g.Paths, func(p Path) bool { return p.Scans || modules[p.Module].Type.Capacity() > 0 }) &&
		!slices.ContainsFunc(g.Streams, func(s Stream) bool { return s.Scans })
}

// Path is a leg's way through one of its modules.
type Path struct {
	PathKey
	Member bridge.MemberOptions
	Scan   Scan
	// Monitors are the modules that confirm its transmissions.
	Monitors []string
}

// PathKey is the part of a path that cannot change while it runs.
type PathKey struct {
	Leg            string
	Module, Rack   configs.Name
	Address        lmr.Address
	DefaultSource  bridge.RadioID
	Channel        fourwire.Channel
	StationChannel lmr.Channel
	Home           string
	// IsShared means that other legs want the module too, and that it has room for one.
	IsShared, Scans bool
}

var steadyActions = map[string]bridge.SteadyAction{"ignore": bridge.IgnoreSteady, "suggest": bridge.SuggestRevoking, "revoke": bridge.RevokeSteady}

func newGroup(config *configs.TalkGroup) *Group {
	floor, repair := &config.Floor, &config.Repair
	g := &Group{Config: config, origin: new(byte), Group: cluster.Group{ID: config.ID, Name: config.Name, Priority: config.Priority}, Settings: bridge.Settings{
		Talkers: int(floor.Talkers), Queue: floor.Queue,
		Steady:    bridge.SteadyPolicy{Action: steadyActions[floor.Steady], After: floor.SteadyTime},
		Announce:  bridge.AnnouncePolicy{WaitFor: bridge.Share(floor.Announce.WaitFor), Timeout: floor.Announce.Timeout, SafetyLimit: floor.Announce.SafetyLimit},
		TimeLimit: floor.TimeLimit, History: config.History, LoopGuard: config.LoopGuard, Radios: RadioFilter(config.Radios),
		Repair: bridge.RepairPolicy{EmergencyOnly: repair.Calls == "emergency", MinPriority: repair.MinPriority, Limit: repair.Limit},
	}}
	if config.Parrot {
		g.Settings.History = ParrotLength
	}
	for _, p := range floor.Priorities {
		for _, radios := range p.Radios {
			g.Settings.Priorities = append(g.Settings.Priorities, bridge.RadioPriority{RadioRange: bridge.RadioRange(radios), Priority: p.Priority})
		}
	}
	for _, rack := range config.Racks {
		g.Homes = append(g.Homes, string(rack))
	}
	return g
}

// memberNames counts the names in a talk group. Racks know each other's members by them, so each must be unique.
type memberNames map[string]int

func (n memberNames) unique(name string) string {
	n[name]++
	if n[name] > 1 {
		return fmt.Sprintf("%s#%d", name, n[name])
	}
	return name
}

// addLeg names the leg after the member of its first module.
func (g *Group) addLeg(leg configs.Leg, modules map[configs.Name]*Module, legsOn map[configs.Name]int, names memberNames) {
	placed := cluster.Leg{IsFallback: leg.IsFallback()}
	var monitors []string
	for _, name := range leg.Confirm {
		monitors = append(monitors, string(name))
	}
	for _, moduleName := range leg.Modules {
		m := modules[moduleName]
		address := leg.Address(m.Type)
		member := memberOptions(names.unique(memberName(m.Name, address)), leg.Member)
		placed.Name, member.Vote = cmp.Or(placed.Name, member.Name), voteOptions(&leg, m.Name)
		if member.Vote.ReceiveOnly {
			placed.ReceiveOnly = append(placed.ReceiveOnly, string(m.Name))
		} else {
			placed.Modules, placed.Members = append(placed.Modules, string(m.Name)), append(placed.Members, member.Name)
		}
		member.Leg, member.Radios, member.DefaultSource = placed.Name, RadioFilter(m.Radios), leg.DefaultSource
		member.HalfDuplex = !leg.IsDuplex(&m.Module)
		member.LateStart = max(member.LateStart, keyUpTime(&m.Module))
		// A far home sends each of the leg's modules what another has sent it.
		if slices.Contains(leg.Confirm, m.Name) || leg.Home != "" {
			member.Monitors = placed.Name
		}
		g.Paths = append(g.Paths, Path{Member: member, Monitors: monitors, Scan: Scan{list: leg.Scan, Hang: leg.ScanHang}, PathKey: PathKey{
			Leg: placed.Name, Module: m.Name, Rack: m.Rack, Address: address, DefaultSource: leg.DefaultSource, Home: leg.Home,
			StationChannel: leg.StationChannel(), Channel: leg.FourWireChannel(), IsShared: m.Type.Capacity() == 1 && legsOn[m.Name] > 1, Scans: len(leg.Scan) > 0,
		}})
	}
	for _, name := range leg.Confirm {
		if m := modules[name]; !slices.Contains(leg.Modules, name) {
			address := leg.Address(m.Type)
			g.Paths = append(g.Paths, Path{
				Member:  bridge.MemberOptions{Name: names.unique(memberName(name, address)), Monitors: placed.Name, DefaultSource: leg.DefaultSource},
				PathKey: PathKey{Leg: placed.Name, Module: name, Rack: m.Rack, Address: address, DefaultSource: leg.DefaultSource, Home: leg.Home},
			})
		}
	}
	g.Legs = append(g.Legs, placed)
}

func memberName(module configs.Name, address lmr.Address) string {
	name := string(module)
	if address.TalkGroup != 0 {
		name += fmt.Sprintf("/tg%d", address.TalkGroup)
	}
	if address.Slot != 0 {
		name += fmt.Sprintf("/ts%d", address.Slot)
	}
	return name
}

func voteOptions(leg *configs.Leg, module configs.Name) (options bridge.VoteOptions) {
	if !leg.Vote {
		return options
	}
	options = bridge.VoteOptions{Wait: leg.VoteWait, ReceiveOnly: slices.Contains(leg.ReceiveOnly, module), ReceiveOnlyPeers: leg.ReceiveOnlyPeers}
	if leg.Steer {
		options.SteerFor = leg.SteerHold
	}
	return options
}

// keyUpTime is the least LateStart of a leg that may use the module.
func keyUpTime(m *configs.Module) time.Duration {
	port, ok := m.Settings().(*fourwire.Settings)
	if !ok {
		return 0
	}
	options := port.Options()
	return options.LateStart()
}

func memberOptions(name string, m configs.Member) bridge.MemberOptions {
	return bridge.MemberOptions{
		Name: name, Priority: m.Priority, GainIn: m.GainIn, GainOut: m.GainOut,
		LateStart: m.LateStart, NoCatchUp: !m.CatchUp, HalfDuplex: !m.Duplex, MayAnnounce: m.MayAnnounce, Announcers: m.AnnouncingRadios(),
	}
}
