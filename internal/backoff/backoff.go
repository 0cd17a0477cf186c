// Package backoff spaces the tries of something that keeps failing.
package backoff

import "time"

// A Backoff is a wait that doubles with each failure, up to a limit. It is not safe for concurrent use.
type Backoff struct {
	first, longest time.Duration
	failures       int
}

// New returns a backoff that has seen no failure.
func New(first, longest time.Duration) Backoff { return Backoff{first: first, longest: longest} }

// Next counts a failure, and returns the wait before the next try.
func (b *Backoff) Next() time.Duration {
	wait := b.Peek()
	b.failures++
	return wait
}

// Peek returns what Next would, and counts nothing.
func (b Backoff) Peek() time.Duration { return b.Doubled(b.failures) }

// Doubled returns the first wait doubled so many times, or the longest. It is for callers that count for themselves.
func (b Backoff) Doubled(times int) time.Duration {
	wait := b.first
	for ; times > 0 && wait < b.longest; times-- {
		wait *= 2
	}
	return min(wait, b.longest)
}

// Reset forgets the failures.
func (b *Backoff) Reset() { b.failures = 0 }
