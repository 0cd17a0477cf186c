package peers

import (
	"slices"
	"time"
)

const (
	// A peer is silent after missedKeepalives of its intervals. The last may be late by keepaliveSlack.
	missedKeepalives = 3
	keepaliveSlack   = 500 * time.Millisecond
	// An interval that is observed counts as at least minInterval, and at most maxInterval.
	minInterval = time.Second
	maxInterval = time.Minute
	// Keepalives closer than sameKeepalive are copies of one.
	sameKeepalive = 100 * time.Millisecond
	// trustedGaps must be seen before a peer is held to less than its link assumes.
	trustedGaps = 3
)

// A cadence learns how often a peer sends its keepalive. It takes the median of the latest gaps, which a lost
// keepalive or an outage does not move.
type cadence struct {
	last time.Time
	gaps [5]time.Duration
	seen int
}

func (c *cadence) note(now time.Time) {
	gap := now.Sub(c.last)
	if !c.last.IsZero() && gap >= sameKeepalive {
		c.gaps[c.seen%len(c.gaps)] = min(max(gap, minInterval), maxInterval)
		c.seen++
	}
	c.last = now
}

// interval is zero for a peer that is not known to send keepalives, on a link that assumes none.
func (c *cadence) interval(assumed time.Duration) time.Duration {
	if c.seen == 0 || c.seen < trustedGaps && assumed == 0 {
		return assumed
	}
	gaps, count := c.gaps, min(c.seen, len(c.gaps))
	slices.Sort(gaps[:count])
	median := gaps[(count-1)/2]
	if c.seen < trustedGaps {
		return max(median, assumed)
	}
	return median
}
