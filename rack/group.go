package rack

import (
	"errors"
	"log/slog"
	"reflect"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
)

// group is a running talk group and its members.
type group struct {
	*bridge.Group
	log     *slog.Logger
	legs    []*leg
	streams []*stream
}

type leg struct {
	key    legKey
	module *module
	member *bridge.Member
}

type stream struct {
	key      streamKey
	member   *bridge.Member
	endpoint *rtp.Endpoint
	remotes  []*link.Remote
	monitor  *link.Monitor
}

func (r *Rack) newGroup(id bridge.GroupID) *group {
	log := r.log.With("talkgroup", id)
	return &group{log: log, Group: bridge.NewGroup(bridge.GroupOptions{
		Codecs: r.codecs, NewAlarm: link.NewAlarm, Observer: observer{log, r.metrics.delay},
	})}
}

func (g *group) removeUnwanted(wanted *groupPlan, isKept func(*module) bool, retired *linkTotals, now time.Time) {
	if wanted == nil {
		wanted = &groupPlan{}
	}
	g.legs = slices.DeleteFunc(g.legs, func(l *leg) bool {
		if isKept(l.module) && slices.ContainsFunc(wanted.legs, func(p legPlan) bool { return reflect.DeepEqual(p.legKey, l.key) }) {
			return false
		}
		l.member.Leave(now)
		l.module.Detach(l.key.address)
		return true
	})
	g.streams = slices.DeleteFunc(g.streams, func(s *stream) bool {
		if slices.ContainsFunc(wanted.streams, s.is) {
			return false
		}
		s.close(now)
		retired.add(s.monitor)
		return true
	})
}

func (s *stream) is(p streamPlan) bool {
	return p.options.Listen == s.key.options.Listen && reflect.DeepEqual(p.streamKey, s.key)
}

func (g *group) addWanted(wanted *groupPlan, modules map[configs.Name]*module) error {
	g.Configure(wanted.settings)
	for _, p := range wanted.legs {
		if i := slices.IndexFunc(g.legs, func(l *leg) bool { return reflect.DeepEqual(p.legKey, l.key) }); i >= 0 {
			g.legs[i].member.Configure(p.member)
		} else if m := modules[p.module]; m != nil {
			l := &leg{key: p.legKey, module: m, member: g.Join(p.member)}
			steer(m.Module, p.channel)
			l.member.Listen(m.Attach(lmr.Leg{Address: p.address, Member: l.member, DefaultSource: p.defaultSource}), time.Now())
			g.legs = append(g.legs, l)
		}
	}
	var failures []error
	for _, p := range wanted.streams {
		if i := slices.IndexFunc(g.streams, func(s *stream) bool { return s.is(p) }); i >= 0 {
			g.streams[i].member.Configure(p.member)
		} else {
			failures = append(failures, g.openStream(p))
		}
	}
	return errors.Join(failures...)
}

func (g *group) openStream(p streamPlan) (err error) {
	s := &stream{key: p.streamKey, member: g.Join(p.member), monitor: link.NewMonitor(g.log.With("member", p.member.Name))}
	defer func() {
		if err != nil {
			s.close(time.Now())
		}
	}()
	for _, to := range p.send {
		remote, err := link.NewRemote(to, link.SystemLookup(p.options.Listen.Addr()), s.monitor.Log)
		if err != nil {
			return err
		}
		s.remotes = append(s.remotes, remote)
	}
	options := p.options
	options.Send = s.remotes
	if s.endpoint, err = rtp.Open(options, s.member, s.monitor); err != nil {
		return err
	}
	if len(s.remotes) > 0 {
		s.member.Listen(s.endpoint.Sink(), time.Now())
	}
	g.streams = append(g.streams, s)
	return nil
}

func (s *stream) close(now time.Time) {
	s.member.Leave(now)
	if s.endpoint != nil {
		s.endpoint.Close()
	}
	for _, remote := range s.remotes {
		remote.Close()
	}
}
