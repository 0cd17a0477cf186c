package link

import (
	"math"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
)

const (
	// beat is how closely a pacer keeps time. Go's own timers sleep in whole milliseconds too.
	beat = time.Millisecond

	never = time.Duration(math.MaxInt64)
)

// A Pacer rings many alarms from few timers: one for each core, each with its own lock. The alarms that fall due in
// one millisecond ring together, so a thousand calls wake it no more often than thirty.
type Pacer struct {
	lanes []lane
	made  atomic.Uint32
}

type lane struct {
	epoch time.Time
	timer bridge.Alarm

	mu      sync.Mutex
	waiting agenda
	wakeAt  time.Duration // since the epoch, like all times here
}

// NewPacer returns a pacer. It has no goroutine while nothing rings, and need not be closed.
func NewPacer() *Pacer { return newPacer(runtime.GOMAXPROCS(0)) }

func newPacer(lanes int) *Pacer {
	p, epoch := &Pacer{lanes: make([]lane, lanes)}, time.Now()
	for i := range p.lanes {
		l := &p.lanes[i]
		l.epoch, l.wakeAt, l.timer = epoch, never, NewAlarm(l.wake)
	}
	return p
}

// NewAlarm is like the function of that name, but its alarm may ring up to a millisecond later.
func (p *Pacer) NewAlarm(ring func(now time.Time)) bridge.Alarm {
	return &pacedAlarm{lane: &p.lanes[p.made.Add(1)%uint32(len(p.lanes))], ring: ring, index: -1}
}

func (l *lane) wake(now time.Time) {
	growStack()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.wakeAt = never
	// What falls due meanwhile waits for the next beat, so that the ports get their turn.
	for until := now.Sub(l.epoch); len(l.waiting) > 0 && l.waiting[0].at <= until; now = time.Now() {
		due := l.waiting[0]
		l.waiting.remove(0)
		// If this ring hangs, the next beat takes the rest. That is as early as the timer can be wanted, so it is set
		// only once: Go looks through all its timers when one is moved.
		if len(l.waiting) > 0 {
			l.wakeBy(max(l.waiting[0].at, until+1))
		}
		l.mu.Unlock()
		due.alarm.ring(now)
		l.mu.Lock()
	}
	if len(l.waiting) > 0 {
		l.wakeBy(l.waiting[0].at)
	}
}

func (l *lane) wakeBy(at time.Duration) {
	if at = (at + beat - 1).Truncate(beat); at < l.wakeAt {
		l.wakeAt = at
		l.timer.Set(l.epoch.Add(at))
	}
}

// growStack makes a new goroutine's stack big enough for a vocoder while there is next to nothing on it to copy.
// Growing it step by step from deep inside one costs more than a frame does.
//
//go:noinline
func growStack() {
	var room [10 << 10]byte
	keep(&room[0])
}

//go:noinline
func keep(*byte) {}

type pacedAlarm struct {
	lane  *lane
	ring  func(now time.Time)
	index int // in the heap, or -1
}

func (a *pacedAlarm) Set(at time.Time) {
	l := a.lane
	l.mu.Lock()
	defer l.mu.Unlock()
	if a.index < 0 {
		a.index, l.waiting = len(l.waiting), append(l.waiting, appointment{})
	}
	due := appointment{min(max(at.Sub(l.epoch), 0), never-beat), a}
	l.waiting.place(due, a.index)
	l.wakeBy(due.at)
}

func (a *pacedAlarm) Stop() {
	l := a.lane
	l.mu.Lock()
	defer l.mu.Unlock()
	if a.index >= 0 {
		l.waiting.remove(a.index)
	}
}
