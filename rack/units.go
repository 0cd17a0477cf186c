package rack

import (
	"fmt"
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
	"github.com/roipd/roipd/rack/api"
)

var (
	unitsInState  = gauge("units", "Units of the whole site, by what carries their voice.", "state")
	unitFallbacks = counter("unit_fallbacks_total", "Times that a unit fell back, on any rack.")
	textsWaiting  = gauge("texts_waiting", "Texts that have not been delivered, once for each unit.")
)

// unitService is a rack's units. Locks: the hub's, then a table's of the registry, then mu. What needs the hub or
// the node is therefore left to the goroutine of run.
type unitService struct {
	rack     *Rack
	monitor  *link.Monitor
	hub      *hub.Hub
	registry *registry
	posting  sync.Mutex // makes one act of a text's writes
	posts    sync.WaitGroup
	isClosed atomic.Bool

	// Rack.changing guards these.
	port    *link.Port
	address netip.AddrPort

	wake    chan struct{}
	stop    chan struct{}
	running sync.WaitGroup

	mu        sync.Mutex
	isStarted bool
	units     map[bridge.RadioID]*unitView
	byName    map[string]*unitView // in lower case, and by ID too
	order     []*unitView          // those of the config
	gone      []string
	forget    time.Duration
	fallbacks uint64
	chores    map[bridge.RadioID]chore
}

func newUnitService(r *Rack) *unitService {
	s := &unitService{
		rack: r, monitor: link.NewMonitor(r.log.With("service", "units")), wake: make(chan struct{}, 1), stop: make(chan struct{}),
		units: map[bridge.RadioID]*unitView{}, chores: map[bridge.RadioID]chore{},
	}
	s.hub, s.registry = hub.New(hub.Options{Rack: string(r.name), Host: unitHost{s}, Monitor: s.monitor}), s.newRegistry()
	return s
}

func hasUnits(site *configs.Site) bool {
	return slices.ContainsFunc(site.Racks, func(r configs.Rack) bool { return r.UnitPort.IsSet() })
}

func unitKey(id bridge.RadioID) string { return strconv.Itoa(int(id)) }

func memberOfUnit(name string) string { return "unit:" + name }

func (s *unitService) configure(next *plan) error {
	if s.isClosed.Load() {
		return nil
	}
	s.mu.Lock()
	isFirst := !s.isStarted
	s.mu.Unlock()
	if isFirst {
		s.start()
	}
	s.follow(next.site)
	var peers []string
	if hasUnits(next.site) {
		peers = s.rack.revisions.peers()
	}
	s.registry.setPeers(peers)
	err := s.listen(next)
	if isFirst {
		s.running.Go(s.run)
	}
	offer(s.wake, struct{}{})
	return err
}

// start takes the units that this rack had for lost, until they answer its recall. The stamp is only just later
// than the entry's, so that it loses to whatever another rack has written meanwhile.
func (s *unitService) start() {
	s.registry.start()
	unitQualityTopic.serve(s.rack.post, s.measureAgency)
	for _, e := range s.registry.units.Entries() {
		s.registry.units.Update(e.Key, time.Time{}, func(before *registration) *registration {
			if before == nil || before.Rack != string(s.rack.name) || before.Path == unit.NoPath.String() {
				return before
			}
			lost := *before
			lost.IsOnFallback, lost.Path, lost.Reason, lost.Since = true, unit.NoPath.String(), "its rack restarted", time.Now().UTC()
			return &lost
		})
	}
}

// follow takes the config's units, and clears the registry of those that are gone or shut out.
func (s *unitService) follow(site *configs.Site) {
	s.mu.Lock()
	old := map[bridge.RadioID]*configs.Unit{}
	for id, v := range s.units {
		old[id], v.config = v.config, nil
	}
	s.order, s.byName, s.forget = nil, map[string]*unitView{}, site.ForgetUnits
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
			for _, m := range v.mail {
				texts = append(texts, mailKey(id, m.ID))
			}
		case v.config != nil && (v.config.Disabled || was != nil && was.PublicKey != v.config.PublicKey):
			v.signOff(s, v.config, "it was disabled, or its key was changed")
			shut = append(shut, id)
		default:
			if s.show(v, ""); !s.isStarted && v.entry != nil && v.entry.Rack == string(s.rack.name) {
				s.chores[id] |= recall
			}
		}
	}
	s.isStarted = true
	s.mu.Unlock()
	now := time.Now()
	for _, id := range shut {
		s.registry.units.Remove(unitKey(id), now)
	}
	for _, id := range removed {
		s.registry.orders.Remove(unitKey(id), now)
		s.registry.outages.Remove(unitKey(id), now)
	}
	for _, key := range texts {
		s.registry.mail.Remove(key, now)
	}
}

