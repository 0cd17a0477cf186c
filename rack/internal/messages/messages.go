// Package messages routes what radios send beside voice, keeps it, and sends the site's own.
//
// Each message is handled by one rack, which every rack picks alike, so that copies from several receivers meet: the
// home of its talk group, or the rack of the radio that it is for. That rack orders its transmissions, follows its
// fate, and gives the others its record. All of it runs on one goroutine.
package messages

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/agency"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/metric"
	"github.com/roipd/roipd/rack/internal/peers"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/presence"
	"github.com/roipd/roipd/rack/internal/records"
	"github.com/roipd/roipd/rack/internal/wakeup"
)

const (
	// A module's messages are taken at this rate, which is that of fifty busy slots.
	perSecond, atOnce = 100, 1000
	// So many that go nowhere are stored, since a repeater can make any number.
	straysAtOnce, strayInterval = 200, time.Second
	// maxWork bounds what waits for the service's goroutine.
	maxWork = 16384
)

var (
	messagesTotal = metric.Counter("messages_total", "Messages that this rack has handled, by their fate.", "kind", "state")
	messagesLost  = metric.Counter("messages_unrecorded_total", "Messages that have no record: copies, those that came round a loop, and a flood of unmapped ones.", "reason")
)

// Cluster is the state of the site. Its methods take no lock.
type Cluster interface {
	GroupStatus(id bridge.GroupID) (cluster.GroupStatus, bool)
	IsReachable(rack string) bool
	IsModuleUp(name string) bool
}

// Records keeps messages, and does not block.
type Records interface {
	AddMessage(m records.Message)
	RadioName(id bridge.RadioID) string
}

// Options are what the service needs.
type Options struct {
	Rack     string
	Log      *slog.Logger
	Link     *peers.Link
	Cluster  Cluster
	Presence *presence.Service
	Records  Records
	Audit    *audit.Recorder
	Plan     func() *plan.Plan
	Walls    func() *agency.Walls
	Publish  func(api.Event)
	// Notify is given the events of the messages that this rack handles, for the webhooks.
	Notify func(api.Event)
	// Supervise runs a job unless the module is down, and takes a panic in it for the module's.
	Supervise func(module string, job func())
	// TextUnits keeps a text for one unit, or with zero for those of its talk group. It may wait for the disk.
	TextUnits func(text UnitText, to bridge.RadioID) direct.Outcome
}

// A UnitText is one on its way to units.
type UnitText struct {
	From, Agency string
	Source       bridge.RadioID
	TalkGroup    bridge.GroupID
	Text         string
}

// A Service is one rack's part in the site's messages.
type Service struct {
	options Options
	wake    wakeup.Signal
	life    context.Context
	end     context.CancelFunc
	running sync.WaitGroup

	mu     sync.Mutex
	work   []func()
	limits map[string]*rate.Limiter // by module
	counts map[[2]string]uint64     // by kind and state
	lost   map[string]uint64

	// Only the service's goroutine uses the rest.
	recent   map[uint64]*recent
	awaiting map[pair][]*job
	// queues has our own messages to each radio. Only the first is on its way.
	queues   map[bridge.RadioID][]*job
	numbers  map[bridge.RadioID]uint8
	jobs     map[*job]struct{}
	orders   map[uint64]*placedOrder
	outboxes map[string]*outbox
	strays   *rate.Limiter
	// watched has the waiting messages of other racks.
	watched map[records.Key]*records.Message
}

// Start returns a service that takes other racks' letters too.
func Start(options Options) *Service {
	s := &Service{
		options: options, wake: wakeup.New(), limits: map[string]*rate.Limiter{}, counts: map[[2]string]uint64{}, lost: map[string]uint64{},
		recent: map[uint64]*recent{}, awaiting: map[pair][]*job{}, queues: map[bridge.RadioID][]*job{}, numbers: map[bridge.RadioID]uint8{},
		jobs: map[*job]struct{}{}, orders: map[uint64]*placedOrder{}, outboxes: map[string]*outbox{},
		strays: rate.NewLimiter(rate.Every(strayInterval), straysAtOnce), watched: map[records.Key]*records.Message{},
	}
	s.life, s.end = context.WithCancel(context.Background())
	topic.Serve(options.Link, s.receive)
	s.running.Go(s.run)
	return s
}

// do has the service's goroutine run the step. It is for what follows from work that was taken already.
func (s *Service) do(step func()) {
	s.mu.Lock()
	s.work = append(s.work, step)
	s.mu.Unlock()
	s.wake.Raise()
}

// offer is do for new work, and reports whether there was room.
func (s *Service) offer(step func()) bool {
	s.mu.Lock()
	hasRoom := len(s.work) < maxWork && s.life.Err() == nil
	s.mu.Unlock()
	if hasRoom {
		s.do(step)
	}
	return hasRoom
}

// after runs the step later, unless the returned timer is stopped first.
func (s *Service) after(delay time.Duration, step func()) *time.Timer {
	return time.AfterFunc(delay, func() { s.do(step) })
}

func (s *Service) run() {
	for isLast := false; !isLast; {
		select {
		case <-s.wake:
		case <-s.life.Done():
			isLast = true
		}
		s.mu.Lock()
		work := s.work
		s.work = nil
		s.mu.Unlock()
		for _, step := range work {
			step()
		}
	}
	for j := range s.jobs {
		s.abandon(j)
	}
}

// Message implements direct.Rack.
func (s *Service) Message(m direct.Message, from direct.Place, now time.Time) bool {
	s.mu.Lock()
	if s.limits[from.Module] == nil {
		s.limits[from.Module] = rate.NewLimiter(perSecond, atOnce)
	}
	isAllowed := s.limits[from.Module].Allow()
	s.mu.Unlock()
	from.Rack = s.options.Rack
	return isAllowed && s.offer(func() { s.route(&heard{Message: m, From: from, Time: now.UTC()}) })
}

func (s *Service) countLost(reason string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lost[reason]++
}

// Collect gives the service's metrics.
func (s *Service) Collect(out *metric.Scrape) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for labels, count := range s.counts {
		out.Emit(messagesTotal, float64(count), labels[0], labels[1])
	}
	for reason, count := range s.lost {
		out.Emit(messagesLost, float64(count), reason)
	}
}

// Close settles the messages that are still waiting. It comes before the records close.
func (s *Service) Close() {
	s.end()
	s.running.Wait()
}
