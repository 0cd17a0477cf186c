package presence

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/internal/peers"
	"github.com/roipd/roipd/rack/internal/wakeup"
)

// topic's answer is the run of the rack that gives it.
const topic peers.Topic[news, uint64] = "radios1"

const (
	// maxNews is the most radios that are told at once, so that a thin link carries them in time.
	maxNews = 200
	// routineDelay gathers the radios that were only heard again where they were.
	routineDelay = 2 * time.Second
	// A rack that does not answer is tried again after firstRetry, and then ever more seldom up to lastRetry.
	firstRetry, lastRetry = time.Second, 5 * time.Minute
)

type news struct {
	Radios []radio `json:"radios,omitempty"`
	// Consoles has all of the sender's.
	Consoles map[bridge.RadioID]console `json:"consoles,omitempty"`
}

// A sister is another rack, and what it has yet to be told.
type sister struct {
	name            string
	urgent, routine wakeup.Signal
	reached         wakeup.Signal
	end             context.CancelFunc
	// untold is guarded by the service's lock.
	untold map[bridge.RadioID]struct{}
	// run is the one that it last answered with. Only its goroutine uses it.
	run uint64
}

func (o *sister) add(id bridge.RadioID, isUrgent bool) {
	o.untold[id] = struct{}{}
	if isUrgent {
		o.urgent.Raise()
	} else {
		o.routine.Raise()
	}
}

// FollowRacks comes when the link has the config's racks.
func (s *Service) FollowRacks() {
	names := s.options.Link.Others()
	s.mu.Lock()
	defer s.mu.Unlock()
	for name, other := range s.others {
		if !slices.Contains(names, name) {
			other.end()
			delete(s.others, name)
			delete(s.consoles, name)
		}
	}
	for _, name := range names {
		if s.others[name] == nil {
			ctx, end := context.WithCancel(s.life)
			other := &sister{name: name, urgent: wakeup.New(), routine: wakeup.New(), reached: wakeup.New(), end: end, untold: map[bridge.RadioID]struct{}{}}
			other.reached.Raise()
			s.others[name] = other
			s.running.Go(func() { s.keepTelling(ctx, other) })
		}
	}
}

// RackReached has every other rack asked whether it has restarted, and told what it lacks. It does not block.
func (s *Service) RackReached() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, other := range s.others {
		other.reached.Raise()
	}
}

func (s *Service) keepTelling(ctx context.Context, other *sister) {
	urgent, routine, retry := other.urgent, other.routine, firstRetry
	var due <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-routine:
			routine, due = nil, time.After(routineDelay)
			continue
		case <-urgent:
		case <-other.reached:
			retry = firstRetry
		case <-due:
		}
		if s.tell(ctx, other) {
			urgent, routine, retry, due = other.urgent, other.routine, firstRetry, nil
		} else {
			urgent, routine, retry, due = nil, nil, min(2*retry, lastRetry), time.After(retry)
		}
	}
}

// tell reports whether the rack has been told everything.
func (s *Service) tell(ctx context.Context, other *sister) bool {
	for hasMore := true; hasMore; {
		told := s.nextNews(other)
		run, err := topic.Ask(ctx, s.options.Link, other.name, told)
		s.mu.Lock()
		switch {
		case err != nil:
			for i := range told.Radios {
				other.untold[told.Radios[i].ID] = struct{}{}
			}
		case run != other.run:
			other.run = run
			for id := range s.radios {
				other.untold[id] = struct{}{}
			}
		}
		hasMore = len(other.untold) > 0
		s.mu.Unlock()
		if err != nil {
			return false
		}
	}
	return true
}

func (s *Service) nextNews(other *sister) news {
	s.mu.Lock()
	defer s.mu.Unlock()
	next := news{Consoles: maps.Clone(s.consoles[s.options.Rack])}
	for id := range other.untold {
		if len(next.Radios) == maxNews {
			break
		}
		if delete(other.untold, id); s.radios[id] != nil {
			next.Radios = append(next.Radios, *s.radios[id])
		}
	}
	return next
}

func (s *Service) receive(from string, told news) (uint64, error) {
	s.merge(told.Radios)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.consoles[from] = told.Consoles
	s.isUnsaved = s.isUnsaved || len(told.Radios) > 0
	return s.run, nil
}
