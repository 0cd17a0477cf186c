package rack

import (
	"errors"
	"net/http"
	"runtime"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/quality"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr/homebrew"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/access"
	"github.com/roipd/roipd/rack/internal/alarms"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/configsync"
	"github.com/roipd/roipd/rack/internal/dispatch"
	"github.com/roipd/roipd/rack/internal/engine"
	"github.com/roipd/roipd/rack/internal/events"
	"github.com/roipd/roipd/rack/internal/httpapi"
	"github.com/roipd/roipd/rack/internal/imports"
	"github.com/roipd/roipd/rack/internal/metric"
	"github.com/roipd/roipd/rack/internal/parrot"
	"github.com/roipd/roipd/rack/internal/peers"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/ports"
	"github.com/roipd/roipd/rack/internal/private"
	"github.com/roipd/roipd/rack/internal/recorder"
	"github.com/roipd/roipd/rack/internal/roster"
	"github.com/roipd/roipd/rack/internal/shared"
	"github.com/roipd/roipd/rack/internal/sip"
	"github.com/roipd/roipd/rack/internal/snapshot"
	"github.com/roipd/roipd/rack/internal/store"
	"github.com/roipd/roipd/rack/internal/testcall"
	"github.com/roipd/roipd/rack/internal/units"
	"github.com/roipd/roipd/rack/internal/wakeup"
)

// wiring is what the parts of a rack are given while it is put together.
type wiring struct {
	Options
	first         *plan.Plan
	name, folder  string
	link          *peers.Link
	audit         *audit.Recorder
	registry      *prometheus.Registry
	refusals      *roster.Refusals
	alarmsChanged wakeup.Signal
	directory     homebrew.Directory
	radios        radioServices
}

// wire returns a rack that has read its state, and has opened no port.
func wire(first *plan.Plan, options Options) (r *Rack, err error) {
	w := &wiring{
		Options: options, first: first, name: string(first.Rack.Name), folder: plan.StateFolder(first.Rack),
		registry: prometheus.NewRegistry(), alarmsChanged: wakeup.New(),
	}
	r = &Rack{network: w.Network, saver: store.NewSaver(w.Log, w.alarmsChanged.Raise), events: &events.Bus{Rack: w.name}}
	store.RemoveLeftovers(w.folder)
	monitor := link.NewMonitor(w.Log)
	w.link = peers.New(peers.Options{Self: w.name, Log: w.Log, Network: w.Network, Monitor: monitor})
	w.audit = audit.NewRecorder(w.name, w.folder, r.saver, w.Log)
	r.gate = access.NewGate(w.audit.RecordLater)
	r.table = shared.Open(shared.Options{Link: w.link, Saver: r.saver, Folder: w.folder, Log: w.Log})
	r.recorder = recorder.Open(recorder.Options{Log: w.Log, Folder: w.folder, Link: w.link, Audit: w.audit, Changed: w.alarmsChanged.Raise})
	w.refusals = roster.NewRefusals(w.name, w.Log)
	r.engine, err = engine.New(engine.Options{
		Rack: w.name, Log: w.Log, Network: w.Network, Saver: r.saver, Folder: w.folder, Link: w.link, Monitor: monitor, Table: r.table,
		Private: &w.directory, Timings: engine.NewTimings(w.registry),
		Events: r.events, Audit: w.audit, Calls: r.recorder, Archive: r.recorder, Refusals: w.refusals, Listener: listener{r, w.alarmsChanged},
	})
	if err != nil {
		r.recorder.Close()
		r.saver.Close()
		return nil, err
	}
	r.wireRadios(w)
	r.wireServices(w)
	r.wireReaders(w)
	return r, nil
}

func (r *Rack) wireServices(w *wiring) {
	node := r.engine.Node
	path, _ := w.first.Site.Source()
	r.web = httpapi.New(httpapi.Options{
		Rack: w.name, Log: w.Log, Network: w.Network, Saver: r.saver, Folder: w.folder, Config: path,
		Gate: r.gate, Audit: w.audit, Metrics: w.registry, IsReady: func() bool { return r.isReady.Load() && node.Ready() },
	})
	r.config = configsync.New(configsync.Options{
		First: w.first, Log: w.Log, Saver: r.saver, Link: w.link, Table: r.table, Audit: w.audit, Runner: runner{r}, AlarmsChanged: w.alarmsChanged.Raise,
	})
	r.dispatch = dispatch.Start(dispatch.Options{
		Rack: w.name, Log: w.Log, Table: r.table, Events: r.events, Audit: w.audit, Floor: node, Owner: r.gate.Owner, Replan: r.config.Replan,
	})
	r.units = units.New(units.Options{
		Rack: w.name, Log: w.Log, Network: w.Network, Link: w.link, Table: r.table, Cluster: node,
		Gate: r.gate, Events: r.events, Audit: w.audit, Admit: r.engine.Admit, Radios: w.radios, PrivateCallEnded: r.recorder.AddPrivateCall,
		GuestSilent: r.recorder.GuestSilent,
	})
	r.parrots = parrot.New(parrot.Options{Log: w.Log, Admit: r.engine.Admit, IsHome: node.IsHome, RunsIn: node.RunsIn})
	r.tests = testcall.New(testcall.Options{
		Link: w.link, Audit: w.audit, Plan: r.engine.Plan, Status: node.Status, Admit: r.engine.Admit, Borrow: r.engine.Borrow,
	})
	r.sip = sip.New(sip.Options{
		Rack: w.name, Log: w.Log, Network: w.Network, TLS: r.web.TLS(), Cluster: node, Gate: r.gate, Audit: w.audit, Admit: r.engine.Admit,
	})
}

