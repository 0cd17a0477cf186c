// Package modules runs a rack's radio side: its modules under supervision, the logins that its masters share with other
// racks, and its vocoder chips.
package modules

import (
	"log/slog"
	"maps"
	"sync/atomic"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr/fne"
	"github.com/roipd/roipd/lmr/fourwire"
	"github.com/roipd/roipd/lmr/homebrew"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/metric"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/ports"
	"github.com/roipd/roipd/rack/internal/supervise"
)

// maxDatagram is the longest that any module takes. Each applies its own limits within that.
const maxDatagram = fne.MaxDatagram

// Options are what the modules of one rack, or one unit, have in common.
type Options struct {
	Log     *slog.Logger
	Network link.Network
	Private *homebrew.Directory
	// Changed is given every new state of a module. LoginsChanged and AlarmsChanged must not block.
	Changed                      func(module string, report cluster.ModuleReport)
	LoginsChanged, AlarmsChanged func()
}

// A Set is the modules that run. One goroutine at a time changes it, and any may read it without waiting.
type Set struct {
	options Options
	devices fourwire.Devices
	running atomic.Pointer[running]
}

type running struct {
	modules map[configs.Name]*Module
	closed  metric.LinkTotals
}

// NewSet returns an empty set.
func NewSet(options Options) *Set {
	s := &Set{options: options}
	s.running.Store(&running{modules: map[configs.Name]*Module{}})
	return s
}

// A Module is one of the set, under supervision.
type Module struct {
	*supervise.Module
	Plan    *plan.Module
	set     *Set
	monitor *link.Monitor
}

// All returns the modules by their names. The map must not be changed.
func (s *Set) All() map[configs.Name]*Module { return s.running.Load().modules }

// Replace closes some modules and then adds others, which the caller starts once it has tied their legs.
func (s *Set) Replace(stop []configs.Name, add []*plan.Module) {
	old := s.running.Load()
	next := &running{modules: maps.Clone(old.modules)}
	next.closed.Merge(old.closed)
	for _, name := range stop {
		m := next.modules[name]
		m.Close()
		m.monitor.Log.Info("module stopped")
		next.closed.Add(m.monitor)
		delete(next.modules, name)
	}
	for _, wanted := range add {
		m := &Module{set: s, Plan: wanted, monitor: link.NewMonitor(s.options.Log.With("module", string(wanted.Name)))}
		m.Module = supervise.New(supervise.Options{
			Monitor: m.monitor, Open: m.open, HasDevices: wanted.Type == configs.FourWire,
			Changed: func(report cluster.ModuleReport) { s.options.Changed(string(wanted.Name), report) },
		})
		next.modules[wanted.Name] = m
	}
	s.running.Store(next)
}

func (m *Module) open(life *supervise.Life) (instance supervise.Instance, err error) {
	config, options := &m.Plan.Module, &m.set.options
	if config.Type == configs.FourWire {
		m.monitor.Log.Info("module started", "type", string(config.Type))
		return m.openFourWire(life), nil
	}
	listen := options.Network.Listen
	if m.Plan.Floats {
		listen = options.Network.ListenFloating
	}
	port, err := listen(m.Plan.Local, m.monitor)
	if err != nil {
		return instance, ports.Explain(err)
	}
	var remote *link.Remote
	release := func() {
		if remote != nil {
			remote.Close()
		}
		port.Close()
	}
	defer func() {
		if instance.Module == nil { // after a failure or a panic
			release()
		}
	}()
	if m.Plan.Remote != "" {
		if remote, err = link.NewRemote(m.Plan.Remote, link.SystemLookup(m.Plan.Local.Addr()), m.monitor.Log); err != nil {
			return instance, err
		}
	}
	m.monitor.Log.Info("module started", "type", string(config.Type), "listen", port.Addr().String())
	return supervise.Instance{
		Module:  newProtocol(config, life.Env(port), remote, options.Private, options.LoginsChanged),
		Serve:   func(receive link.Handler) { port.Serve(maxDatagram, receive) },
		Release: release,
	}, nil
}

// Ports lists those that the modules have, or are trying to open.
func (s *Set) Ports() (uses []ports.Use) {
	for _, m := range s.All() {
		uses = append(uses, m.Plan.Ports()...)
	}
	return uses
}

var (
	moduleRestarts = metric.Counter("module_restarts_total", "Attempts to start a module again after a failure.", "module")
	moduleDropped  = metric.Counter("module_packets_dropped_total", "One module's share of the dropped packets.", "module", "reason")
)

// Collect gives the modules' metrics.
func (s *Set) Collect(out *metric.Scrape) {
	now := s.running.Load()
	out.Links.Merge(now.closed)
	for name, m := range now.modules {
		out.Emit(moduleRestarts, float64(m.Restarts()), string(name))
		for reason, count := range m.monitor.Drops {
			out.EmitRare(moduleDropped, count, string(name), reason.String())
		}
		m.collectFourWire(out)
		out.Links.Add(m.monitor)
	}
}
