// Package wakeup tells a goroutine that it has work, from under any lock.
package wakeup

// A Signal holds one wake-up at most, so that many changes cause one round of work.
type Signal chan struct{}

// New returns a signal that is not raised.
func New() Signal { return make(Signal, 1) }

// Raise never blocks.
func (s Signal) Raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}
