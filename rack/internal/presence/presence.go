// Package presence knows where and when each radio of the site was last heard, and how it is reached now.
package presence

import (
	"context"
	"log/slog"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/agency"
	"github.com/roipd/roipd/rack/internal/metric"
	"github.com/roipd/roipd/rack/internal/peers"
	"github.com/roipd/roipd/rack/internal/store"
	"github.com/roipd/roipd/rack/internal/wakeup"
)

const (
	// maxRadios are remembered. Past it, the eighth that has been quiet longest is forgotten.
	maxRadios = 65536
	// A radio's move is saved within saveSpacing, and anything else within tidyTime.
	saveSpacing = 5 * time.Second
	tidyTime    = time.Minute
)

var radiosKnown = metric.Gauge("radios_known", "Radios whose last place is known, in the whole site.")

// Cluster is the state of the site. Its methods take no lock.
type Cluster interface {
	IsModuleUp(name string) bool
	IsReachable(rack string) bool
}

// Options are what the service needs.
type Options struct {
	Rack    string
	Log     *slog.Logger
	Link    *peers.Link
	Saver   *store.Saver
	Folder  string
	Cluster Cluster
	Walls   func() *agency.Walls
	// HasPeer reports whether a module of this rack is linked to a repeater with the ID.
	HasPeer func(module string, id uint32) bool
	// Unit returns the zero Party for an ID that is no unit's.
	Unit      func(bridge.RadioID) Party
	RadioName func(bridge.RadioID) string
}

// A sighting is one time that a radio was heard.
type sighting struct {
	Place direct.Place `json:"place"`
	Time  time.Time    `json:"time"`
}

// A radio is what is known of one. Racks merge each part by its own time.
type radio struct {
	ID    bridge.RadioID `json:"id"`
	Last  sighting       `json:"last"`
	IsOff bool           `json:"off,omitempty"`
	// Reach is the last sighting on a link that carries private calls and messages.
	Reach    sighting    `json:"reach,omitzero"`
	Form     direct.Form `json:"form,omitempty"`
	FormTime time.Time   `json:"form_time,omitzero"`
	Fix      *direct.Fix `json:"fix,omitempty"`
	FixTime  time.Time   `json:"fix_time,omitzero"`
	// Alarmed is when it last sent an alarm in P25, and so waits for an acknowledgement.
	Alarmed time.Time `json:"alarmed,omitzero"`
}

// isLater settles a tie alike on every rack.
func (s *sighting) isLater(other *sighting) bool {
	return s.Time.After(other.Time) || s.Time.Equal(other.Time) && s.Place.Module < other.Place.Module
}

func (r *radio) merge(other *radio) {
	if other.Last.isLater(&r.Last) {
		r.Last, r.IsOff = other.Last, other.IsOff
	}
	if other.Reach.isLater(&r.Reach) {
		r.Reach = other.Reach
	}
	if other.FormTime.After(r.FormTime) {
		r.Form, r.FormTime = other.Form, other.FormTime
	}
	if other.Alarmed.After(r.Alarmed) {
		r.Alarmed = other.Alarmed
	}
	if other.FixTime.After(r.FixTime) {
		r.Fix, r.FixTime = other.Fix, other.FixTime
	}
}

// A Service is safe for concurrent use. Its lock is taken under any other, and none is taken under it.
type Service struct {
	options Options
	site    atomic.Pointer[site]
	file    *store.File
	// run tells this run of the rack from its others.
	run     uint64
	crowded wakeup.Signal
	life    context.Context
	end     context.CancelFunc
	running sync.WaitGroup

	mu        sync.Mutex
	radios    map[bridge.RadioID]*radio
	isUnsaved bool
	links     map[linkKey]direct.Link
	// consoles has, for each rack, the IDs that browsers answer to there.
	consoles map[string]map[bridge.RadioID]console
	others   map[string]*sister
}

// Start returns a service that has read what the rack knew before.
func Start(options Options) *Service {
	s := &Service{
		options: options, run: rand.Uint64(), crowded: wakeup.New(), radios: map[bridge.RadioID]*radio{}, links: map[linkKey]direct.Link{},
		consoles: map[string]map[bridge.RadioID]console{options.Rack: {}}, others: map[string]*sister{},
	}
	s.life, s.end = context.WithCancel(context.Background())
	s.site.Store(&site{})
	s.file = store.NewFile(options.Saver, store.State[[]radio]{
		Path: filepath.Join(options.Folder, "radios.json"), What: "where the radios were last heard", Spacing: saveSpacing,
		Restore: s.merge, Current: s.all,
	})
	s.file.Open()
	topic.Serve(options.Link, s.receive)
	s.running.Go(s.tidy)
	return s
}

func (s *Service) all() []radio {
	s.mu.Lock()
	defer s.mu.Unlock()
	all := make([]radio, 0, len(s.radios))
	for _, r := range s.radios {
		all = append(all, *r)
	}
	return all
}

func (s *Service) merge(radios []radio) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i := range radios {
		if r := s.entry(radios[i].ID); r != nil {
			r.merge(&radios[i])
		}
	}
}

// entry returns nil for a new radio while there is no room. It needs mu.
func (s *Service) entry(id bridge.RadioID) *radio {
	r := s.radios[id]
	switch {
	case r != nil, id == 0:
	case len(s.radios) >= maxRadios+maxRadios/8:
	default:
		r = &radio{ID: id}
		if s.radios[id] = r; len(s.radios) > maxRadios {
			s.crowded.Raise()
		}
	}
	return r
}

