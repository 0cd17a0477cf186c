// Package units serves a rack's vehicle and handheld units: their registry, their orders and their texts.
package units

import (
	"cmp"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/quality"
	"github.com/roipd/roipd/bridge/unit"
	"github.com/roipd/roipd/bridge/unit/hub"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/access"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/engine"
	"github.com/roipd/roipd/rack/internal/events"
	"github.com/roipd/roipd/rack/internal/lww"
	"github.com/roipd/roipd/rack/internal/metric"
	"github.com/roipd/roipd/rack/internal/peers"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/ports"
	"github.com/roipd/roipd/rack/internal/shared"
	"github.com/roipd/roipd/rack/internal/wakeup"
)

var (
	unitsInState  = metric.Gauge("units", "Units of the whole site, by what carries their voice.", "state")
	unitFallbacks = metric.Counter("unit_fallbacks_total", "Times that a unit fell back, on any rack.")
	textsWaiting  = metric.Gauge("texts_waiting", "Texts that have not been delivered, once for each unit.")
)

// Cluster is the other racks, as the units need them.
type Cluster interface {
	SetFallbacks(needed map[bridge.GroupID]bridge.Position, now time.Time)
	Forward(rack string, message []byte)
}

// Options are what the service needs.
type Options struct {
	Rack    string
	Log     *slog.Logger
	Network link.Network
	Link    *peers.Link
	Table   *shared.Table
	Cluster Cluster
	Gate    *access.Gate
	Events  *events.Bus
	Audit   *audit.Recorder
	Admit   func(engine.Guest) (leave func(), err error)
	Radios  Radios
	// PrivateCallEnded is given the agencies of each end.
	PrivateCallEnded func(call lmr.PrivateCall, callers, called []configs.Agency)
	// GuestSilent marks the deliveries to a unit whose path has proved dead.
	GuestSilent func(member string, group bridge.GroupID, lastHeard, noticed time.Time)
}

// A Service is a rack's units. Its locks are taken in this order: the hub's, a section's of the table, mu. What needs
// the hub or the cluster is therefore left to the goroutine of run.
type Service struct {
	options   Options
	monitor   *link.Monitor
	hub       *hub.Hub
	port      unitPort        // only the goroutine that configures uses it
	sending   sync.Mutex      // makes one act of a text's writes
	sentTexts map[uint64]bool // those to radios; sending guards it
	sends     sync.WaitGroup
	isClosed  atomic.Bool
	// siteRadios is set before the hub has accounts.
	siteRadios atomic.Pointer[bridge.RadioFilter]

	// These are written under mu, and read without it.
	published atomic.Pointer[[]*atomic.Pointer[unitView]] // in the order of the config
	gone      atomic.Pointer[[]string]
	fallbacks atomic.Uint64
	hasSilent atomic.Bool // a unit has no data path

	wake    wakeup.Signal
	talkers chan api.Talker
	stop    chan struct{}
	begin   sync.Once
	running sync.WaitGroup

	mu                   sync.Mutex
	isStarted            bool
	units                map[bridge.RadioID]*unitView
	byName               map[string]*unitView // in lower case, and by ID too
	order                []*unitView          // those of the config
	plan                 *plan.Plan
	forget, unheardAfter time.Duration
	tasks                map[bridge.RadioID]task
}

// unitPort is zero while the rack has none. Its address is as the config has it.
type unitPort struct {
	*link.Port
	address netip.AddrPort
}

// New returns a service with no units and no port.
func New(options Options) *Service {
	s := &Service{
		options: options, monitor: link.NewMonitor(options.Log.With("service", "units")), wake: wakeup.New(), stop: make(chan struct{}),
		sentTexts: map[uint64]bool{}, units: map[bridge.RadioID]*unitView{}, tasks: map[bridge.RadioID]task{}, talkers: make(chan api.Talker, maxCallsWaiting),
	}
	s.published.Store(new([]*atomic.Pointer[unitView]))
	s.gone.Store(new([]string))
	s.hub = hub.New(hub.Options{Rack: options.Rack, Host: unitHost{s}, Monitor: s.monitor})
	watch(options.Table.Units, s.registrationChanged)
	watch(options.Table.Orders, s.orderChanged)
	watch(options.Table.Outages, s.outagesChanged)
	watch(options.Table.Texts, s.textChanged)
	unitQualityTopic.Serve(options.Link, s.measureAgency)
	return s
}

// watch gives changed what the section holds, and every later write.
func watch[V any](section *shared.Section[V], changed func(lww.Entry[V])) {
	section.Watch(func(_ *V, e lww.Entry[V]) { changed(e) })
	for _, e := range section.Entries() {
		changed(e)
	}
}

func unitKey(id bridge.RadioID) string { return strconv.Itoa(int(id)) }

func memberOfUnit(name string) string { return "unit:" + name }