// listen stays on the old port if the new one cannot be opened.
func (s *unitService) listen(next *plan) (err error) {
	var address netip.AddrPort
	if next.config.UnitPort.IsSet() {
		address = next.config.UnitPort.On(next.config)
	}
	if before := s.address; address != before {
		if err = s.open(address); err != nil {
			err = fmt.Errorf("units: %w", explainBind(err))
			_ = s.open(before) // it was ours a moment ago
		}
	}
	if s.port == nil {
		return err
	}
	var accounts []hub.Account
	for _, u := range next.site.Units {
		if may := func(right string) bool { return slices.Contains(u.May, right) }; !u.Disabled {
			accounts = append(accounts, hub.Account{
				ID: u.ID, Name: string(u.Name), Agency: string(u.Agency), Key: hub.PublicKey(u.PublicKey), Groups: u.TalkGroups, Priority: u.Priority,
				NoCatchUp: !u.CatchUp,
				Rights:    hub.Rights{Talk: may("talk"), Private: may("private"), Text: may("text"), Emergency: may("emergency")},
			})
		}
	}
	key, _ := unit.ParseSecret(next.site.UnitKey.Reveal()) // checked with the config
	s.hub.Configure(s.port, key, accounts, time.Now())
	return err
}

func (s *unitService) open(address netip.AddrPort) (err error) {
	if s.hub.Configure(nil, hub.Secret{}, nil, time.Now()); s.port != nil {
		s.port.Close()
	}
	if s.port, s.address = nil, (netip.AddrPort{}); !address.IsValid() {
		return nil
	}
	if s.port, err = link.Listen(address, s.monitor); err == nil {
		s.address = address
		s.port.Serve(hub.MaxDatagram, s.hub.Receive)
	}
	return err
}

// A chore is what the hub has to do for a unit.
type chore uint8

const (
	refresh chore = 1 << iota
	check
	recall
)

// later needs mu to be held.
func (s *unitService) later(id bridge.RadioID, c chore) {
	s.chores[id] |= c
	offer(s.wake, struct{}{})
}

func (s *unitService) run() {
	forget := time.NewTimer(time.Hour)
	for forget.Stop(); ; {
		select {
		case <-s.stop:
			return
		case <-s.wake:
		case <-forget.C:
		}
		now := time.Now()
		needed, forgotten, next := s.survey(now)
		s.rack.node.SetFallbacks(needed, now)
		s.doChores(now)
		for _, id := range forgotten {
			s.registry.units.Remove(unitKey(id), now)
		}
		if !next.IsZero() {
			forget.Reset(next.Sub(now))
		}
	}
}

// survey returns the talk groups whose fallback legs are needed, the units that have been silent for too long, and
// when the next will have been.
func (s *unitService) survey(now time.Time) (needed map[bridge.GroupID]bridge.Position, forgotten []bridge.RadioID, next time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	needed = map[bridge.GroupID]bridge.Position{}
	for _, v := range s.order {
		if v.state != api.UnitOnFallback {
			continue
		}
		if at := v.shown.Since.Add(s.forget); v.shown.Path == unit.NoPath.String() && !now.Before(at) {
			v.signOff(s, v.config, "it has not been heard for "+s.forget.String())
			forgotten = append(forgotten, v.id)
			continue
		} else if v.shown.Path == unit.NoPath.String() && (next.IsZero() || at.Before(next)) {
			next = at
		}
		for _, id := range v.entry.TalkGroups {
			if known, from := needed[id], v.entry.Unheard[id]; known.Talk == 0 || from.Talk == known.Talk && from.Frame < known.Frame {
				needed[id] = from
			}
		}
	}
	return needed, forgotten, next
}

func (s *unitService) doChores(now time.Time) {
	s.mu.Lock()
	chores, entries := maps.Clone(s.chores), map[bridge.RadioID]*registration{}
	clear(s.chores)
	for id := range chores {
		entries[id] = s.view(id).entry
	}
	s.mu.Unlock()
	for id, c := range chores {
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

// racksGone takes the units of a rack that has died for lost, until they register with another.
func (s *unitService) racksGone(racks []string) {
	s.registry.setGone(racks)
	s.mu.Lock()
	defer s.mu.Unlock()
	before := s.gone
	s.gone = racks
	for _, v := range s.order {
		if v.entry != nil && slices.Contains(racks, v.entry.Rack) && !slices.Contains(before, v.entry.Rack) {
			s.later(v.id, recall)
		}
		s.show(v, "")
	}
}

func (s *unitService) alarms() []api.Alarm { return nil }

func (s *unitService) collect(out emitter, live *linkTotals) {
	live.add(s.monitor)
	counts := map[api.UnitState]int{api.UnitOnData: 0, api.UnitOnFallback: 0, api.UnitOffline: 0}
	s.mu.Lock()
	for _, v := range s.order {
		counts[v.state]++
	}
	fallbacks := s.fallbacks
	s.mu.Unlock()
	for state, count := range counts {
		out.emit(unitsInState, float64(count), string(state))
	}
	out.emit(unitFallbacks, float64(fallbacks))
	out.emit(textsWaiting, float64(s.registry.mail.Len()))
}

// quality returns the figures of this rack's units in a talk group, by member name.
func (s *unitService) quality(id bridge.GroupID) map[string]quality.Report {
	reports := map[string]quality.Report{}
	for _, m := range s.measure(func(v *unitView) bool { return slices.Contains(v.entry.TalkGroups, id) }) {
		reports[m.Member] = m.Quality
	}
	return reports
}

// close writes nothing of the units that it sends away, since another rack may have them in a moment.
func (s *unitService) close() {
	s.isClosed.Store(true)
	close(s.stop)
	s.running.Wait()
	_ = s.open(netip.AddrPort{}) // that opens nothing
	s.posts.Wait()
	s.registry.close()
}
