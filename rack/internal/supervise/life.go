package supervise

import (
	"errors"
	"fmt"
	"net/netip"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
)

// A module is stalled when a call into it is found unfinished stallChecks times running. Counting looks instead
// of time keeps a stall of the whole process from being held against it.
const (
	stallCheck  = 250 * time.Millisecond
	stallChecks = 12
	stalled     = "it stopped responding"
)

// A Life is one run of a module, from a start to a failure.
type Life struct {
	module   *Module
	born     time.Time
	instance atomic.Pointer[Instance]
	failure  atomic.Pointer[string]
	sends    atomic.Uint64

	watch watch
	look  bridge.Alarm

	mu     sync.Mutex
	status lmr.Status
}

func newLife(m *Module) *Life {
	l := &Life{module: m, born: time.Now()}
	l.watch.life, l.watch.alarm = l, link.NewAlarm(l.watch.check)
	l.look = l.newAlarm(func(now time.Time) { l.look.Set(now.Add(min(firstLook+now.Sub(l.born), lookInterval))) })
	return l
}

// Env returns what the module's protocol is given. port is nil for a module that has none.
func (l *Life) Env(port link.Sender) lmr.Env {
	return lmr.Env{Port: countedPort{port, l}, Monitor: l.module.options.Monitor, Alarms: l.newAlarm}
}

type countedPort struct {
	link.Sender
	life *Life
}

func (p countedPort) Send(datagram []byte, to netip.AddrPort) {
	p.life.sends.Add(1)
	p.Sender.Send(datagram, to)
}

func (l *Life) newAlarm(ring func(now time.Time)) bridge.Alarm {
	return link.NewAlarm(func(now time.Time) {
		if l.failed() {
			return
		}
		defer l.watch.enter(now).leave()
		defer l.guard()
		ring(now)
		l.Changed()
	})
}

func (l *Life) receive(datagram []byte, from netip.AddrPort, now time.Time) {
	l.instance.Load().Receive(datagram, from, now)
}

// Changed reads the module's status. A module whose status changes outside Receive and its alarms calls it.
func (l *Life) Changed() {
	instance := l.instance.Load()
	if instance == nil {
		return
	}
	// Reading again until nothing changes keeps a slow caller from leaving an old status behind.
	for l.setStatus(instance.Status()) {
		l.module.wake.Raise()
	}
}

func (l *Life) setStatus(status lmr.Status) (changed bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	changed, l.status = status != l.status, status
	return changed
}

func (l *Life) lastStatus() lmr.Status {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.status
}

func (l *Life) failed() bool { return l.failure.Load() != nil }

func (l *Life) fail(reason string) {
	if l.failure.CompareAndSwap(nil, &reason) {
		l.module.wake.Raise()
	}
}

// guard is deferred, and turns a panic into the module's failure.
func (l *Life) guard() {
	if value := recover(); value != nil {
		l.panicked(value)
	}
}

func (l *Life) panicked(value any) {
	if !l.failed() {
		l.module.options.Monitor.Log.Error("module panicked; please report this", "panic", fmt.Sprint(value), "stack", string(debug.Stack()))
	}
	l.fail(fmt.Sprintf("it panicked: %v", value))
}

// open is call for Options.Open. An instance that comes when it has been given up is closed at once.
func (l *Life) open() (*Instance, error) {
	var instance Instance
	var err error
	opened := make(chan bool, 1)
	if !l.call(func() {
		defer close(opened)
		instance, err = l.module.options.Open(l)
		opened <- err == nil
	}) {
		go func() {
			if <-opened {
				l.close(&instance)
			}
		}()
		return nil, errors.New(*l.failure.Load())
	}
	if err != nil {
		l.fail(err.Error()) // which silences any timer that it has set
		return nil, err
	}
	return &instance, nil
}

// close frees the instance's port even if its protocol panics or hangs.
func (l *Life) close(instance *Instance) {
	l.call(func() { instance.Close() })
	l.look.Stop()
	l.fail("it was stopped")
	if instance.Release != nil {
		l.call(instance.Release)
	}
}

// call runs job away from the caller, whom a stuck module must not take with it, and reports whether it returned.
func (l *Life) call(job func()) bool {
	returned := make(chan bool, 1)
	go func() {
		ok := false
		defer func() { returned <- ok }()
		defer l.guard()
		job()
		ok = true
	}()
	for range stallChecks {
		select {
		case ok := <-returned:
			return ok
		case <-time.After(stallCheck):
		}
	}
	l.fail(stalled)
	return false
}
