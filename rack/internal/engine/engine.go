// Package engine runs a plan: its modules, its talk groups and their members.
package engine

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr/homebrew"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/events"
	"github.com/roipd/roipd/rack/internal/metric"
	"github.com/roipd/roipd/rack/internal/modules"
	"github.com/roipd/roipd/rack/internal/peers"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/ports"
	"github.com/roipd/roipd/rack/internal/recorder"
	"github.com/roipd/roipd/rack/internal/roster"
	"github.com/roipd/roipd/rack/internal/shared"
	"github.com/roipd/roipd/rack/internal/store"
)

// CallRecorder keeps calls. Its methods are called under locks, such as that of the running talk group.
type CallRecorder interface {
	NewTape(in bridge.GroupID, format codec.Format) bridge.Tape
	AddCall(in bridge.GroupID, call bridge.CallReport)
	PeerSilent(recorder.Silence)
	AddRefusal(in bridge.GroupID, talk bridge.CallReport, why bridge.Miss, isFlood bool) (isRecorded bool)
	AddDeliveries(in bridge.GroupID, call bridge.CallReport, deliveries []bridge.Delivery, placement recorder.Placement)
}

// Listener is told what the rest of the rack needs to know. Its methods are called under locks, and must not block.
type Listener interface {
	// Emergency reports whether it had room for it.
	Emergency(api.Emergency) bool
	AlarmsChanged()
	// RackReached says that another rack is heard after it was not, and RacksGone lists those taken for dead.
	RackReached()
	RacksGone(racks []string)
	// Forwarded gives what another rack's Node.Forward was given.
	Forwarded(rack string, message []byte, now time.Time)
}

// Options are what an engine needs.
type Options struct {
	Rack    string
	Log     *slog.Logger
	Network link.Network
	Saver   *store.Saver
	Folder  string
	Link    *peers.Link
	// Monitor counts what the link and the trunk drop.
	Monitor  *link.Monitor
	Table    *shared.Table
	Private  *homebrew.Directory
	Timings  Timings
	Events   *events.Bus
	Audit    *audit.Recorder
	Calls    CallRecorder
	Archive  Archive
	Refusals *roster.Refusals
	Listener Listener
}

// An Engine runs one plan at a time. One goroutine at a time applies plans and stops it. Any may read it, without
// waiting for that one.
type Engine struct {
	Node *cluster.Node

	options   Options
	modules   *modules.Set
	logins    *modules.Logins
	vocoders  modules.Vocoders
	pacer     *link.Pacer
	overload  overloadGuard
	drained   drainedModules
	guests    guests
	failovers atomic.Uint64
	running   atomic.Pointer[running]
}

// running is what a plan has been made into. It is replaced whole.
type running struct {
	plan   *plan.Plan
	groups map[bridge.GroupID]*group
	// closed sums the counters of RTP entries that are gone.
	closed metric.LinkTotals
}

// New returns an engine that runs nothing yet.
func New(options Options) (*Engine, error) {
	e := &Engine{options: options, pacer: link.NewPacer()}
	if err := e.overload.open(options); err != nil {
		return nil, err
	}
	e.running.Store(&running{plan: plan.Empty(), groups: map[bridge.GroupID]*group{}})
	e.guests.running, e.guests.present = e.running.Load(), map[*guest]bool{}
	e.Node = cluster.New(cluster.Options{
		Self: options.Rack, Host: host{e}, Monitor: options.Monitor, NewAlarm: link.NewAlarm,
		Drained: e.drained.open(options.Saver, options.Folder),
	})
	e.guests.node = e.Node
	e.logins = modules.StartLogins(e.Node, options.Table.Logins, options.Network, options.Log)
	e.modules = modules.NewSet(modules.Options{
		Log: options.Log, Network: options.Network, Private: options.Private,
		Changed: e.moduleChanged, LoginsChanged: e.logins.Review, AlarmsChanged: options.Listener.AlarmsChanged, FarEnds: farEnds{e},
	})
	return e, nil
}

func (e *Engine) moduleChanged(module string, report cluster.ModuleReport) {
	e.Node.ModuleChanged(module, report)
	e.logins.Review()
}

// Plan returns the one that runs.
func (e *Engine) Plan() *plan.Plan { return e.running.Load().plan }

