package engine

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/quality"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/plan"
)

// Lamps lists the modules that are busy. With an agency's isOpen, it shows only what that agency's talk groups do.
func (e *Engine) Lamps(isOpen func(bridge.GroupID) bool, isSiteWide bool) []api.Lamps {
	lit := map[configs.Name]api.Lamps{}
	for id, g := range e.running.Load().groups {
		for name, p := range g.paths {
			if _, own := plan.OwnGroup(name, id); p.module == nil || !isOpen(own) {
				continue
			}
			if a := p.member.Activity(); a.Talking || a.Hearing {
				lit[p.key.Module] = light(lit[p.key.Module], p.key.Module, a)
			}
		}
	}
	for name, m := range e.modules.All() {
		if read, isFourWire := m.Readings(); isFourWire && (isSiteWide || lit[name].Module != "") {
			lit[name] = api.Lamps{Module: string(name), PTT: read.PTT, COR: read.COR, TransmitLevel: int(read.TransmitLevel), ReceiveLevel: int(read.ReceiveLevel)}
		}
	}
	return slices.Collect(maps.Values(lit))
}

// light adds one member's activity to its module's lamps.
func light(l api.Lamps, module configs.Name, a bridge.Activity) api.Lamps {
	l = cmp.Or(l, api.Lamps{Module: string(module), TransmitLevel: codec.MinLevel, ReceiveLevel: codec.MinLevel})
	if a.Talking {
		l.COR, l.ReceiveLevel = true, max(l.ReceiveLevel, int(a.Level))
	}
	if a.Hearing {
		l.PTT, l.TransmitLevel = true, max(l.TransmitLevel, int(a.Level))
	}
	return l
}

// Members lists those of a talk group whose links are on this rack. guests has the figures of the guests' links, by name.
func (e *Engine) Members(id bridge.GroupID, guests map[string]quality.Report) (members []api.Member) {
	r := e.running.Load()
	if r.plan.Groups[id] == nil {
		return nil
	}
	in, reports := r.plan.Groups[id].RunsIn(), map[string]quality.Report{}
	maps.Copy(reports, guests)
	add := func(name, kind string, member *bridge.Member, isStandby bool) {
		name, own := plan.OwnGroup(name, in)
		if own != id {
			return
		}
		a := member.Activity()
		m := api.Member{Name: name, Kind: kind, Rack: e.options.Rack, Standby: isStandby, Talking: a.Talking, Hearing: a.Hearing}
		if report, ok := reports[name]; ok {
			m.Quality = &report
		}
		members = append(members, m)
	}
	for name, member := range e.guests.of(id) {
		kind, _, _ := strings.Cut(name, ":")
		add(name, kind, member, false)
	}
	g := r.groups[in]
	for name, p := range g.paths {
		if p.module != nil {
			add(name, "leg", p.member, g.ports[p.key.Leg].InUse() != string(p.key.Module))
		}
	}
	if !e.Node.IsHome(id) {
		return members
	}
	for name, s := range g.streams {
		own, _ := plan.OwnGroup(name, in)
		reports[own] = s.endpoint.Quality(time.Now())
		add(name, "rtp", s.member, false)
	}
	return members
}
