package hub

import (
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/quality"
	"github.com/roipd/roipd/bridge/unit/internal/wire"
)

// figures are a copy of what a session has measured, so that a reader needs no lock that voice does.
type figures struct {
	mu    sync.Mutex
	gauge wire.Gauge
	heard Conditions
}

// show never waits. If a reader is copying the figures, they come with the next packet.
func (s *session) show() {
	if s.session != s {
		return
	}
	if s.isMissed {
		s.shown.Store(nil)
		return
	}
	f := s.shown.Load()
	if f == nil {
		f = &figures{}
	}
	if f.mu.TryLock() {
		f.gauge, f.heard = *s.gauge(s.active), s.paths[s.active].heard
		f.mu.Unlock()
		s.shown.Store(f)
	}
}

// Quality returns how the path in use is heard here, and what the unit last said of the other direction.
func (h *Hub) Quality(id bridge.RadioID, now time.Time) (report quality.Report, heard Conditions, ok bool) {
	var f *figures
	if accounts := h.listed.Load(); accounts != nil && (*accounts)[id] != nil {
		f = (*accounts)[id].shown.Load()
	}
	if f == nil {
		return report, heard, false
	}
	f.mu.Lock()
	gauge, heard := f.gauge, f.heard
	f.mu.Unlock()
	return gauge.Report(now), heard, true
}