// markLost takes the units that this rack had for lost, until they answer its recall. The stamp is only just later
// than the entry's, so that it loses to whatever another rack has written meanwhile.
func (s *Service) markLost() {
	for _, e := range s.options.Table.Units.Entries() {
		s.options.Table.Units.Update(e.Key, time.Time{}, func(before *shared.Registration) *shared.Registration {
			if before == nil || before.Rack != s.options.Rack || before.Path == unit.NoPath.String() {
				return before
			}
			lost := *before
			lost.IsOnFallback, lost.Path, lost.Reason, lost.Since = true, unit.NoPath.String(), "its rack restarted", time.Now().UTC()
			return &lost
		})
	}
}

// Follow takes the config's units, and clears the table of those that are gone or shut out. The first call must come
// before other racks are heard, whose config may have more units.
func (s *Service) Follow(site *configs.Site) {
	s.mu.Lock()
	isFirst := !s.isStarted
	s.mu.Unlock()
	if isFirst {
		s.markLost()
	}

	s.mu.Lock()
	old := map[bridge.RadioID]*configs.Unit{}
	for id, v := range s.units {
		old[id], v.config = v.config, nil
	}
	s.order, s.byName, s.forget = nil, map[string]*unitView{}, site.ForgetUnits
	s.unheardAfter = cmp.Or(site.UnheardUnits, site.ForgetUnits)
	for i := range site.Units {
		v := s.view(site.Units[i].ID)
		v.config, s.order = &site.Units[i], append(s.order, v)
		s.byName[strings.ToLower(string(v.config.Name))], s.byName[unitKey(v.id)] = v, v
	}
	var shut, removed []bridge.RadioID
	var texts []string
	for id, v := range s.units {
		was := old[id]
		switch {
		case v.config == nil && (was != nil || !s.isStarted): // or else another rack's config is ahead of ours
			v.signOff(s, was, "it was removed from the config")
			shut, removed = append(shut, id), append(removed, id)
			for _, m := range v.texts {
				texts = append(texts, textKey(id, m.ID))
			}
		case v.config != nil && (v.config.Disabled || was != nil && was.PublicKey != v.config.PublicKey):
			v.signOff(s, v.config, "it was disabled, or its key was changed")
			shut = append(shut, id)
		default:
			if s.show(v, ""); !s.isStarted && v.entry != nil && v.entry.Rack == s.options.Rack {
				s.tasks[id] |= recall
			}
		}
	}
	published := make([]*atomic.Pointer[unitView], len(s.order))
	for i, v := range s.order {
		v.publish()
		published[i] = v.published
	}
	s.published.Store(&published)
	s.isStarted = true
	s.mu.Unlock()
	now := time.Now()
	for _, id := range shut {
		s.options.Table.Units.Remove(unitKey(id), now)
	}
	for _, id := range removed {
		s.options.Table.Orders.Remove(unitKey(id), now)
		s.options.Table.Outages.Remove(unitKey(id), now)
	}
	for _, key := range texts {
		s.options.Table.Texts.Remove(key, now)
	}
}

// Listen lets the units in, once their talk groups run. It stays on the old port if the new one cannot be opened.
func (s *Service) Listen(next *plan.Plan) (err error) {
	defer func() {
		s.begin.Do(func() { s.running.Go(s.run) })
		s.wake.Raise()
	}()
	s.mu.Lock()
	s.plan = next
	s.mu.Unlock()
	var address netip.AddrPort
	if next.Rack.UnitPort.IsSet() {
		address = next.Rack.UnitPort.On(next.Rack)
	}
	if before := s.port.address; address != before {
		if err = s.open(address); err != nil {
			err = fmt.Errorf("units: %w", ports.Explain(err))
			_ = s.open(before) // it was ours a moment ago
		}
	}
	if s.port.Port == nil {
		return err
	}
	s.siteRadios.Store(new(plan.RadioFilter(next.Site.Radios)))
	var accounts []hub.Account
	for _, u := range next.Site.Units {
		if may := func(right string) bool { return slices.Contains(u.May, right) }; !u.Disabled {
			accounts = append(accounts, hub.Account{
				ID: u.ID, Name: string(u.Name), Agency: string(u.Agency), Key: hub.PublicKey(u.PublicKey), Groups: u.TalkGroups, Priority: u.Priority,
				NoCatchUp: !u.CatchUp, MayAnnounce: may("announce"),
				Rights: hub.Rights{Talk: may("talk"), Private: may("private"), Text: may("text"), Emergency: may("emergency")},
			})
		}
	}
	key, _ := unit.ParseSecret(next.Site.UnitKey.Reveal()) // checked with the config
	s.hub.Configure(s.port.Port, key, accounts, time.Now())
	return err
}

// Ports lists the one that the service holds. It is for the goroutine that calls Listen.
func (s *Service) Ports() []ports.Use { return ports.Uses("units", s.port.address, ports.UDP) }

func (s *Service) open(address netip.AddrPort) error {
	s.hub.Configure(nil, hub.Secret{}, nil, time.Now())
	if s.port.Port != nil {
		s.port.Close()
	}
	s.port = unitPort{}
	if !address.IsValid() {
		return nil
	}
	port, err := s.options.Network.Listen(address, s.monitor)
	if err == nil {
		s.port = unitPort{port, address}
		port.Serve(hub.MaxDatagram, s.hub.Receive)
	}
	return err
}

