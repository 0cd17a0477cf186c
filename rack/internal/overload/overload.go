// Package overload decides how many calls a rack can carry, so that it refuses new ones rather than spoil them all.
package overload

import (
	"log/slog"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
)

const (
	// Up to fewCalls are never refused by measurement, which would free next to nothing, and are not measured.
	fewCalls = 32
	// The capacity comes from a second of samples, so that a garbage collection refuses nobody.
	sampleTime = 100 * time.Millisecond
	minSamples = 3
	samples    = 10
	// A rack whose datagrams wait for maxLag, minSamples times running, is short of CPU, though other programs may have it.
	maxLag = 10 * time.Millisecond
	// Refused calls cost CPU too, so refusing may not be enough. A rack that has lagged for shedAfter samples gives up
	// one call in shedOneIn with each further one, provided that its own work is a good part of the cause.
	shedAfter = 5
	shedOneIn = 50
	ownPart   = 0.25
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
	// Lag is how long datagrams wait to be read.
	Lag func() time.Duration
	// Changed is called, under locks, when State.IsOverloaded has changed.
	Changed func()
}

// State is a guard's view of the rack.
type State struct {
	Calls int
	// Capacity is zero while no limit is set or measured.
	Capacity      int
	Refused, Shed uint64
	IsOverloaded  bool
}

// A Guard is a [bridge.Capacity]. It is asked once for a call, never for a frame, and has no timer in a quiet rack.
type Guard struct {
	options Options
	alarm   bridge.Alarm
	shown   atomic.Pointer[State]

	mu        sync.Mutex
	limits    Limits
	groups    []bridge.Shedder // that have a place, oldest first
	state     State
	refusedAt time.Time
	before    State         // before this overload
	callTime  time.Duration // until counted. It may wrap around, since only differences are used
	counted   time.Time
	past      []sample // oldest first; empty while there is no need
	lagging   int      // samples in a row
}

// A sample has the running totals of CPU time, and of the time of all calls together.
type sample struct{ used, callTime time.Duration }

// New returns a guard with no limits.
func New(options Options) *Guard {
	g := &Guard{options: options}
	g.shown.Store(&State{})
	g.alarm = options.NewAlarm(g.ring)
	return g
}

// Configure changes the limits, for the calls to come.
func (g *Guard) Configure(limits Limits) {
	g.mu.Lock()
	defer g.unlock()
	g.limits = limits
}

// State returns the present one. It takes no lock.
func (g *Guard) State() State { return *g.shown.Load() }

// unlock first publishes the state, and tells of a change in IsOverloaded.
func (g *Guard) unlock() {
	defer g.mu.Unlock()
	state := g.state
	state.Calls = len(g.groups)
	if capacity := g.capacity(); capacity < unlimited {
		state.Capacity = capacity
	}
	if g.shown.Swap(&state).IsOverloaded != state.IsOverloaded {
		g.options.Changed()
	}
}

func (g *Guard) capacity() int {
	capacity := unlimited
	switch {
	case g.limits.CPU == 0, len(g.past) <= minSamples:
	case g.lagging >= minSamples:
		capacity = fewCalls
	default:
		capacity = max(g.estimate(), fewCalls)
	}
	if g.limits.Calls > 0 {
		capacity = min(capacity, g.limits.Calls)
	}
	return capacity
}

// Enter implements [bridge.Capacity].
func (g *Guard) Enter(group bridge.Shedder, priority bridge.Priority, isUrgent bool, now time.Time) bool {
	g.mu.Lock()
	defer g.unlock()
	isAdmitted := isUrgent || priority >= g.limits.Priority || len(g.groups) < g.capacity()
	if isAdmitted {
		g.count(now)
		g.groups = append(g.groups, group)
	} else {
		g.raise(now)
		g.state.Refused++
	}
	if len(g.past) == 0 && g.needsSamples() {
		g.counted = now
		g.takeSample(now)
	}
	return isAdmitted
}

// Leave implements [bridge.Capacity].
func (g *Guard) Leave(group bridge.Shedder, now time.Time) {
	g.mu.Lock()
	defer g.unlock()
	g.count(now)
	if i := slices.Index(g.groups, group); i >= 0 {
		g.groups = slices.Delete(g.groups, i, i+1)
	}
}

func (g *Guard) count(now time.Time) {
	if len(g.past) > 0 && now.After(g.counted) {
		g.callTime, g.counted = g.callTime+now.Sub(g.counted)*time.Duration(len(g.groups)), now
	}
}

func (g *Guard) raise(now time.Time) {
	if !g.state.IsOverloaded {
		g.options.Log.Warn("overloaded: refusing new calls of low priority; give the rack more CPU, or move talk groups to another",
			"calls", len(g.groups), "capacity", g.capacity(), "max_calls", g.limits.Calls)
		g.state.IsOverloaded, g.before = true, g.state
	}
	g.refusedAt = now
}

func (g *Guard) needsSamples() bool {
	return g.state.IsOverloaded || g.limits.CPU > 0 && len(g.groups) >= fewCalls
}

func (g *Guard) takeSample(now time.Time) {
	g.past = append(g.past[max(len(g.past)-samples, 0):], sample{g.options.Used(), g.callTime})
	if g.lagging++; g.options.Lag() < maxLag {
		g.lagging = 0
	}
	g.alarm.Set(now.Add(sampleTime))
}

func (g *Guard) ring(now time.Time) {
	groups, excess, spare := g.review(now)
	for _, group := range slices.Backward(groups) {
		if excess > 0 && group.Shed(spare, now) { // which calls Leave
			excess--
			g.mu.Lock()
			g.raise(now)
			g.state.Shed++
			g.unlock()
		}
	}
}

// review returns how many of which groups should shed their calls.
func (g *Guard) review(now time.Time) (groups []bridge.Shedder, excess int, spare bridge.Priority) {
	g.mu.Lock()
	defer g.unlock()
	if g.state.IsOverloaded && now.Sub(g.refusedAt) >= calmAfter {
		g.options.Log.Info("no longer overloaded", "refused", g.state.Refused-g.before.Refused, "shed", g.state.Shed-g.before.Shed)
		g.state.IsOverloaded = false
	}
	if g.count(now); g.needsSamples() {
		g.takeSample(now)
	} else {
		g.past, g.lagging = nil, 0
	}
	if g.limits.CPU == 0 || g.lagging < shedAfter {
		return nil, 0, 0
	}
	if used := g.past[len(g.past)-1].used - g.past[0].used; used.Seconds() < ownPart*sampleTime.Seconds()*float64(len(g.past)-1) {
		return nil, 0, 0
	}
	return slices.Clone(g.groups), min(1+len(g.groups)/shedOneIn, len(g.groups)-fewCalls), g.limits.Priority
}

// estimate is how many calls like the recent ones would fit.
func (g *Guard) estimate() int {
	first, last := g.past[0], g.past[len(g.past)-1]
	if last.used <= first.used {
		return unlimited
	}
	return int(min(g.limits.CPU*float64(last.callTime-first.callTime)/float64(last.used-first.used), unlimited))
}
