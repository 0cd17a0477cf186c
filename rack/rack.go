// Package rack builds modules and talk groups from a config, and keeps them running.
package rack

import (
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr/fourwire"
	"github.com/roipd/roipd/lmr/homebrew"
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
	log     *slog.Logger
	metrics *metrics
	codecs  *codecs
	private *homebrew.Directory
	devices fourwire.Devices
	ready   atomic.Bool

	// changing is held for a whole reload, and guards web. Voice never takes this lock or the next.
	changing sync.Mutex
	web      *web

	mu      sync.Mutex
	modules map[configs.Name]*module
	groups  map[bridge.GroupID]*group
	retired linkTotals
}

// Start opens the rack's ports and starts carrying calls.
func Start(site *configs.Site, options Options) (*Rack, error) {
	config, err := site.Rack(options.Name)
	if err != nil {
		return nil, err
	}
	r := &Rack{
		name: config.Name, log: options.Log, codecs: &codecs{}, private: &homebrew.Directory{},
		modules: map[configs.Name]*module{}, groups: map[bridge.GroupID]*group{},
	}
	r.metrics = newMetrics(r, options.Version)
	if err := r.apply(site, config); err != nil {
		r.Close()
		return nil, err
	}
	r.ready.Store(true)
	return r, nil
}

// Reload moves to the config in a file, and leaves alone every call and login that the change does not touch.
// If the file is broken, or names a port that is taken, the old config goes on running.
func (r *Rack) Reload(path string) error {
	site, err := configs.Load(path)
	var config *configs.Rack
	if err == nil {
		config, err = site.Rack(string(r.name))
	}
	if err == nil {
		err = r.apply(site, config)
	}
	r.metrics.reloaded(err)
	return err
}

func (r *Rack) apply(site *configs.Site, config *configs.Rack) error {
	r.changing.Lock()
	defer r.changing.Unlock()
	next := newPlan(site, config)
	if err := r.checkPorts(next); err != nil {
		return err
	}
	if err := r.serveHTTP(config); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.codecs.configure(config, r.log)
	r.removeUnwanted(next)
	return r.addWanted(next)
}

// removeUnwanted goes first, so that a port may pass from one user to another in a single reload.
func (r *Rack) removeUnwanted(next *plan) {
	now := time.Now()
	isKept := func(m *module) bool { return reflect.DeepEqual(m.plan, next.modules[m.plan.Name]) }
	for id, g := range r.groups {
		g.removeUnwanted(next.groups[id], isKept, &r.retired, now)
		if next.groups[id] == nil {
			g.Close(now)
			delete(r.groups, id)
		}
	}
	for name, m := range r.modules {
		if !isKept(m) {
			m.close()
			r.retired.add(m.monitor)
			delete(r.modules, name)
		}
	}
}

func (r *Rack) addWanted(next *plan) error {
	var failures []error
	for name, wanted := range next.modules {
		if r.modules[name] != nil {
			continue
		}
		if m, err := r.openModule(wanted); err != nil {
			failures = append(failures, fmt.Errorf("module %s: %w", name, explainBind(err)))
		} else {
			r.modules[name] = m
		}
	}
	for id, wanted := range next.groups {
		if r.groups[id] == nil {
			r.groups[id] = r.newGroup(id)
		}
		if err := r.groups[id].addWanted(wanted, r.modules); err != nil {
			failures = append(failures, fmt.Errorf("talk group %d: %w", id, explainBind(err)))
		}
	}
	// Only now, so that no packet finds a module without its legs.
	for _, m := range r.modules {
		m.serve()
	}
	return errors.Join(failures...)
}

// Close ends every call properly, takes leave of repeaters and masters, and closes the ports.
func (r *Rack) Close() {
	r.ready.Store(false)
	r.changing.Lock()
	defer r.changing.Unlock()
	r.mu.Lock()
	r.removeUnwanted(&plan{})
	r.codecs.close()
	r.mu.Unlock()
	r.web.close()
	r.web = nil
}
