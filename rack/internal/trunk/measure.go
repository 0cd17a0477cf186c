package trunk

import (
	"math"
	"sync/atomic"
	"time"
)

// A roundTrip is estimated as in RFC 6298.
type roundTrip struct {
	smooth, variation time.Duration
	least             leastOf
}

func (r *roundTrip) add(sample time.Duration, now time.Time) {
	if r.least.since.IsZero() {
		r.smooth, r.variation = sample, sample/4
	}
	r.variation += ((r.smooth - sample).Abs() - r.variation) / 4
	r.smooth += (sample - r.smooth) / 8
	r.least.add(sample, time.Minute, now)
}

// leastOf is the least sample of the last one to two spans.
type leastOf struct {
	older, newer time.Duration
	since        time.Time
}

func (l *leastOf) add(sample, span time.Duration, now time.Time) {
	switch age := now.Sub(l.since); {
	case age >= 2*span:
		l.older, l.newer, l.since = sample, sample, now
	case age >= span:
		l.older, l.newer, l.since = l.newer, sample, now
	default:
		l.newer = min(l.newer, sample)
	}
}

func (l *leastOf) value() time.Duration { return min(l.older, l.newer) }

// A peak is the greatest sample, fading.
type peak struct {
	value time.Duration
	at    time.Time
}

func (p *peak) add(sample, halfLife time.Duration, now time.Time) {
	if elapsed := now.Sub(p.at); elapsed >= halfLife/16 {
		p.value, p.at = time.Duration(float64(p.value)*math.Exp2(-elapsed.Seconds()/halfLife.Seconds())), now
	}
	p.value = max(p.value, sample)
}

// rateSpan is the time over which a rate is taken.
const rateSpan = 500 * time.Millisecond

// A rate is in bytes a second.
type rate struct {
	perSecond float64
	total     uint64
	// counted is what total was at since.
	counted uint64
	since   time.Time
}

func (r *rate) add(bytes int) { r.total += uint64(bytes) }

// review reports whether the rate is new.
func (r *rate) review(now time.Time) bool {
	elapsed := now.Sub(r.since)
	if elapsed < rateSpan {
		return false
	}
	r.perSecond, r.counted, r.since = float64(r.total-min(r.counted, r.total))/elapsed.Seconds(), r.total, now
	return true
}

// A meter counts a peer's bytes, with those of IP and UDP.
type meter struct {
	sent, received atomic.Uint64
	// Peer.mu guards these.
	sendRate, receiveRate rate
}
