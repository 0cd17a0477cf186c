// Package rack builds modules and talk groups from a config, and keeps them running.
package rack

import (
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr/homebrew"
	"github.com/roipd/roipd/rack/internal/access"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/httpport"
	"github.com/roipd/roipd/rack/internal/locate"
	"github.com/roipd/roipd/rack/internal/overload"
	"github.com/roipd/roipd/rack/internal/scope"
	"github.com/roipd/roipd/rack/internal/store"
)

// Options are what a rack needs besides its config.
type Options struct {
	// Name picks the rack of the site. It may be empty if there is only one.
	Name string
	// Log is written to while voice is being carried, so its handler must not block.
	Log     *slog.Logger
	Version string
}

// A Rack is one running roipd.
type Rack struct {
	name    configs.Name
	path    string // of its config
	folder  string // of its state
	token   rackToken
	log     *slog.Logger
	metrics *metrics
	codecs  *codecs
	pacer   *link.Pacer
	private *homebrew.Directory
	ports   fourWirePorts
	ready   atomic.Bool
	shown   atomic.Pointer[configs.Site] // the config, for those that must not wait for a reload

	node      *cluster.Node
	link      atomic.Pointer[clusterLink] // nil while it stands alone
	revisions *revisions
	logins    *logins
	dispatch  *dispatch
	gate      *access.Gate
	secrets   scope.Secrets
	tls       certificates
	guests    guests
	post      *post
	sip       *sipService
	units     *unitService
	records   *recordService
	overload  overloadService
	services  []service
	state     *stateService
	web       *httpport.Server
	address   localAddress
	drained   drainedModules
	// alarmsChanged wakes the herald.
	alarmsChanged chan struct{}
	closing       sync.Once

	// changing is held for a whole reload, and guards what follows it. Voice never takes this lock or the next.
	changing sync.Mutex
	tlsFiles configs.TLS
	site     *configs.Site // nil once it has closed
	config   *configs.Rack
	patched  [][]bridge.GroupID

	mu      sync.Mutex
	modules map[configs.Name]*module
	groups  map[bridge.GroupID]*group
	retired linkTotals
}

// Start opens the rack's ports and starts carrying calls. A module that cannot start is tried again meanwhile.
func Start(site *configs.Site, options Options) (*Rack, error) {
	return start(site, options, fallback{})
}

func start(site *configs.Site, options Options, how fallback) (*Rack, error) {
	config, err := site.Rack(options.Name)
	if err != nil {
		return nil, err
	}
	first := newPlan(site, config)
	if err := checkPorts(how.neededPorts(first), nil); err != nil {
		return nil, err // before the state is touched, which may be that of a rack that is running
	}
	probe, err := overload.OpenProbe()
	if err != nil {
		return nil, err
	}
	r := &Rack{
		name: config.Name, log: options.Log, codecs: &codecs{}, pacer: link.NewPacer(),
		modules: map[configs.Name]*module{}, groups: map[bridge.GroupID]*group{},
		folder: stateFolder(config), alarmsChanged: make(chan struct{}, 1),
	}
	r.path, _ = site.Source()
	r.private = r.newDirectory()
	r.shown.Store(site)
	r.tls.rack = r.name
	r.secrets.Key = []byte(rand.Text())
	r.state = &stateService{Saver: store.NewSaver(r.log, func() { offer(r.alarmsChanged, struct{}{}) }), rack: r.name, log: r.log}
	store.RemoveLeftovers(r.folder)
	_ = r.state.Job("the API's token", 0, func() error { return r.token.open(r.folder) }).Now() // it is tried again
	r.address.open(r.state.Saver, r.folder, locate.Record{Config: r.path, Started: time.Now().UTC()})
	drained := r.drained.open(r.state.Saver, r.folder)
	r.metrics = newMetrics(r, options.Version)
	r.node = cluster.New(cluster.Options{
		Self: string(r.name), Host: host{r}, Monitor: link.NewMonitor(r.log), NewAlarm: link.NewAlarm, Drained: drained,
	})
	r.revisions, r.logins = newRevisions(r, site), startLogins(r.node)
	r.dispatch = newDispatch(r, r.folder)
	r.gate, r.post = access.NewGate(r.dispatch.recordLater), newPost(r)
	r.sip, r.units, r.records = newSIPService(r), newUnitService(r), newRecordService(r, config)
	r.overload = newOverloadService(r, probe)
	r.services = []service{r.overload, r.records, r.sip, r.units, &r.tls, r.state}
	lampsTopic.serve(r.post, r.lamps)
	membersTopic.serve(r.post, r.members)
	auditTopic.serve(r.post, r.readAudit)
	r.web = r.newWeb()
	r.changing.Lock()
	if err = r.moveHTTP(config); err == nil || how.mayRunInPart {
		err = errors.Join(err, r.apply(first))
	}
	if err != nil && how.mayRunInPart {
		r.revisions.runsInPart(err)
		err = nil
	}
	if err == nil && how.fileTrouble != nil {
		r.refuseFile("the config file cannot be used; the last good revision runs", how.fileTrouble)
	}
	r.changing.Unlock()
	if err != nil {
		r.Close()
		return nil, err
	}
	r.drained.started(func(module string) { _ = r.node.Drain("", module, true, time.Now()) }) // the module may be gone
	r.revisions.start()
	r.ready.Store(true)
	r.log.Info("rack ready", "rack", string(r.name), "version", options.Version, "talkgroups", len(site.TalkGroups))
	return r, nil
}

