package units

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/unit"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/lww"
	"github.com/roipd/roipd/rack/internal/shared"
)

// unitView is all that this rack knows of one unit. Service.mu guards it.
type unitView struct {
	id     bridge.RadioID
	config *configs.Unit // nil if this rack's has no such unit

	// These are the table's.
	entry     *shared.Registration
	isOrdered bool
	outages   []api.Outage
	texts     []*shared.Text // oldest first

	heard radioCall
	// state and shown follow from those and from which racks are alive.
	state api.UnitState
	shown api.Registration

	// published is a copy for readers, who take no lock.
	published *atomic.Pointer[unitView]
}

func (v *unitView) publish() { v.published.Store(new(*v)) }

// listed returns copies of the config's units. It takes no lock, since the hub needs mu while it has its own.
func (s *Service) listed(yield func(*unitView) bool) {
	for _, unit := range *s.published.Load() {
		if v := unit.Load(); v.config != nil && !yield(v) {
			return
		}
	}
}

func (s *Service) view(id bridge.RadioID) *unitView {
	if s.units[id] == nil {
		s.units[id] = &unitView{id: id, state: api.UnitOffline, published: new(atomic.Pointer[unitView])}
	}
	return s.units[id]
}

func textKey(id bridge.RadioID, text uint64) string { return fmt.Sprintf("%d/%016x", id, text) }

// update runs change on the unit whose ID a key of the table starts with.
func (s *Service) update(key string, change func(*unitView)) {
	text, _, _ := strings.Cut(key, "/")
	if id, err := strconv.ParseUint(text, 10, 24); err == nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		v := s.view(bridge.RadioID(id))
		change(v)
		v.publish()
	}
}

func (s *Service) registrationChanged(e lww.Entry[shared.Registration]) {
	s.update(e.Key, func(v *unitView) {
		self := s.options.Rack
		if e.Rack != self && (v.entry != nil && v.entry.Rack == self || e.Value == nil) {
			s.later(v.id, check)
		}
		v.entry = e.Value
		s.show(v, e.Rack)
	})
}

func (s *Service) orderChanged(e lww.Entry[shared.Order]) {
	s.update(e.Key, func(v *unitView) {
		v.isOrdered = e.Value != nil
		s.later(v.id, refresh)
	})
}

func (s *Service) outagesChanged(e lww.Entry[[]api.Outage]) {
	s.update(e.Key, func(v *unitView) {
		if v.outages = nil; e.Value != nil {
			v.outages = *e.Value
		}
		s.later(v.id, refresh)
	})
}

func (s *Service) textChanged(e lww.Entry[shared.Text]) {
	s.update(e.Key, func(v *unitView) {
		if v.texts = slices.DeleteFunc(slices.Clone(v.texts), func(m *shared.Text) bool { return textKey(v.id, m.ID) == e.Key }); e.Value != nil {
			v.texts = append(v.texts, e.Value)
			slices.SortStableFunc(v.texts, func(a, b *shared.Text) int { return a.Time.Compare(b.Time) })
			s.later(v.id, refresh)
		}
	})
}

// show brings a unit's state into line with its entry, and publishes the change as one on that rack.
func (s *Service) show(v *unitView, rack string) {
	if v.config == nil || v.config.Disabled {
		return
	}
	state, shown := api.UnitOffline, api.Registration{}
	if e := v.entry; e != nil {
		if state, shown = api.UnitOnData, e.Registration; e.IsOnFallback {
			state = api.UnitOnFallback
		}
		if slices.Contains(*s.gone.Load(), e.Rack) && shown.Path != unit.NoPath.String() {
			state, shown.Path, shown.Reason, shown.Since = api.UnitOnFallback, unit.NoPath.String(), "its rack cannot be reached", time.Now().UTC()
			if v.shown.Reason == shown.Reason {
				shown.Since = v.shown.Since
			}
		}
		if state == api.UnitOnFallback && shown.Path == unit.NoPath.String() {
			state = s.bySound(v, &shown, time.Now())
		}
	}
	was, before := v.state, v.shown
	v.state, v.shown = state, shown
	v.publish()
	if isOffData(was) || isOffData(state) {
		s.wake.Raise()
	}
	way := shown.Path + " path; fallback: " + shown.Fallback
	if was == api.UnitOffline && state != was {
		s.announce(v.config, api.UnitRegistered, rack, way)
	}
	switch {
	case state == was && (shown.Path != before.Path || shown.Fallback != before.Fallback || shown.Reason != before.Reason):
		s.announce(v.config, api.UnitChanged, rack, strings.TrimPrefix(shown.Reason+"; "+way, "; "))
	case state == was:
	case state == api.UnitOffline:
		s.announce(v.config, api.UnitSignedOff, rack, "")
	case isOffData(state) && !isOffData(was):
		s.announce(v.config, api.UnitFellBack, rack, shown.Reason)
	case state == api.UnitOnFallback:
		s.announce(v.config, api.UnitChanged, rack, "heard again; "+way)
	case isOffData(was) && !isOffData(state):
		s.announce(v.config, api.UnitReturned, rack, way)
	}
	if state == api.UnitUnheard && was != state {
		s.announce(v.config, api.UnitNotHeard, rack, way)
	}
}

// signOff comes before the entry's removal, to give a reason for it.
func (v *unitView) signOff(s *Service, config *configs.Unit, reason string) {
	if v.state != api.UnitOffline {
		v.state, v.shown = api.UnitOffline, api.Registration{}
		v.publish()
		s.announce(config, api.UnitSignedOff, "", reason)
	}
}

// announce says nothing of what the table held when the rack started.
func (s *Service) announce(u *configs.Unit, kind api.EventKind, rack, reason string) {
	if !s.isStarted {
		return
	}
	if kind == api.UnitFellBack {
		s.fallbacks.Add(1)
	}
	s.options.Log.Info(strings.ReplaceAll(string(kind), "_", " "), "unit", string(u.Name), "rack", cmp.Or(rack, s.options.Rack), "reason", reason)
	s.options.Events.Publish(api.Event{Kind: kind, Rack: rack, Subject: string(u.Name), Agency: string(u.Agency), Reason: reason})
}
