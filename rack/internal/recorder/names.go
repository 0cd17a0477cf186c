package recorder

import (
	"context"
	"time"

	"github.com/roipd/roipd/bridge"
)

// refetchTime is how long after a fetch the digests are compared again, for what has changed meanwhile.
const refetchTime = 3 * time.Second

// RadioName returns "" for a radio that is in no imported list. It neither waits nor allocates.
func (s *Recorder) RadioName(id bridge.RadioID) string {
	names, _ := s.Store.Names()
	return names.Name(id)
}

// NamesDigest is the same on racks that have the same radio names.
func (s *Recorder) NamesDigest() string {
	_, digest := s.Store.Names()
	return digest
}

// FetchNames takes the radio names of each rack whose digest differs, in the background. After a failure the next call
// tries again.
func (s *Recorder) FetchNames(digests map[string]string) {
	if !s.fetching.TryLock() {
		return
	}
	s.running.Go(func() {
		defer s.fetching.Unlock()
		for rack, digest := range digests {
			if digest == "" || digest == s.NamesDigest() || digest == s.fetched[rack] {
				continue
			}
			ctx, cancel := context.WithTimeout(s.life, time.Minute)
			if err := s.Store.TakeNames(ctx, s.ask, rack); err == nil {
				s.fetched[rack] = digest
			} else if s.life.Err() == nil {
				s.options.Log.Warn("another rack's radio names cannot be taken yet", "rack", rack, "error", err)
			}
			cancel()
			time.AfterFunc(refetchTime, s.options.Changed)
		}
	})
}
