// Package supervise keeps a module running: it starts it again after a panic, a stall or failing sends, and
// moves legs on and off it.
package supervise

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/rack/internal/wakeup"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/backoff"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/internal/cluster"
)

// The wait before a restart doubles from firstBackoff to maxBackoff, and starts afresh after a life of healthyLife.
const (
	firstBackoff = 250 * time.Millisecond
	maxBackoff   = 8 * time.Second
	healthyLife  = time.Minute
)

// A status can change with no packet and no alarm, as when a name resolves. So it is also read every lookInterval,
// and sooner in a young module.
const (
	firstLook    = 10 * time.Millisecond
	lookInterval = time.Second
)

// Options describes a module.
type Options struct {
	Monitor *link.Monitor
	// Open starts one life of the module.
	Open func(life *Life) (Instance, error)
	// HasDevices says that the module is down, and not just waiting, while it is not up.
	HasDevices bool
	// Changed is given every new state, one at a time and under no lock.
	Changed func(report cluster.ModuleReport)
}

// An Instance is a module's protocol and what it runs on.
type Instance struct {
	lmr.Module
	// Serve, if set, starts handing datagrams to receive.
	Serve func(receive link.Handler)
	// Release, if set, frees the module's port after Close.
	Release func()
}

// A Module outlives its restarts.
type Module struct {
	options  Options
	wake     wakeup.Signal
	stop     chan struct{}
	running  sync.WaitGroup
	restarts atomic.Uint64
	life     atomic.Pointer[Life] // nil while it is down

	// Only Start, and then the supervisor, use these.
	reported *cluster.ModuleReport
	downFor  string
	backoff  backoff.Backoff

	mu   sync.Mutex
	ties []*Tie
}

// New returns a module that has not started.
func New(options Options) *Module {
	return &Module{
		options: options, wake: wakeup.New(), stop: make(chan struct{}),
		backoff: backoff.New(firstBackoff, maxBackoff),
	}
}

// Start returns when the module runs, or has failed to for the first time.
func (m *Module) Start() {
	m.begin()
	m.report()
	m.running.Go(m.supervise)
}

func (m *Module) supervise() {
	var retry <-chan time.Time
	for {
		if l := m.life.Load(); l != nil && l.failed() {
			m.report() // first, so that its legs move while it is cleared away
			m.end(l)
		}
		if m.report(); m.life.Load() == nil && retry == nil {
			retry = time.After(m.backoff.Next())
		}
		select {
		case <-m.stop:
			return
		case <-m.wake:
		case <-retry:
			retry = nil
			m.restarts.Add(1)
			m.begin()
		}
	}
}

func (m *Module) begin() {
	l := newLife(m)
	instance, err := l.open()
	if err != nil {
		m.goDown(err.Error())
		return
	}
	l.instance.Store(instance)
	m.mu.Lock()
	m.life.Store(l)
	for _, t := range m.ties {
		if !t.options.Shared {
			t.attach(l)
		}
	}
	m.mu.Unlock()
	if l.call(l.Changed); instance.Serve != nil {
		instance.Serve(l.Guard(l.receive)) // only now, so that no packet finds the module without its legs
	}
	m.downFor = ""
	l.look.Set(time.Now().Add(firstLook))
}

func (m *Module) goDown(reason string) {
	if reason != m.downFor {
		m.options.Monitor.Log.Error("module down; starting it again", "reason", reason)
	}
	m.downFor = reason
}

func (m *Module) end(l *Life) {
	m.mu.Lock()
	m.life.Store(nil)
	var addresses []lmr.Address
	for _, t := range m.ties {
		if t.sink != nil {
			addresses = append(addresses, t.options.Leg.Address)
		}
		t.sink = nil
		t.options.Leg.Member.Disconnect(time.Now())
	}
	m.mu.Unlock()
	if l.failed() {
		m.goDown(*l.failure.Load())
	}
	if time.Since(l.born) >= healthyLife {
		m.backoff.Reset()
	}
	instance := l.instance.Load()
	l.call(func() {
		for _, address := range addresses {
			instance.Detach(address)
		}
	})
	l.close(instance)
}

func (m *Module) report() {
	report := cluster.ModuleReport{State: cluster.Down, Reason: m.downFor}
	if l := m.life.Load(); l != nil && l.failed() {
		report.Reason = *l.failure.Load()
	} else if l != nil {
		status := l.lastStatus()
		if report.Peers, report.Reason = status.Peers, status.Reason; status.Up {
			report.State = cluster.Up
		} else if !m.options.HasDevices {
			report.State = cluster.Waiting
		}
	}
	if m.reported == nil || report != *m.reported {
		m.reported = &report
		m.options.Changed(report)
	}
}

// Do calls job with the module's protocol, unless the module is down. A panic or a stall in it is the module's.
func (m *Module) Do(job func(protocol lmr.Module)) {
	if l := m.life.Load(); l != nil && !l.failed() {
		l.call(func() {
			job(l.instance.Load().Module)
			l.Changed()
		})
	}
}

// Protocol is nil while the module is down. It is for what cannot block or panic; Do is for the rest.
func (m *Module) Protocol() lmr.Module {
	if l := m.life.Load(); l != nil {
		return l.instance.Load().Module
	}
	return nil
}

// Panicked is for bridge.MemberOptions.
func (m *Module) Panicked(value any) {
	if l := m.life.Load(); l != nil {
		l.panicked(value)
	}
}

// Restarts counts the attempts to start the module again.
func (m *Module) Restarts() uint64 { return m.restarts.Load() }

// Close stops the module for good.
func (m *Module) Close() {
	close(m.stop)
	m.running.Wait()
	if l := m.life.Load(); l != nil {
		m.end(l)
	}
}
