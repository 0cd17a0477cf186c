// Package rack starts, reloads and closes one roipd. It wires the packages under internal together.
package rack

import (
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/access"
	"github.com/roipd/roipd/rack/internal/alarms"
	"github.com/roipd/roipd/rack/internal/configsync"
	"github.com/roipd/roipd/rack/internal/dispatch"
	"github.com/roipd/roipd/rack/internal/engine"
	"github.com/roipd/roipd/rack/internal/events"
	"github.com/roipd/roipd/rack/internal/httpapi"
	"github.com/roipd/roipd/rack/internal/messages"
	"github.com/roipd/roipd/rack/internal/parrot"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/ports"
	"github.com/roipd/roipd/rack/internal/presence"
	"github.com/roipd/roipd/rack/internal/private"
	"github.com/roipd/roipd/rack/internal/recorder"
	"github.com/roipd/roipd/rack/internal/shared"
	"github.com/roipd/roipd/rack/internal/sip"
	"github.com/roipd/roipd/rack/internal/store"
	"github.com/roipd/roipd/rack/internal/testcall"
	"github.com/roipd/roipd/rack/internal/units"
)

// Options are what a rack needs besides its config.
type Options struct {
	// Name picks the rack of the site. It may be empty if there is only one.
	Name string
	// Log is written to while voice is being carried, so its handler must not block.
	Log     *slog.Logger
	Version string
	// Network is the system's unless it is set.
	Network link.Network
}

// A Rack is one running roipd.
type Rack struct {
	network link.Network
	saver   *store.Saver
	table   *shared.Table
	gate    *access.Gate
	events  *events.Bus

	engine   *engine.Engine
	config   *configsync.Service
	dispatch *dispatch.Service
	recorder *recorder.Recorder
	alarms   *alarms.Notifier
	units    *units.Service
	presence *presence.Service
	messages *messages.Service
	private  *private.Service
	sip      *sip.Service
	parrots  *parrot.Service
	tests    *testcall.Service
	web      *httpapi.Server

	isReady atomic.Bool
	closing sync.Once
}

// Start opens the rack's ports and starts carrying calls. A module that cannot start is tried again meanwhile.
func Start(site *configs.Site, options Options) (*Rack, error) {
	return start(site, options, configsync.Fallback{})
}

func start(site *configs.Site, options Options, how configsync.Fallback) (*Rack, error) {
	config, err := site.Rack(options.Name)
	if err != nil {
		return nil, err
	}
	first := plan.New(site, config, nil)
	needed := slices.DeleteFunc(first.ServicePorts(), func(use ports.Use) bool { return how.MayRunInPart && use.User != "cluster" })
	if err := ports.Check(options.Network, needed, nil); err != nil {
		return nil, err // before the state is touched, which may be that of a rack that is running
	}
	r, err := wire(first, options)
	if err != nil {
		return nil, err
	}
	if err := r.config.Start(how); err != nil {
		r.Close()
		return nil, err
	}
	r.isReady.Store(true)
	options.Log.Info("rack ready", "rack", string(config.Name), "version", options.Version, "talkgroups", len(site.TalkGroups))
	return r, nil
}

// Reload moves to what the config file holds now, and passes that on to the other racks. It leaves alone every
// call and login that the change does not touch. If the file is broken, or needs a port or a file that is not to be
// had, nothing changes and an alarm says why. The outcome is logged.
func (r *Rack) Reload() error { return r.config.Reload() }

// Probe returns once it has had the locks of placement and of every talk group, and so never in a rack whose voice
// has hung. It takes none that is held while the disk is written, since voice does not need the disk.
func (r *Rack) Probe() { r.engine.Node.Probe() }

// Close hands over what other racks can take, ends the remaining calls properly, takes leave of repeaters and
// masters, and closes the ports. It may be called twice.
func (r *Rack) Close() { r.closing.Do(r.close) }

func (r *Rack) close() {
	r.isReady.Store(false)
	r.config.Close()
	r.parrots.Close()
	r.tests.Close()
	r.engine.HandOver()
	r.messages.Close()
	r.units.Close()
	r.sip.Close()
	r.engine.Stop()
	r.presence.Close()
	r.alarms.Close()
	r.recorder.Close() // after the last call has ended
	r.dispatch.Close()
	r.events.Close()
	r.table.Close() // while the other racks can still be reached
	r.engine.Close()
	r.web.Close()
	r.saver.Close()
}
