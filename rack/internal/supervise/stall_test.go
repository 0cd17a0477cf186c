package supervise

import (
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec/transcode"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/internal/cluster"
)

const stallTime = stallChecks * stallCheck

// A lone module is one with no spare. It counts how often it is closed.
type lone struct {
	*fake
	*Module
	log    logText
	closes atomic.Int32
}

type logText struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logText) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(line)
}

func (l *logText) has(part string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Contains(l.text.String(), part)
}

func newLone(t *testing.T, open func(l *lone, life *Life) (Instance, error)) *lone {
	l := &lone{fake: &fake{unstick: make(chan struct{})}}
	l.monitor = link.NewMonitor(slog.New(slog.NewTextHandler(&l.log, nil)))
	l.Module = New(Options{
		Monitor: l.monitor, Changed: func(cluster.ModuleReport) {},
		Open: func(life *Life) (Instance, error) { return open(l, life) },
	})
	l.Module.Start()
	t.Cleanup(func() {
		close(l.unstick)
		l.Module.Close()
	})
	return l
}

func openPlainly(l *lone, life *Life) (Instance, error) { return l.open(life) }

// countsCloses is a protocol whose Detach does not return.
type countsCloses struct {
	*fake
	closes *atomic.Int32
}

func (c countsCloses) Close()             { c.closes.Add(1) }
func (c countsCloses) Detach(lmr.Address) { <-c.unstick }

func TestWhatASlowOpenMakesIsClosedAndReleased(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var opens, ports atomic.Int32
		l := newLone(t, func(l *lone, _ *Life) (Instance, error) {
			ports.Add(1)
			if opens.Add(1) == 1 {
				time.Sleep(stallTime + time.Second)
			}
			return Instance{Module: countsCloses{l.fake, &l.closes}, Release: func() { ports.Add(-1) }}, nil
		})
		time.Sleep(time.Minute)
		if opens.Load() != 2 || ports.Load() != 1 || l.closes.Load() != 1 {
			t.Errorf("after %d starts %d ports are open, and %d protocols were closed", opens.Load(), ports.Load(), l.closes.Load())
		}
	})
}

func TestAModuleHungInDetachIsStillClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLone(t, func(l *lone, _ *Life) (Instance, error) {
			return Instance{Module: countsCloses{l.fake, &l.closes}}, nil
		})
		group := bridge.NewGroup(bridge.GroupOptions{Codecs: transcode.Software{}, NewAlarm: link.NewAlarm})
		l.Tie(TieOptions{Leg: lmr.Leg{Member: group.Join(bridge.MemberOptions{})}})
		l.Panicked("a test")
		time.Sleep(time.Minute)
		if l.closes.Load() != 1 {
			t.Errorf("it was closed %d times", l.closes.Load())
		}
	})
}

func TestATimerThatHangsIsNoticedWhileOthersRing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLone(t, openPlainly)
		l.locked(func() { l.env.NewAlarm(func(time.Time) { <-l.unstick }).Set(time.Now()) })
		time.Sleep(stallTime + firstBackoff + stallCheck)
		if l.Restarts() != 1 || !l.log.has(stalled) {
			t.Errorf("%d restarts; logged: %v", l.Restarts(), l.log.has(stalled))
		}
	})
}

func TestSlowTimersThatOverlapAreNoStall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLone(t, openPlainly)
		for i := range 60 {
			l.locked(func() {
				l.env.NewAlarm(func(time.Time) { time.Sleep(stallTime - 2*stallCheck) }).Set(time.Now().Add(time.Duration(i) * 330 * time.Millisecond))
			})
		}
		time.Sleep(time.Minute)
		if l.Restarts() != 0 {
			t.Errorf("%d restarts", l.Restarts())
		}
	})
}

type hungSink struct{ *fake }

func (s hungSink) Start(*bridge.CallInfo, time.Time) bool { <-s.unstick; return true }
func (s hungSink) Voice(*bridge.Burst, time.Time)         { <-s.unstick }
func (s hungSink) End(bool, time.Time) bool               { <-s.unstick; return true }

type ownSeat struct{}

func (ownSeat) Holds(time.Time) bool { return true }
func (ownSeat) Sent(bridge.Position) {}

// A talk group's timer calls the sink.
func TestASinkThatHangsIsNoticed(t *testing.T) {
	for name, call := range map[string]func(bridge.Sink){
		"Start": func(s bridge.Sink) { s.Start(&bridge.CallInfo{}, time.Now()) },
		"Voice": func(s bridge.Sink) { s.Voice(&bridge.Burst{}, time.Now()) },
		"End":   func(s bridge.Sink) { s.End(false, time.Now()) },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				l := newLone(t, openPlainly)
				go call(&transmitter{life: l.life.Load(), outlet: &outlet{Sink: hungSink{l.fake}}, seat: ownSeat{}})
				time.Sleep(stallTime + firstBackoff + stallCheck)
				if l.Restarts() != 1 || !l.log.has(stalled) {
					t.Errorf("%d restarts; logged: %v", l.Restarts(), l.log.has(stalled))
				}
			})
		})
	}
}