// wireReaders connects what looks at the services: the alarms, the API and the metrics.
func (r *Rack) wireReaders(w *wiring) {
	farEnds := &roster.Service{
		Modules: r.engine.Modules(), Refusals: w.refusals, Link: w.link, Audit: w.audit,
		Site: func() *configs.Site { return r.engine.Plan().Site }, Walls: r.gate.Walls,
	}
	snapshots := &snapshot.Source{
		Rack: w.name, Cluster: r.engine.Node, Dispatch: r.dispatch, Members: w.link.Members, Configs: r.table.Configs.Get, Owner: r.gate.Owner,
		ModuleAlarms: r.engine.ModuleAlarms,
		ServiceAlarms: []func() []api.Alarm{
			farEnds.Alarms, r.engine.OverloadAlarms, r.recorder.Alarms, r.sip.Alarms, r.web.Alarms, func() []api.Alarm { return alarms.Unsaved(w.name, r.saver) },
		},
	}
	// The other racks are told only what this one sees for itself, or an alarm would keep itself alive between them.
	own := *snapshots
	snapshots.Reported = func(rack string) []api.Alarm { return roster.AlarmsIn(r.table.Alarms.Get(rack).Value) }
	r.alarms = alarms.Start(alarms.Options{
		Rack: w.name, Log: w.Log, Saver: r.saver, Folder: w.folder, Reports: r.table.Alarms, Records: r.recorder, Changed: w.alarmsChanged,
		Status: func() (api.Status, bool) { return own.ForAlarms(), r.isReady.Load() }, Transport: http.DefaultTransport,
	})
	r.events.Watchers = []func(api.Event){r.alarms.Watch, r.recorder.Watch, r.units.Watch, r.presence.Watch, r.messages.Watch}

	site := &httpapi.Site{
		Snapshots: snapshots, Engine: r.engine, Link: w.link, Gate: r.gate, Events: r.events, Audit: w.audit,
		OpeningEvents: r.dispatch.EmergencyEvents, RadioName: r.recorder.RadioName,
		Quality: []func(bridge.GroupID) map[string]quality.Report{r.sip.Quality, r.units.Quality},
	}
	lists := &imports.Service{Config: r.config, Site: func() *configs.Site { return r.engine.Plan().Site }, Store: r.recorder.Store, Audit: w.audit}
	r.web.Add(slices.Concat(site.Routes(), farEnds.Routes(), r.dispatch.Routes(), r.config.Routes(), r.recorder.Routes(), lists.Routes(), r.sip.Routes(), r.units.Routes()))

	r.web.Add(slices.Concat(r.tests.Routes(), r.messages.Routes(), r.presence.Routes(), r.private.Routes()))
	register(w.registry, w.Version, metric.Collector{
		func(out *metric.Scrape) { snapshots.Take().Collect(out) },
		farEnds.Collect, r.engine.Collect, r.config.Collect, r.table.Collect, r.recorder.Collect, r.alarms.Collect, r.units.Collect, r.sip.Collect, r.web.Collect,
		r.messages.Collect, r.presence.Collect,
	})
}

// register adds the rack's own metrics, and those of its process.
func register(registry prometheus.Registerer, version string, own metric.Collector) {
	build := prometheus.NewGauge(prometheus.GaugeOpts{
		Name: "roipd_build_info", Help: "Always 1.",
		ConstLabels: prometheus.Labels{"version": version, "goversion": runtime.Version()},
	})
	build.Set(1)
	registry.MustRegister(build, own, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
}

// runner is the rack as its config service sees it.
type runner struct{ *Rack }

func (r runner) Patches() [][]bridge.GroupID { return r.dispatch.Patches() }

func (r runner) MoveHTTP(config *configs.Rack) error { return r.web.Move(config) }

func (r runner) Check(next *plan.Plan) error {
	held := slices.Concat(r.engine.Ports(), r.web.Ports(), r.sip.Ports(), r.units.Ports())
	return errors.Join(ports.Check(r.network, append(next.ModulePorts(), next.ServicePorts()...), held), r.sip.CheckAuthorities(next))
}

func (r runner) Run(next *plan.Plan) error {
	defer r.dispatch.TellPatches(r.engine.Plan().Patches, next.Patches)
	r.gate.Configure(next.Site)
	r.units.Follow(next.Site)
	r.presence.Configure(next.Site)
	err := r.engine.Apply(next)
	r.table.FollowRacks()
	r.recorder.Configure(next)
	r.presence.FollowRacks()
	r.alarms.Configure(next.Site.Webhooks)
	return errors.Join(err, r.sip.Configure(next), r.units.Listen(next), r.parrots.Configure(next))
}

// listener is the rack as its engine sees it.
type listener struct {
	*Rack
	alarmsChanged wakeup.Signal
}

func (l listener) Emergency(e api.Emergency) bool { return l.dispatch.Emergency(e) }

func (l listener) AlarmsChanged() { l.alarmsChanged.Raise() }

func (l listener) RackReached() {
	l.table.SendAll()
	l.presence.RackReached()
}

func (l listener) RacksGone(racks []string) {
	l.table.SetGone(racks)
	l.units.RacksGone(racks)
}

func (l listener) Forwarded(rack string, message []byte, now time.Time) {
	if private.IsLetter(message) {
		l.private.Deliver(rack, message, now)
	} else {
		l.units.Deliver(rack, message, now)
	}
}
