package dmrd

import (
	"sync"
	"time"

	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

// echoWindow is how long after its end a stream of ours is still recognised. An echo service, which plays a call
// back on purpose, waits longer.
const echoWindow = time.Second

// sentStreams knows the IDs of a link's own streams, so that one which comes back is not taken for a talker.
type sentStreams struct {
	mu     sync.Mutex
	known  map[dmrstream.StreamID]struct{}
	closed []closedStream // oldest first
}

type closedStream struct {
	id dmrstream.StreamID
	at time.Time
}

func (s *sentStreams) add(id dmrstream.StreamID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.known == nil {
		s.known = map[dmrstream.StreamID]struct{}{}
	}
	s.known[id] = struct{}{}
}

func (s *sentStreams) end(id dmrstream.StreamID, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.forget(now)
	s.closed = append(s.closed, closedStream{id, now})
}

func (s *sentStreams) has(id dmrstream.StreamID, now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.forget(now)
	_, ours := s.known[id]
	return ours
}

func (s *sentStreams) forget(now time.Time) {
	for len(s.closed) > 0 && now.Sub(s.closed[0].at) >= echoWindow {
		delete(s.known, s.closed[0].id)
		s.closed = s.closed[1:]
	}
}
