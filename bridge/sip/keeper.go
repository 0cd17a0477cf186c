package sip

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/roipd/roipd/internal/backoff"
)

// The wait after a failure doubles from firstRetry to longestRetry, and starts again once a try has lasted steady.
const firstRetry, longestRetry, steady = time.Second, 30 * time.Second, 30 * time.Second

// A Keeper keeps up one link or one trunk.
type Keeper struct {
	stop context.CancelFunc

	mu    sync.Mutex
	state State
	// These are a trunk's: who its calls are from, the secret in its contact, and the way to the PBX.
	trunk *Trunk
	line  string
	flow  flow
}

// State is that of a link or a trunk.
type State struct {
	IsUp bool
	// Failure is why the last try ended. It is nil while it is up, and during the first try.
	Failure error
	Since   time.Time
}

// State returns the present one.
func (k *Keeper) State() State {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.state
}

// Stop hangs up or unregisters, and does not wait for that.
func (k *Keeper) Stop() { k.stop() }

// set reports whether the state has changed.
func (k *Keeper) set(failure error) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	before := k.state
	if k.state.IsUp, k.state.Failure = failure == nil, failure; k.state.IsUp != before.IsUp {
		k.state.Since = time.Now()
	}
	return k.state.IsUp != before.IsUp || failure != nil && (before.Failure == nil || before.Failure.Error() != failure.Error())
}

// keep runs try again whenever it returns. That calls k.set(nil) when it is up.
func (s *Server) keep(k *Keeper, what, name string, try func(ctx context.Context, count int) error) *Keeper {
	ctx, stop := context.WithCancel(s.life)
	k.stop, k.state.Since = stop, time.Now()
	s.work(func() {
		s.mu.Lock()
		s.keepers[k] = true
		s.mu.Unlock()
		retry := backoff.New(firstRetry, longestRetry)
		for count := 0; ; count++ {
			err := try(ctx, count)
			if before := k.State(); before.IsUp && time.Since(before.Since) >= steady {
				retry.Reset()
			}
			if k.set(err) && !errors.Is(ctx.Err(), context.Canceled) {
				s.options.Monitor.Log.Warn("a SIP "+what+" is down; trying again", "name", name, "error", err)
			}
			wait := retry.Next()
			if !sleep(ctx, wait-rand.N(wait/4)) { // so that those which failed together do not come back together
				break
			}
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.keepers, k)
	})
	return k
}