// apply needs changing to be held.
func (r *Rack) apply(next *plan) error {
	patches := r.dispatch.currentPatches()
	next.arrange(patches)
	defer r.dispatch.tellPatches(r.patched, patches)
	r.site, r.config, r.patched = next.site, next.config, patches
	r.shown.Store(next.site)
	r.gate.Configure(next.site)
	r.overload.limit(next.config.Overload)
	failures := []error{r.build(next)}
	for _, s := range r.services {
		failures = append(failures, s.configure(next))
	}
	return errors.Join(failures...)
}

// build makes the modules and talk groups those of the plan.
func (r *Rack) build(next *plan) error {
	serveCluster, err := r.connect(next)
	failures := []error{err}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.codecs.configure(next.config, r.log)
	r.removeUnwanted(next)
	var added []*module
	var masters []*sharedMaster
	for name, wanted := range next.modules {
		if r.modules[name] == nil {
			r.modules[name] = r.newModule(wanted)
			added = append(added, r.modules[name])
		}
		if s := next.sisters[name]; len(s.names) > 0 {
			masters = append(masters, &sharedMaster{sisters: s, module: r.modules[name]})
		}
	}
	built := cluster.Plan{Racks: next.racks, Modules: next.placed}
	for _, wanted := range next.order {
		if r.groups[wanted.ID] == nil {
			r.groups[wanted.ID] = r.newGroup(wanted.ID)
		}
		g, err := r.groups[wanted.ID].addWanted(wanted, r.modules)
		g.Visit = visitors(next, g.Core)
		if built.Groups = append(built.Groups, g); err != nil {
			failures = append(failures, fmt.Errorf("talk group %d: %w", wanted.ID, explainBind(err)))
		}
	}
	r.tuneScanners(next, built.Groups)
	r.node.Configure(built, time.Now())
	r.guests.reseat(next, r.groups)
	serveCluster()
	for _, m := range added {
		m.Start()
	}
	r.node.Decide()
	r.logins.configure(masters)
	return errors.Join(failures...)
}

// removeUnwanted goes first, so that a port may pass from one user to another in a single reload.
func (r *Rack) removeUnwanted(next *plan) {
	now := time.Now()
	isKept := map[*module]bool{}
	for name, m := range r.modules {
		isKept[m] = reflect.DeepEqual(m.plan, next.modules[name])
	}
	for id, g := range r.groups {
		g.removeUnwanted(next.groups[id], isKept, &r.retired, now)
		if next.groups[id] == nil {
			g.Close(now)
			delete(r.groups, id)
		}
	}
	for name, m := range r.modules {
		if !isKept[m] {
			m.close()
			r.retired.add(m.monitor)
			delete(r.modules, name)
		}
	}
}

// Close hands over what other racks can take, ends the remaining calls properly, takes leave of repeaters and
// masters, and closes the ports. It may be called twice.
func (r *Rack) Close() { r.closing.Do(r.close) }

func (r *Rack) close() {
	r.ready.Store(false)
	r.revisions.close()
	r.changing.Lock()
	defer r.changing.Unlock()
	r.site = nil
	r.handOver()
	r.units.close()
	r.sip.close()
	r.guests.reseat(&plan{}, nil)
	r.logins.close()
	r.mu.Lock()
	r.removeUnwanted(&plan{})
	r.codecs.close()
	r.mu.Unlock()
	_ = r.overload.probe.Close() // a pipe with nothing to lose
	r.records.close()            // after the last call has ended
	r.dispatch.close()
	r.revisions.finishPushes()
	r.disconnect()
	r.node.Close()
	r.web.Close()
	r.state.Close()
}
