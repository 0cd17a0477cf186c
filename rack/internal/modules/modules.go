// Package modules runs a rack's radio side: its modules under supervision, the logins that its masters share with other
// racks, and its vocoder chips.
package modules

import (
	"log/slog"
	"maps"
	"sync/atomic"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/homebrew"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/metric"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/ports"
	"github.com/roipd/roipd/rack/internal/supervise"
)

// Options are what the modules of one rack, or one unit, have in common.
type Options struct {
	Log     *slog.Logger
	Network link.Network
	// Private may be nil, and private calls are then carried without being reported.
	Private *homebrew.Directory
	// Changed is given every new state of a module. LoginsChanged and AlarmsChanged must not block.
	Changed                      func(module string, report cluster.ModuleReport)
	LoginsChanged, AlarmsChanged func()
	// FarEnds may be nil.
	FarEnds FarEnds
}

// A Set is the modules that run. One goroutine at a time changes it, and any may read it without waiting.
type Set struct {
	options Options
	shared  lmr.Shared
	running atomic.Pointer[running]
}

type running struct {
	modules map[configs.Name]*Module
	closed  metric.LinkTotals
}

// NewSet returns an empty set.
func NewSet(options Options) *Set {
	s := &Set{options: options}
	if options.Private != nil {
		lmr.Share(&s.shared, options.Private)
		lmr.Share(&s.shared, &options.Private.Rack)
	}
	s.running.Store(&running{modules: map[configs.Name]*Module{}})
	return s
}

// A Module is one of the set, under supervision.
type Module struct {
	*supervise.Module
	// Plan is the first that it had. What needs no restart may have changed since, and is in latest.
	Plan     *plan.Module
	latest   atomic.Pointer[plan.Module]
	sockets  atomic.Pointer[sockets] // of its latest life
	set      *Set
	monitor  *link.Monitor
	silences atomic.Uint64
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
		m.latest.Store(wanted)
		driver := wanted.Type.Driver() // open reports a type that has none
		m.Module = supervise.New(supervise.Options{
			Monitor: m.monitor, Open: m.open, HasDevices: driver != nil && driver.HasDevices,
			Changed: func(report cluster.ModuleReport) { s.options.Changed(string(wanted.Name), report) },
		})
		next.modules[wanted.Name] = m
	}
	s.running.Store(next)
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
	peerSilences   = metric.Counter("peer_silences_total", "Times that a peer of the module fell silent.", "module")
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
		out.EmitRare(peerSilences, m.silences.Load(), string(name))
		m.collectFourWire(out)
		out.Links.Add(m.monitor)
	}
}