// Apply moves to a plan, and touches only the modules and talk groups that differ. After an error the rest is in effect.
func (e *Engine) Apply(next *plan.Plan) error {
	e.overload.limit(next.Rack.Overload)
	receive, err := e.options.Link.Move(next, e.Node, e.options.Table)
	e.vocoders.Configure(next.Rack, e.options.Log)

	old := e.running.Load()
	changes := plan.Diff(old.plan, next)
	for _, wanted := range next.Order {
		if g := old.groups[wanted.ID]; g != nil && g.lacksStreams && !slices.Contains(changes.SetGroups, wanted) {
			changes.SetGroups = append(changes.SetGroups, wanted)
		}
	}
	r := e.removeUnwanted(next, changes)
	failures := []error{err}
	for _, wanted := range changes.SetGroups {
		if err := r.groups[wanted.ID].addWanted(wanted, e.modules.All(), e.options.Network); err != nil {
			failures = append(failures, fmt.Errorf("talk group %d: %w", wanted.ID, ports.Explain(err)))
		}
	}
	for _, wanted := range changes.SetGroups {
		r.groups[wanted.ID].setScans(wanted, r.groups)
	}

	e.guests.plan.Store(next)
	e.Node.Configure(r.clusterPlan(old), time.Now())
	e.running.Store(r)
	e.guests.follow(r)
	receive()
	for _, name := range changes.StartModules {
		e.modules.All()[name].Start()
	}
	if len(changes.StartModules) > 0 {
		e.Node.Decide()
	}
	e.logins.Configure(next, e.modules)
	e.drained.started(func(module string) { _ = e.Node.Drain("", module, true, time.Now()) }) // the module may be gone
	return errors.Join(failures...)
}

// removeUnwanted goes first, so that a port may pass from one user to another in a single reload. In its result each
// group of changes.SetGroups is a copy that nobody reads yet.
func (e *Engine) removeUnwanted(next *plan.Plan, changes plan.Changes) *running {
	old, now := e.running.Load(), time.Now()
	r := &running{plan: next, groups: maps.Clone(old.groups)}
	r.closed.Merge(old.closed)
	for _, id := range changes.RemoveGroups {
		r.groups[id].keepWanted(&plan.Group{}, nil, &r.closed, now).core.Close(now)
		delete(r.groups, id)
	}
	for _, wanted := range changes.SetGroups {
		if g := r.groups[wanted.ID]; g != nil {
			r.groups[wanted.ID] = g.keepWanted(wanted, changes.StopModules, &r.closed, now)
		} else {
			r.groups[wanted.ID] = e.newGroup(wanted.ID)
		}
	}
	var added []*plan.Module
	for _, name := range changes.StartModules {
		added = append(added, next.Modules[name])
	}
	e.modules.Replace(changes.StopModules, added)
	for _, name := range changes.ReloadModules {
		e.modules.All()[name].Reload(next.Modules[name])
	}
	e.options.Refusals.Keep(func(name configs.Name) bool { return next.Modules[name] != nil })
	return r
}

// clusterPlan is the site as the node needs it.
func (r *running) clusterPlan(old *running) cluster.Plan {
	rescanned := map[bridge.GroupID]bool{}
	old.noteScanned(r, rescanned)
	r.noteScanned(old, rescanned)
	listeners := map[bridge.GroupID]map[string]*bridge.Member{}
	for _, g := range r.groups {
		for _, scan := range g.scans {
			for key, member := range scan {
				if listeners[key.in] == nil {
					listeners[key.in] = maps.Clone(r.groups[key.in].placed.Members)
				}
				listeners[key.in][key.name] = member
			}
		}
	}
	site := cluster.Plan{Racks: r.plan.Racks, AllowsVersion1: r.plan.Site.MinTrunkVersion < 2, Modules: r.plan.SiteModules, Groups: make([]cluster.Group, 0, len(r.groups))}
	for _, wanted := range r.plan.Order {
		placed := r.groups[wanted.ID].placed
		if members := listeners[wanted.ID]; members != nil {
			placed.Members = members
		}
		placed.IsUnchanged = r.groups[wanted.ID] == old.groups[wanted.ID] && !rescanned[wanted.ID]
		site.Groups = append(site.Groups, placed)
	}
	return site
}

// Ports lists those that the modules, the RTP entries and the cluster hold.
func (e *Engine) Ports() []ports.Use {
	uses := append(e.modules.Ports(), e.options.Link.Ports()...)
	for _, g := range e.running.Load().groups {
		for _, s := range g.streams {
			for _, address := range s.endpoint.Addrs() {
				uses = append(uses, ports.Use{Transport: ports.UDP, Address: address})
			}
		}
	}
	return uses
}

// Codecs are the rack's vocoders.
func (e *Engine) Codecs() codec.Engine { return &e.vocoders }

// Modules are those that run.
func (e *Engine) Modules() *modules.Set { return e.modules }

// ModuleAlarms lists the faults of the modules' hardware.
func (e *Engine) ModuleAlarms() []api.Alarm { return e.modules.Alarms() }

// HandOver gives the other racks all that they can take.
func (e *Engine) HandOver() {
	if e.Node.HasPeers() {
		_ = e.Node.Drain(e.options.Rack, "", true, time.Now()) // a rack can always reach itself
		time.Sleep(e.Node.Linger())
		e.logins.AwaitAddresses()
	}
}

// Stop ends the calls, takes leave of repeaters and masters, and closes their ports. The link stays open.
func (e *Engine) Stop() {
	empty := plan.Empty()
	e.guests.follow(&running{plan: empty})
	e.logins.Close()
	e.running.Store(e.removeUnwanted(empty, plan.Diff(e.Plan(), empty)))
	e.vocoders.Configure(empty.Rack, e.options.Log)
	e.overload.close()
}

// Close takes leave of the other racks. It comes after Stop.
func (e *Engine) Close() {
	e.options.Link.Close()
	e.Node.Close()
}
