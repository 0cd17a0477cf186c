package rack

import (
	"errors"
	"log/slog"
	"reflect"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/supervise"
)

// group is a running talk group. It has a member for every module of every leg, on whichever rack, so that it
// can follow the calls that other racks hear.
type group struct {
	*bridge.Group
	log      *slog.Logger
	observer *observer
	paths    map[string]*path           // by their members' names
	streams  map[string]*stream         // likewise
	ports    map[string]*supervise.Port // by their legs' names
}

// path is a leg's way through one of its modules.
type path struct {
	key    pathKey
	member *bridge.Member
	ears   ears
	module *module // nil if it is on another rack
	tie    *supervise.Tie
}

func (r *Rack) newGroup(id bridge.GroupID) *group {
	log := r.log.With("talkgroup", id)
	o := &observer{id: id, log: log, delay: r.metrics.delay, dispatch: r.dispatch}
	return &group{log: log, observer: o, paths: map[string]*path{}, streams: map[string]*stream{}, Group: bridge.NewGroup(bridge.GroupOptions{
		Codecs: r.codecs, NewAlarm: r.pacer.NewAlarm, Observer: o, Mirror: r.node.Mirror(id), Capacity: r.overload.Guard,
	})}
}

func (g *group) removeUnwanted(wanted *groupPlan, isKept map[*module]bool, retired *linkTotals, now time.Time) {
	if wanted == nil {
		wanted = &groupPlan{}
	}
	for name, p := range g.paths {
		isSame := func(w pathPlan) bool { return w.member.Name == name && reflect.DeepEqual(w.pathKey, p.key) }
		if (p.module == nil || isKept[p.module]) && slices.ContainsFunc(wanted.paths, isSame) {
			continue
		}
		if p.member.Leave(now); p.tie != nil {
			p.tie.Close(now)
		}
		delete(g.paths, name)
	}
	for name, s := range g.streams {
		if !slices.ContainsFunc(wanted.streams, func(w streamPlan) bool { return w.member.Name == name && reflect.DeepEqual(w.streamKey, s.key) }) {
			s.close(now)
			retired.add(s.monitor)
			delete(g.streams, name)
		}
	}
}

// addWanted returns the group as its node needs it.
func (g *group) addWanted(wanted *groupPlan, modules map[configs.Name]*module) (cluster.Group, error) {
	g.Configure(wanted.settings)
	built := wanted.Group
	built.Core, built.Members, built.Streams = g.Group, map[string]*bridge.Member{}, map[string]*rtp.Endpoint{}
	ties := map[string]map[string]*supervise.Tie{}
	for _, w := range wanted.paths {
		p := g.addPath(w, modules[w.module])
		if built.Members[w.member.Name] = p.member; p.tie != nil {
			if ties[w.leg] == nil {
				ties[w.leg] = map[string]*supervise.Tie{}
			}
			ties[w.leg][string(w.module)] = p.tie
		}
	}
	ports := map[string]*supervise.Port{}
	for i, leg := range built.Legs {
		if ports[leg.Name] = g.ports[leg.Name]; ports[leg.Name] == nil {
			ports[leg.Name] = &supervise.Port{}
		}
		ports[leg.Name].SetTies(ties[leg.Name])
		built.Legs[i].Port = ports[leg.Name]
	}
	g.ports = ports
	var failures []error
	for _, w := range wanted.streams {
		s := g.streams[w.member.Name]
		if s == nil {
			var err error
			if s, err = g.openStream(w); err != nil {
				failures = append(failures, err)
				continue
			}
		}
		s.member.Configure(w.member)
		if g.streams[w.member.Name], built.Members[w.member.Name] = s, s.member; len(s.remotes) > 0 {
			built.Streams[w.member.Name] = s.endpoint
		}
	}
	return built, errors.Join(failures...)
}

func (g *group) addPath(wanted pathPlan, m *module) *path {
	if m != nil {
		wanted.member.Panicked = m.Panicked
	}
	if p := g.paths[wanted.member.Name]; p != nil {
		p.member.Configure(wanted.member)
		return p
	}
	p := &path{key: wanted.pathKey, member: g.join(wanted.member, wanted.scans), module: m}
	if g.paths[wanted.member.Name] = p; m != nil {
		p.tie = m.Tie(supervise.TieOptions{
			Leg:    lmr.Leg{Address: wanted.address, Member: p.member, DefaultSource: wanted.defaultSource},
			Shared: wanted.shared, Prepare: func(protocol lmr.Module) { steer(protocol, wanted.channel) },
		})
	}
	return p
}
