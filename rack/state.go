package rack

import (
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/ledger"
	"github.com/roipd/roipd/rack/internal/store"
)

var stateDropped = counter("state_dropped_total", "Emergencies, patches, units and texts that were dropped when two sides of a split had too many together.")

// stateService reports on the state that the rack keeps besides its records.
type stateService struct {
	*store.Saver
	rack    configs.Name
	log     *slog.Logger
	dropped atomic.Uint64
}

func (*stateService) configure(*plan) error { return nil }
func (*stateService) routes() []route       { return nil }

func (s *stateService) collect(out emitter, _ *linkTotals) {
	out.emit(stateDropped, float64(s.dropped.Load()))
}

// alarms gives one for all files, since they fail together.
func (s *stateService) alarms() []api.Alarm {
	failures := s.Failures()
	if len(failures) == 0 {
		return nil
	}
	var what []string
	for _, failure := range failures {
		what = append(what, failure.What)
	}
	return []api.Alarm{{Kind: api.StateUnsaved, Text: fmt.Sprintf(
		"rack %s cannot save its state, and keeps trying: %s (%v)", s.rack, strings.Join(what, ", "), failures[0].Err)}}
}

// reportDropped returns a ledger's Dropped.
func reportDropped[V any](s *stateService, what string) func(ledger.Entry[V]) {
	return func(e ledger.Entry[V]) {
		s.dropped.Add(1)
		s.log.Error("the oldest entry of a full table is dropped", "state", what, "entry", e.Key, "rack", e.Rack)
	}
}
