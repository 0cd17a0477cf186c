package shared

import (
	"cmp"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/rack/internal/trunk"
)

const (
	// spacing is the least time between two messages to one rack, so that a burst of writes travels together.
	spacing   = 20 * time.Millisecond
	retryTime = 250 * time.Millisecond
	// maxUnsent keys are remembered for one rack. Past that it is sent everything.
	maxUnsent = 20000
)

type entryKey struct{ section, key string }

// A delta is what a rack has yet to be sent.
type delta struct {
	keys map[entryKey]bool
	// isWhole stands for every entry, whoever wrote it. isFirst means that the rack has had nothing since we started.
	isWhole, isFirst bool
}

func (d delta) isEmpty() bool { return !d.isWhole && len(d.keys) == 0 }

// A sender brings some of the table's sections to the other racks. Each rack that is behind has a goroutine, so one that
// is slow delays no other.
type sender struct {
	// send calls take once, and returns nil when the rack has those entries.
	send    func(rack string, take func() delta) error
	log     *slog.Logger
	stop    chan struct{}
	running sync.WaitGroup

	mu       sync.Mutex
	racks    map[string]*receiver
	gone     []string
	isClosed bool
}

type receiver struct {
	unsent, inFlight delta
	isBeingServed    bool
}

func newSender(send func(rack string, take func() delta) error, log *slog.Logger) *sender {
	return &sender{send: send, log: log, stop: make(chan struct{})}
}

// update changes the sender, and then serves every rack that is behind.
func (s *sender) update(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
	for rack, r := range s.racks {
		if !r.isBeingServed && !s.isClosed && s.isDue(rack, r) {
			r.isBeingServed = true
			s.running.Go(func() { s.serve(rack, r) })
		}
	}
}

func (s *sender) isDue(rack string, r *receiver) bool {
	return !r.unsent.isEmpty() && s.racks[rack] == r && !slices.Contains(s.gone, rack)
}

func (s *sender) setRacks(names []string) {
	s.update(func() {
		racks := map[string]*receiver{}
		for _, name := range names {
			racks[name] = cmp.Or(s.racks[name], &receiver{unsent: delta{isWhole: true, isFirst: true}})
		}
		s.racks = racks
	})
}

func (s *sender) setGone(racks []string) { s.update(func() { s.gone = racks }) }

func (s *sender) sendAll(racks ...string) {
	s.update(func() {
		for _, rack := range racks {
			if r := s.racks[rack]; r != nil {
				r.unsent.isWhole, r.unsent.keys = true, nil
			}
		}
	})
}

func (s *sender) changed(key entryKey) {
	s.update(func() {
		for _, r := range s.racks {
			switch {
			case r.unsent.isWhole || len(r.unsent.keys) >= maxUnsent:
				r.unsent.isWhole, r.unsent.keys = true, nil
			case r.unsent.keys == nil:
				r.unsent.keys = map[entryKey]bool{key: true}
			default:
				r.unsent.keys[key] = true
			}
		}
	})
}

func (s *sender) serve(rack string, r *receiver) {
	for wasFailing := false; s.keepsServing(rack, r); {
		err := s.send(rack, func() delta {
			s.mu.Lock()
			defer s.mu.Unlock()
			r.inFlight, r.unsent = r.unsent, delta{}
			return r.inFlight
		})
		isFailing := err != nil && !errors.Is(err, trunk.ErrUnreachable) // a rack that is away has its own alarm
		if isFailing && !wasFailing {
			s.log.Warn("shared state has not reached a rack; it is sent again", "rack", rack, "error", err)
		}
		wasFailing = isFailing
		pause := spacing
		s.mu.Lock()
		if err != nil && !s.isClosed {
			pause, r.unsent = retryTime, delta{isWhole: true, isFirst: r.inFlight.isFirst}
		}
		r.inFlight = delta{}
		s.mu.Unlock()
		select {
		case <-s.stop:
		case <-time.After(pause):
		}
	}
}

func (s *sender) keepsServing(rack string, r *receiver) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	r.isBeingServed = s.isDue(rack, r)
	return r.isBeingServed
}

func (s *sender) isSent(rack string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := s.racks[rack]
	return r == nil || r.unsent.isEmpty() && r.inFlight.isEmpty()
}

// close makes one more attempt for each rack that is behind.
func (s *sender) close() {
	s.mu.Lock()
	s.isClosed = true
	s.mu.Unlock()
	close(s.stop)
	s.running.Wait()
}
