package link

import "time"

// An Allowance limits how often something may be done. The zero value is full.
type Allowance struct{ fullAt time.Time }

// Take uses one of up to burst turns, which come back at rate a second, and reports whether there was one.
func (a *Allowance) Take(rate, burst int, now time.Time) bool {
	turn := time.Second / time.Duration(rate)
	if a.fullAt.Before(now) {
		a.fullAt = now
	}
	if a.fullAt.Sub(now) > time.Duration(burst-1)*turn {
		return false
	}
	a.fullAt = a.fullAt.Add(turn)
	return true
}
