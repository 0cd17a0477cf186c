package engine

import (
	"cmp"
	"errors"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/metric"
	"github.com/roipd/roipd/rack/internal/modules"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/supervise"
)

// group is a running talk group. It does not change once the engine has published it: a reload makes a copy, which
// shares the core and all members that stay.
type group struct {
	core     *bridge.Group
	observer *observer
	visit    func(bridge.MemberOptions) *bridge.Member
	paths    map[string]*path           // by their members' names
	streams  map[string]*stream         // likewise
	scans    map[string]listeners       // likewise
	ports    map[string]*supervise.Port // by their legs' names
	placed   cluster.Group
	// lacksStreams means that an RTP entry could not be opened. The next plan tries it again.
	lacksStreams bool
}

// path is a leg's way through one of its modules.
type path struct {
	key    plan.PathKey
	member *bridge.Member
	module *modules.Module // nil if it is on another rack
	tie    *supervise.Tie
}

func (e *Engine) newGroup(id bridge.GroupID) *group {
	o := &observer{id: id, log: e.options.Log.With("talkgroup", id), options: &e.options, barred: e.barred, node: e.Node}
	g := &group{observer: o, paths: map[string]*path{}, streams: map[string]*stream{}, scans: map[string]listeners{}, core: bridge.NewGroup(bridge.GroupOptions{
		Codecs: &e.vocoders, NewAlarm: e.pacer.NewAlarm, Observer: o, Mirror: e.Node.Mirror(id), Capacity: e.overload.Guard,
	})}
	g.visit = e.guests.visitors(id, g.core)
	return g
}

// keepWanted closes the members that cannot stay as they are, and returns a copy of the group without them.
func (g *group) keepWanted(wanted *plan.Group, stopping []configs.Name, closed *metric.LinkTotals, now time.Time) *group {
	kept := &group{
		core: g.core, observer: g.observer, visit: g.visit, ports: g.ports,
		paths: maps.Clone(g.paths), streams: maps.Clone(g.streams), scans: maps.Clone(g.scans),
	}
	for name, p := range g.paths {
		isSame := func(w plan.Path) bool { return w.Member.Name == name && reflect.DeepEqual(w.PathKey, p.key) }
		if !slices.Contains(stopping, p.key.Module) && slices.ContainsFunc(wanted.Paths, isSame) {
			continue
		}
		p.member.Leave(now)
		if p.tie != nil {
			p.tie.Close(now)
		}
		delete(kept.paths, name)
		delete(kept.scans, name)
	}
	for name, s := range g.streams {
		isSame := func(w plan.Stream) bool { return w.Member.Name == name && reflect.DeepEqual(w.StreamKey, s.key) }
		if slices.ContainsFunc(wanted.Streams, isSame) {
			continue
		}
		s.close(now)
		closed.Add(s.monitor)
		delete(kept.streams, name)
		delete(kept.scans, name)
	}
	return kept
}

// addWanted opens the members that the group lacks, and gives all of them the plan's options.
func (g *group) addWanted(wanted *plan.Group, running map[configs.Name]*modules.Module, network link.Network) error {
	g.core.Configure(wanted.Settings)
	g.placed = wanted.Group
	g.placed.Visit = g.visit
	g.placed.Core, g.placed.Members, g.placed.Streams = g.core, map[string]*bridge.Member{}, map[string]*rtp.Endpoint{}

	ties := map[string]map[string]*supervise.Tie{}
	for _, w := range wanted.Paths {
		p := g.addPath(w, running[w.Module])
		g.placed.Members[w.Member.Name] = p.member
		if p.tie == nil {
			continue
		}
		if ties[w.Leg] == nil {
			ties[w.Leg] = map[string]*supervise.Tie{}
		}
		ties[w.Leg][string(w.Module)] = p.tie
	}
	oldPorts := g.ports
	g.ports, g.placed.Legs = map[string]*supervise.Port{}, slices.Clone(wanted.Legs)
	for i, leg := range wanted.Legs {
		port := cmp.Or(oldPorts[leg.Name], &supervise.Port{})
		port.SetTies(ties[leg.Name])
		g.ports[leg.Name], g.placed.Legs[i].Port = port, port
	}

	var failures []error
	for _, w := range wanted.Streams {
		failures = append(failures, g.addStream(w, network))
	}
	err := errors.Join(failures...)
	g.lacksStreams = err != nil
	return err
}

func (g *group) addPath(wanted plan.Path, m *modules.Module) *path {
	if m != nil {
		wanted.Member.Panicked = m.Panicked
	}
	if len(wanted.Monitors) > 0 {
		wanted.Member.Transmitter = cluster.Transmitter{Node: g.observer.node, Module: string(wanted.Module), Monitors: wanted.Monitors}
	}
	if p := g.paths[wanted.Member.Name]; p != nil {
		p.member.Configure(wanted.Member)
		return p
	}
	p := &path{key: wanted.PathKey, member: g.join(wanted.Member, wanted.Scans), module: m}
	if m != nil {
		leg := lmr.Leg{Address: wanted.Address, Member: p.member, DefaultSource: wanted.DefaultSource, Channel: wanted.StationChannel, Home: wanted.Home}
		p.tie = m.TieLeg(leg, wanted.Channel, wanted.IsShared)
	}
	g.paths[wanted.Member.Name] = p
	return p
}

func (g *group) addStream(wanted plan.Stream, network link.Network) (err error) {
	name := wanted.Member.Name
	s := g.streams[name]
	if s == nil {
		if s, err = g.openStream(wanted, network); err != nil {
			return err
		}
	}
	s.member.Configure(wanted.Member)
	g.streams[name], g.placed.Members[name] = s, s.member
	if len(s.remotes) > 0 {
		g.placed.Streams[name] = s.endpoint
	}
	return nil
}
