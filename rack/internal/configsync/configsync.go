// Package configsync changes the config that a rack runs, by a reload, an edit or another rack's revision, and keeps it the
// same on every rack.
package configsync

import (
	"cmp"
	"crypto/rand"
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/peers"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/revision"
	"github.com/roipd/roipd/rack/internal/scope"
	"github.com/roipd/roipd/rack/internal/shared"
	"github.com/roipd/roipd/rack/internal/store"
)

var errStopping = refusal.New(http.StatusServiceUnavailable, "the rack is stopping")

// A Runner is the rack. Its methods are called by one goroutine at a time.
type Runner interface {
	Patches() [][]bridge.GroupID
	// Check finds what would keep a plan from running, and changes nothing.
	Check(next *plan.Plan) error
	// MoveHTTP changes nothing if it fails.
	MoveHTTP(*configs.Rack) error
	// Run has the rest in effect after an error.
	Run(next *plan.Plan) error
}

// Options are what the service needs.
type Options struct {
	// First is the plan that Start runs.
	First  *plan.Plan
	Log    *slog.Logger
	Saver  *store.Saver
	Link   *peers.Link
	Table  *shared.Table
	Audit  *audit.Recorder
	Runner Runner
	// AlarmsChanged must not block.
	AlarmsChanged func()
}

// A Service makes every change to what a rack runs, one at a time.
type Service struct {
	options Options
	rack    string
	path    string
	file    *revision.File
	save    *store.Job
	secrets scope.Secrets
	reloads struct{ ok, failed atomic.Uint64 }

	offers  chan offer
	stop    chan struct{}
	running sync.WaitGroup

	// turn is a lock that is held for a whole change, and guards current. Neither voice nor a reader takes it.
	turn    chan struct{}
	current *plan.Plan // nil before Start and after Close

	offering sync.Map // the racks that an offer is on its way to
	report   report
}

// New reads the revision of the config. It runs nothing yet.
func New(options Options) *Service {
	s := &Service{
		options: options, rack: options.Link.Self(), secrets: scope.Secrets{Key: []byte(rand.Text())},
		offers: make(chan offer, maxOffers), stop: make(chan struct{}), turn: make(chan struct{}, 1),
	}
	path, text := options.First.Site.Source()
	s.path = path
	var err error
	if s.file, err = revision.Open(s.rack, path, plan.StateFolder(options.First.Rack), text, time.Now()); err != nil {
		options.Log.Warn("the config's revision number cannot be read", "error", err)
	}
	s.save = options.Saver.Job("the config's revision", 0, s.file.Save)
	s.publish()
	options.Table.WatchConfigs(s.heard)
	return s
}

func (s *Service) takeTurn() (release func()) {
	s.turn <- struct{}{}
	return func() { <-s.turn }
}

// A Fallback says how a start differs from an ordinary one.
type Fallback struct {
	// FileTrouble is why the config that runs is not what the file holds.
	FileTrouble error
	// MayRunInPart lets a rack of a cluster start with only its cluster port, as it may have run before it stopped. The
	// other racks can then send it a better revision.
	MayRunInPart bool
}

// Start runs the first plan. After an error the rack must be closed.
func (s *Service) Start(how Fallback) error {
	defer s.takeTurn()()
	first := s.options.First
	err := s.options.Runner.MoveHTTP(first.Rack)
	if err == nil || how.MayRunInPart {
		err = errors.Join(err, s.run(first))
	}
	if err != nil && !how.MayRunInPart {
		return err
	} else if err != nil {
		s.runsInPart(err)
	}
	if how.FileTrouble != nil {
		s.refuseFile("the config file cannot be used; the last good revision runs", how.FileTrouble)
	}
	_ = s.save.Now() // only now is the revision known to run; it is tried again
	s.publish()
	s.running.Go(s.followOthers)
	return nil
}

func (s *Service) newPlan(site *configs.Site, rack *configs.Rack) *plan.Plan {
	return plan.Next(cmp.Or(s.current, plan.Empty()), site, rack, s.options.Runner.Patches())
}

func (s *Service) hasPatches(p *plan.Plan) bool {
	return slices.EqualFunc(p.Patches, s.options.Runner.Patches(), slices.Equal)
}

func (s *Service) run(next *plan.Plan) error {
	if !s.hasPatches(next) {
		next = s.newPlan(next.Site, next.Rack)
	}
	s.current = next
	return s.options.Runner.Run(next)
}

// Replan brings the rack into line with the patches. It does nothing to one that does not run.
func (s *Service) Replan() error {
	defer s.takeTurn()()
	if s.current == nil || s.hasPatches(s.current) {
		return nil
	}
	return s.run(s.current)
}

// Close waits for a change that is under way, and refuses later ones.
func (s *Service) Close() {
	close(s.stop)
	s.running.Wait()
	defer s.takeTurn()()
	s.current = nil
}