// Heard implements direct.Rack.
func (s *Service) Heard(id bridge.RadioID, at direct.Place, now time.Time) {
	s.note(id, at, true, nil, now)
}

// HeardMessage notes where its sender is, and what the message tells of it.
func (s *Service) HeardMessage(m *direct.Message, at direct.Place, now time.Time) {
	s.note(m.Source, at, true, m, now)
}

// Watch notes the talkers of links that cannot reach one radio, such as analog ones. It may be called under any lock.
func (s *Service) Watch(event api.Event) {
	if event.Kind != api.CallStarted && event.Kind != api.CallEnded || event.Talker == nil {
		return
	}
	name := event.Talker.Member[:strings.IndexAny(event.Talker.Member+"#", "#/")]
	leg, ok := s.site.Load().legOf(name, event.TalkGroup)
	if at := (direct.Place{Module: name, Format: leg.format, Leg: leg.address}); ok && leg.rack == s.options.Rack && s.LinkOf(at) == nil {
		s.note(event.Talker.Source, at, false, nil, event.Time)
	}
}

func (s *Service) note(id bridge.RadioID, at direct.Place, canReach bool, m *direct.Message, now time.Time) {
	if at.Rack == "" {
		at.Rack = s.options.Rack
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	r := s.entry(id)
	if r == nil {
		return
	}
	if at.Leg == (lmr.Address{}) && r.Last.Place.Module == at.Module && r.Last.Place.Format == at.Format {
		at.Leg = r.Last.Place.Leg
	}
	// What is heard now is the latest, whatever the clock of the rack that heard it before.
	now = now.Round(0).UTC()
	if !now.After(r.Last.Time) {
		now = r.Last.Time.Add(time.Microsecond)
	}
	hasMoved := r.Last.Place != at
	r.Last, r.IsOff = sighting{at, now}, m != nil && m.Kind == direct.Deregistration
	if canReach {
		r.Reach = r.Last
	}
	if m != nil && m.Kind == direct.Alarm && at.Format == codec.IMBE {
		r.Alarmed, hasMoved = now, true
	}
	if m != nil && m.Fix != nil {
		r.Fix, r.FixTime = m.Fix, now
	}
	if m != nil && m.Kind == direct.Text && slices.Contains(direct.TextForms, m.Form) {
		r.Form, r.FormTime = m.Form, now
	}
	s.isUnsaved = true
	if hasMoved {
		s.file.Soon()
	}
	for _, other := range s.others {
		other.add(id, hasMoved || m != nil)
	}
}

// FormOf returns that of the radio's last text, or "".
func (s *Service) FormOf(id bridge.RadioID) direct.Form {
	s.mu.Lock()
	defer s.mu.Unlock()
	if r := s.radios[id]; r != nil {
		return r.Form
	}
	return ""
}

// AlarmedAt returns when the radio last sent an alarm in P25, or zero.
func (s *Service) AlarmedAt(id bridge.RadioID) time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	if r := s.radios[id]; r != nil {
		return r.Alarmed
	}
	return time.Time{}
}

type linkKey struct {
	module string
	format codec.Format
}

// Attach implements direct.Rack.
func (s *Service) Attach(module string, format codec.Format, link direct.Link) (detach func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.links[linkKey{module, format}] = link
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		maps.DeleteFunc(s.links, func(_ linkKey, other direct.Link) bool { return other == link })
	}
}

// LinkOf returns nil unless the place's module runs on this rack, and can reach one radio.
func (s *Service) LinkOf(at direct.Place) direct.Link {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.links[linkKey{at.Module, at.Format}]
}

func (s *Service) tidy() {
	for tick := time.Tick(tidyTime); ; {
		select {
		case <-s.life.Done():
			return
		case <-tick:
		case <-s.crowded:
		}
		s.forget(time.Now())
	}
}

// forget removes what is older than the site keeps its records, and what there is no room for.
func (s *Service) forget(now time.Time) {
	var oldest time.Time
	if keep := s.site.Load().keep; keep > 0 {
		oldest = now.Add(-keep)
	}
	quietSince := oldest
	if all := s.all(); len(all) > maxRadios {
		slices.SortFunc(all, func(a, b radio) int { return b.Last.Time.Compare(a.Last.Time) })
		quietSince = all[maxRadios-maxRadios/8].Last.Time
		s.options.Log.Warn("too many radios have been heard; the quietest are forgotten", "limit", maxRadios, "quiet_since", quietSince)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, r := range s.radios {
		switch {
		case !r.Last.Time.After(quietSince):
			delete(s.radios, id)
		case r.Fix != nil && r.FixTime.Before(oldest):
			r.Fix = nil
		default:
			continue
		}
		s.isUnsaved = true
	}
	s.saveIfChanged()
}

// saveIfChanged needs mu.
func (s *Service) saveIfChanged() {
	if s.isUnsaved {
		s.isUnsaved = false
		s.file.Soon()
	}
}

// Configure follows a change of the config. It comes before the modules do.
func (s *Service) Configure(config *configs.Site) {
	s.site.Store(newSite(config))
}

// Collect gives the service's metrics.
func (s *Service) Collect(out *metric.Scrape) {
	s.mu.Lock()
	count := len(s.radios)
	s.mu.Unlock()
	out.Emit(radiosKnown, float64(count))
}

// Close comes after the modules have stopped, and before the saver does.
func (s *Service) Close() {
	s.end()
	s.running.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.saveIfChanged()
}
