// Package dispatch latches emergencies, keeps patches, and revokes calls.
package dispatch

import (
	"log/slog"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/events"
	"github.com/roipd/roipd/rack/internal/lww"
	"github.com/roipd/roipd/rack/internal/shared"
	"github.com/roipd/roipd/rack/internal/wakeup"
)

// maxPending bounds the emergencies that the path of voice has handed over, and that are not yet latched.
const maxPending = 1024

// Floor is the talk groups of the site, as the cluster has them.
type Floor interface {
	GroupStatus(id bridge.GroupID) (status cluster.GroupStatus, ok bool)
	Revoke(in bridge.GroupID, talk bridge.TalkID, now time.Time)
}

// Options are what the service needs.
type Options struct {
	Rack   string
	Log    *slog.Logger
	Table  *shared.Table
	Events *events.Bus
	Audit  *audit.Recorder
	Floor  Floor
	// Owner gives the agency of a talk group.
	Owner func(bridge.GroupID) configs.Agency
	// Replan returns when the rack runs the patches that Patches gives.
	Replan func() error
}

// A Service is one rack's emergencies and patches, and what dispatchers do to calls.
type Service struct {
	options Options
	// heard comes from under a talk group's lock.
	heard   chan api.Emergency
	patched wakeup.Signal
	stop    chan struct{}
	running sync.WaitGroup

	mu     sync.Mutex
	raised map[bridge.GroupID]uint64
}

// Start says nothing of what the table holds already.
func Start(options Options) *Service {
	d := &Service{
		options: options, heard: make(chan api.Emergency, maxPending), patched: wakeup.New(), stop: make(chan struct{}),
		raised: map[bridge.GroupID]uint64{},
	}
	options.Table.Emergencies.Watch(d.emergencyChanged)
	options.Table.Patches.Watch(func(*shared.Patch, lww.Entry[shared.Patch]) { d.patched.Raise() })
	d.running.Go(d.latchAll)
	d.running.Go(d.followPatches)
	return d
}

// Close latches the emergencies that are still queued.
func (d *Service) Close() {
	close(d.stop)
	d.running.Wait()
}
