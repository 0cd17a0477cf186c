// Package overload decides how many calls a rack can carry, so that it refuses new ones rather than spoil them all.
package overload

import (
	"log/slog"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
)

const (
	// Up to fewCalls are never refused by measurement, which would free next to nothing, and are not measured.
	fewCalls = 32
	// The capacity is the best of the last few samples, so that a reload or a garbage collection refuses nobody.
	sampleTime = 100 * time.Millisecond
	minSamples = 3
	samples    = 10
	// A rack whose every alarm is maxLag late, in all of the samples, is short of CPU, though other programs may have it.
	maxLag = 10 * time.Millisecond
	// calmAfter the last refusal, the overload is over.
	calmAfter = 10 * time.Second

	unlimited = math.MaxInt32
)

// Limits are the rack's rules.
type Limits struct {
	// Calls is the most at once, or zero.
	Calls int
	// CPU is the share of its cores that the rack may fill. Zero measures nothing.
	CPU float64
	// Priority is the least that is never refused.
	Priority bridge.Priority
}

// Options is what a guard needs from outside.
type Options struct {
	Log      *slog.Logger
	NewAlarm func(ring func(now time.Time)) bridge.Alarm
	// Used is the CPU time of the process so far, divided by its cores.
	Used func() time.Duration
	// Lag is how late the most punctual alarm has been since the last call.
	Lag func() time.Duration
	// Changed is called, under locks, when State.IsOverloaded has changed.
	Changed func()
}

// State is a guard's view of the rack.
type State struct {
	Calls int
	// Capacity is zero while no limit is set or measured.
	Capacity     int
	Refused      uint64
	IsOverloaded bool
}

// A Guard is a [bridge.Capacity]. It is asked once for a call, never for a frame, and has no timer in a quiet rack.
type Guard struct {
	options Options
	alarm   bridge.Alarm

	mu          sync.Mutex
	limits      Limits
	state       State
	refusedAt   time.Time
	refusedThen uint64 // before this overload
	isSampling  bool
	sample
	estimates []int // the newest last
	lagging   int   // samples in a row
}

// sample is the one being taken.
type sample struct {
	counted  time.Time
	used     time.Duration // when it began
	callTime time.Duration // of all calls together, until counted
}

// New returns a guard with no limits.
func New(options Options) *Guard {
	g := &Guard{options: options}
	g.alarm = options.NewAlarm(g.ring)
	return g
}

// Configure changes the limits. No call is ended for it.
func (g *Guard) Configure(limits Limits) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if limits != g.limits {
		g.limits, g.estimates, g.lagging = limits, nil, 0
	}
}

// State returns the present one.
func (g *Guard) State() State {
	g.mu.Lock()
	defer g.mu.Unlock()
	state := g.state
	if capacity := g.capacity(); capacity < unlimited {
		state.Capacity = capacity
	}
	return state
}

func (g *Guard) capacity() int {
	capacity := unlimited
	if g.lagging >= samples {
		capacity = fewCalls
	} else if len(g.estimates) >= minSamples {
		capacity = max(slices.Max(g.estimates), fewCalls)
	}
	if g.limits.Calls > 0 {
		capacity = min(capacity, g.limits.Calls)
	}
	return capacity
}

// Enter implements [bridge.Capacity].
func (g *Guard) Enter(priority bridge.Priority, isUrgent bool, now time.Time) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	isAdmitted := isUrgent || priority >= g.limits.Priority || g.state.Calls < g.capacity()
	if isAdmitted {
		g.count(1, now)
	} else {
		g.refuse(now)
	}
	if !g.isSampling && g.needsSamples() {
		g.options.Lag() // what went before does not count
		g.isSampling = true
		g.begin(g.options.Used(), now)
	}
	return isAdmitted
}

// Leave implements [bridge.Capacity].
func (g *Guard) Leave(now time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.count(-1, now)
}

func (g *Guard) count(more int, now time.Time) {
	if g.isSampling && now.After(g.counted) {
		g.callTime, g.counted = g.callTime+now.Sub(g.counted)*time.Duration(g.state.Calls), now
	}
	g.state.Calls += more
}

func (g *Guard) refuse(now time.Time) {
	if !g.state.IsOverloaded {
		g.options.Log.Warn("overloaded: refusing new calls of low priority; give the rack more CPU, or move talk groups to another",
			"calls", g.state.Calls, "capacity", g.capacity(), "max_calls", g.limits.Calls)
		g.state.IsOverloaded, g.refusedThen = true, g.state.Refused
		g.options.Changed()
	}
	g.state.Refused++
	g.refusedAt = now
}

func (g *Guard) needsSamples() bool {
	return g.state.IsOverloaded || g.limits.CPU > 0 && g.state.Calls >= fewCalls
}

func (g *Guard) begin(used time.Duration, now time.Time) {
	g.sample = sample{counted: now, used: used}
	g.alarm.Set(now.Add(sampleTime))
}

func (g *Guard) ring(now time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.count(0, now)
	used := g.options.Used()
	if g.limits.CPU > 0 {
		g.estimates = append(g.estimates[max(len(g.estimates)-samples+1, 0):], g.estimate(used))
		if g.lagging++; g.options.Lag() < maxLag {
			g.lagging = 0
		}
	}
	if g.state.IsOverloaded && now.Sub(g.refusedAt) >= calmAfter {
		g.options.Log.Info("no longer overloaded", "refused", g.state.Refused-g.refusedThen)
		g.state.IsOverloaded = false
		g.options.Changed()
	}
	if g.isSampling = g.needsSamples(); g.isSampling {
		g.begin(used, now)
	} else {
		g.estimates, g.lagging = nil, 0
	}
}

// estimate is how many calls like those of the sample would fit.
func (g *Guard) estimate(used time.Duration) int {
	if used <= g.used {
		return unlimited
	}
	return int(min(g.limits.CPU*float64(g.callTime)/float64(used-g.used), unlimited))
}
