package main

import (
	"sync"
	"time"
)

// hostClock tells a stall of the host from one of roipd. It wakes often, in the test's own process, and notes when
// it is woken late. What held it up has held up roipd, the talkers or the test's listeners too.
var hostClock = startStallMeter()

const (
	stallBeat = 2 * time.Millisecond
	// Less lateness than leastStall is ordinary, and every link allows for it.
	leastStall = 8 * time.Millisecond
	// harmfulStall is the least for which a link waits for a missing frame. A shorter stall excuses no damage.
	harmfulStall = 50 * time.Millisecond
)

type period struct{ start, end time.Time }

// overlap is how much of the time between from and to lies in the period.
func (p period) overlap(from, to time.Time) time.Duration {
	if p.start.After(from) {
		from = p.start
	}
	if p.end.Before(to) {
		to = p.end
	}
	return max(to.Sub(from), 0)
}

type stallMeter struct {
	began time.Time

	mu     sync.Mutex
	due    time.Time
	stalls []period
}

func startStallMeter() *stallMeter {
	m := &stallMeter{began: time.Now(), due: time.Now()}
	go func() {
		for {
			m.note()
			time.Sleep(stallBeat)
		}
	}()
	return m
}

// note is also called by whoever asks, since it may have woken from a stall before the meter has.
func (m *stallMeter) note() {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	if now.Sub(m.due) >= leastStall {
		m.stalls = append(m.stalls, period{m.due, now})
	}
	m.due = now.Add(stallBeat)
}

// stalled returns for how long the host was stalled between from and to, in all and at a stretch.
func (m *stallMeter) stalled(from, to time.Time) (total, longest time.Duration) {
	if to.Unix() < m.began.Unix() {
		return 0, 0 // the clock of a test in memory starts in the year 2000, and never stalls
	}
	m.note()
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, stall := range m.stalls {
		length := stall.overlap(from, to)
		total, longest = total+length, max(longest, length)
	}
	return total, longest
}

// ownTime is the time between from and to for which the host was running.
func ownTime(from, to time.Time) time.Duration {
	stalled, _ := hostClock.stalled(from, to)
	return to.Sub(from) - stalled
}