// A task is what the hub has to do for a unit.
type task uint8

const (
	refresh task = 1 << iota
	check
	recall
)

// later needs mu to be held.
func (s *Service) later(id bridge.RadioID, c task) {
	s.tasks[id] |= c
	s.wake.Raise()
}

func (s *Service) run() {
	forget := time.NewTimer(time.Hour)
	for forget.Stop(); ; {
		select {
		case <-s.stop:
			return
		case <-s.wake:
		case <-forget.C:
		case t := <-s.talkers:
			s.noteTalker(t, time.Now()) // which wakes this loop if it was a unit
			continue
		}
		now := time.Now()
		needed, forgotten, next := s.survey(now)
		s.options.Cluster.SetFallbacks(needed, now)
		s.doTasks(now)
		for _, id := range forgotten {
			s.options.Table.Units.Remove(unitKey(id), now)
		}
		if !next.IsZero() {
			forget.Reset(next.Sub(now))
		}
	}
}

// survey returns the talk groups whose fallback legs are needed, the units that have been silent for too long, and
// when silence next changes a unit's state.
func (s *Service) survey(now time.Time) (needed map[bridge.GroupID]bridge.Position, forgotten []bridge.RadioID, next time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	isDue := func(at time.Time) bool {
		if now.Before(at) && (next.IsZero() || at.Before(next)) {
			next = at
		}
		return !now.Before(at)
	}
	needed, hasSilent := map[bridge.GroupID]bridge.Position{}, false
	for _, v := range s.order {
		if !isOffData(v.state) {
			continue
		}
		if v.isSilent() {
			hasSilent = true
			if isDue(lastSign(&v.shown).Add(s.forget)) {
				v.signOff(s, v.config, "it has not been heard for "+s.forget.String())
				forgotten = append(forgotten, v.id)
				continue
			}
			if v.state == api.UnitOnFallback && isDue(s.unheardAt(&v.shown)) {
				s.show(v, "")
			}
		}
		for _, id := range v.entry.TalkGroups {
			if known, from := needed[id], v.entry.Unheard[id]; known.Talk == 0 || from.Talk == known.Talk && from.Frame < known.Frame {
				needed[id] = from
			}
		}
	}
	s.hasSilent.Store(hasSilent)
	return needed, forgotten, next
}

func (s *Service) doTasks(now time.Time) {
	s.mu.Lock()
	tasks, entries := maps.Clone(s.tasks), map[bridge.RadioID]*shared.Registration{}
	clear(s.tasks)
	for id := range tasks {
		entries[id] = s.view(id).entry
	}
	s.mu.Unlock()
	for id, c := range tasks {
		if c&refresh != 0 {
			s.hub.Refresh(id, now)
		}
		if c&check != 0 {
			s.hub.Check(id, now)
		}
		if e := entries[id]; c&recall != 0 && e != nil {
			if address, err := netip.ParseAddrPort(e.Address); err == nil {
				s.hub.Recall(e.Session, address)
			}
		}
	}
}

// RacksGone takes the units of a rack that has died for lost, until they register with another.
func (s *Service) RacksGone(racks []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := *s.gone.Swap(&racks)
	for _, v := range s.order {
		if v.entry != nil && slices.Contains(racks, v.entry.Rack) && !slices.Contains(before, v.entry.Rack) {
			s.later(v.id, recall)
		}
		s.show(v, "")
	}
}

// Deliver takes what another rack's hub has forwarded.
func (s *Service) Deliver(rack string, message []byte, now time.Time) {
	s.hub.Deliver(rack, message, now)
}

// Collect gives the units' metrics.
func (s *Service) Collect(out *metric.Scrape) {
	out.Links.Add(s.monitor)
	counts := map[api.UnitState]int{api.UnitOnData: 0, api.UnitOnFallback: 0, api.UnitUnheard: 0, api.UnitOffline: 0}
	for v := range s.listed {
		counts[v.state]++
	}
	for state, count := range counts {
		out.Emit(unitsInState, float64(count), string(state))
	}
	out.Emit(unitFallbacks, float64(s.fallbacks.Load()))
	out.Emit(textsWaiting, float64(s.options.Table.Texts.Len()))
}

// Quality returns the figures of this rack's units in a talk group, by member name.
func (s *Service) Quality(id bridge.GroupID) map[string]quality.Report {
	reports := map[string]quality.Report{}
	for _, m := range s.measure(func(v *unitView) bool { return slices.Contains(v.entry.TalkGroups, id) }) {
		reports[m.Member] = m.Quality
	}
	return reports
}

// Close writes nothing of the units that it sends away, since another rack may have them in a moment.
func (s *Service) Close() {
	s.isClosed.Store(true)
	close(s.stop)
	s.running.Wait()
	_ = s.open(netip.AddrPort{}) // that opens nothing
	s.sends.Wait()
}
