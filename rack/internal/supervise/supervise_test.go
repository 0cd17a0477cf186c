package supervise

import (
	"bytes"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/trunk"
)

// A fault is what goes wrong in a fake module.
type fault string

const (
	panicInVoice   fault = "it panicked: voice"
	panicInReceive fault = "it panicked: receive"
	panicInAlarm   fault = "it panicked: alarm"
	stuckInReceive fault = "it stopped responding"
	failingSends   fault = "the system refuses to send"
	lostLogin      fault = "no login"
)

// A fake is every life of one module.
type fake struct {
	monitor *link.Monitor
	fault   atomic.Pointer[fault]
	unstick chan struct{}
	// wait is how long after Voice a burst leaves.
	wait time.Duration

	mu      sync.Mutex
	env     lmr.Env
	receive link.Handler
	refusal error
	opened  []time.Time
	sent    [][]byte
	times   []time.Time
	keyed   bool
	reports []cluster.ModuleReport
}

func (f *fake) has(wanted fault) bool {
	present := f.fault.Load()
	return present != nil && *present == wanted
}

func (f *fake) open(life *Life) (Instance, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.fault.Store(nil)
	f.env, f.opened = life.Env(f), append(f.opened, time.Now())
	return Instance{Module: f, Serve: func(receive link.Handler) { f.locked(func() { f.receive = receive }) }}, f.refusal
}

func (f *fake) locked(job func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	job()
}

func (f *fake) Send(datagram []byte, _ netip.AddrPort) {
	if f.has(failingSends) {
		f.monitor.Count(link.SendFailed, time.Now())
	} else {
		f.sent, f.times = append(f.sent, slices.Clone(datagram)), append(f.times, time.Now())
	}
}

func (f *fake) Receive([]byte, netip.AddrPort, time.Time) {
	if f.has(panicInReceive) {
		panic("receive")
	} else if f.has(stuckInReceive) {
		<-f.unstick
	}
}

func (f *fake) Voice(burst *bridge.Burst, _ time.Time) {
	if f.has(panicInVoice) {
		panic("voice")
	}
	data := slices.Clone(burst.Data)
	send := func() { f.locked(func() { f.env.Port.Send(data, netip.AddrPort{}) }) }
	burst.Wait = f.wait
	if f.wait > 0 {
		time.AfterFunc(f.wait, send)
	} else {
		send()
	}
}

func (f *fake) Status() lmr.Status {
	if f.has(lostLogin) {
		return lmr.Status{Reason: string(lostLogin)}
	}
	return lmr.Status{Up: true}
}

func (f *fake) Attach(lmr.Leg) bridge.Sink { return f }
func (*fake) Detach(lmr.Address)           {}
func (f *fake) Close()                     { f.End(true, time.Time{}) }
func (*fake) Output() bridge.Output        { return bridge.Output{Format: codec.PCMU} }

func (f *fake) Start(*bridge.CallInfo, time.Time) bool {
	f.locked(func() { f.keyed = true })
	return true
}

func (f *fake) End(bool, time.Time) bool {
	f.locked(func() { f.keyed = false })
	return true
}

func (f *fake) suffer(what fault) {
	f.fault.Store(&what)
	f.locked(func() {
		if what == panicInAlarm {
			f.env.NewAlarm(func(time.Time) { panic("alarm") }).Set(time.Now())
		} else {
			go f.receive(nil, netip.AddrPort{}, time.Now())
		}
	})
}

type quietHost struct{ failovers atomic.Int32 }

func (h *quietHost) FailedOver(cluster.Failover)                            { h.failovers.Add(1) }
func (*quietHost) Decided()                                                 {}
func (*quietHost) Told(bridge.GroupID, bridge.CallReport, cluster.CallNews) {}
func (*quietHost) Reached()                                                 {}
func (*quietHost) Lend(string, [][]byte)                                    {}
func (*quietHost) Gone([]string)                                            {}
func (*quietHost) Letter(string, []byte, time.Time)                         {}
func (*quietHost) Drained([]string)                                         {}

const holdDown = 5 * time.Second

// A rig is one leg with two modules.
type rig struct {
	quietHost
	node         *cluster.Node
	talker       *bridge.Member
	first, spare *fake
}

func newRig(t *testing.T, refusal error) *rig {
	quiet := func() *link.Monitor { return link.NewMonitor(slog.New(slog.DiscardHandler)) }
	r := &rig{first: &fake{monitor: quiet(), refusal: refusal, unstick: make(chan struct{})}, spare: &fake{monitor: quiet()}}
	r.node = cluster.New(cluster.Options{Self: "rack", Host: r, Monitor: quiet(), NewAlarm: link.NewAlarm})
	core := bridge.NewGroup(bridge.GroupOptions{Codecs: transcode.Software{}, NewAlarm: link.NewAlarm})
	r.talker = core.Join(bridge.MemberOptions{})
	port, ties := &Port{}, map[string]*Tie{}
	plan := cluster.Plan{Racks: []trunk.Rack{{Name: "rack"}}, Groups: []cluster.Group{{
		Core: core, Legs: []cluster.Leg{{Name: "leg", Modules: []string{"first", "spare"}, Port: port}},
	}}}
	var modules []*Module
	for name, f := range map[string]*fake{"first": r.first, "spare": r.spare} {
		m := New(Options{Monitor: f.monitor, Open: f.open, Changed: func(report cluster.ModuleReport) {
			f.locked(func() { f.reports = append(f.reports, report) })
			r.node.ModuleChanged(name, report)
		}})
		ties[name] = m.Tie(TieOptions{Leg: lmr.Leg{Member: core.Join(bridge.MemberOptions{Leg: "leg"})}, Shared: f == r.spare})
		modules, plan.Modules = append(modules, m), append(plan.Modules, cluster.Module{Name: name, Rack: "rack", HoldDown: holdDown})
	}
	port.SetTies(ties)
	r.node.Configure(plan, time.Now())
	for _, m := range modules {
		m.Start()
		t.Cleanup(m.Close)
	}
	t.Cleanup(func() { close(r.first.unstick); r.node.Close(); core.Close(time.Now()) })
	synctest.Wait()
	return r
}

func (r *rig) serving() string {
	synctest.Wait()
	return r.node.Status().Groups[0].Legs[0].Serving
}

// say makes a call, and calls meanwhile before each frame.
func (r *rig) say(frames int, meanwhile func(n int)) (said [][]byte) {
	talk := r.talker.Talk(bridge.CallInfo{}, bridge.TalkOptions{Format: codec.PCMU, Timeout: time.Second}, time.Now())
	for n := range frames {
		meanwhile(n)
		said = append(said, bytes.Repeat([]byte{byte(n), byte(n >> 8)}, codec.PCMU.FrameSize()/2))
		talk.Put(bridge.FrameNumber(n), said[n], time.Now())
		time.Sleep(codec.FrameDuration)
	}
	talk.End(time.Now())
	return said
}

func TestACallMovesToTheSpareWithEachFrameSentOnce(t *testing.T) {
	for _, what := range []fault{panicInVoice, panicInReceive, panicInAlarm, stuckInReceive, failingSends, lostLogin} {
		t.Run(string(what), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t, nil)
				said := r.say(500, func(n int) {
					switch n {
					case 20:
						r.first.suffer(what)
					case 200:
						r.first.fault.Store(nil)
					}
				})
				if time.Sleep(time.Second); r.serving() != "first" || r.failovers.Load() != 1 {
					t.Errorf("after the call the leg is on %q, with %d failovers", r.serving(), r.failovers.Load())
				}
				r.wantShared(t, said, what)
			})
		})
	}
}

func TestAPacedModuleWhosePacketsAreRefusedLosesItsLegAndNoFrame(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, nil)
		r.first.wait = 50 * time.Millisecond
		said := r.say(100, func(n int) {
			if n == 20 {
				r.first.suffer(failingSends)
			}
		})
		time.Sleep(time.Second)
		synctest.Wait()
		if sent := slices.Concat(r.first.sent, r.spare.sent); !slices.EqualFunc(sent, said, bytes.Equal) {
			t.Errorf("%d and %d of %d frames were sent", len(r.first.sent), len(r.spare.sent), len(said))
		}
	})
}

func (r *rig) wantShared(t *testing.T, said [][]byte, what fault) {
	first, spare := r.first, r.spare
	first.mu.Lock()
	defer first.mu.Unlock()
	spare.mu.Lock()
	defer spare.mu.Unlock()
	if len(spare.sent) < 300 || !slices.EqualFunc(slices.Concat(first.sent, spare.sent), said, bytes.Equal) || first.keyed || spare.keyed {
		t.Fatalf("%d and %d of %d frames were sent; keyed: %v, %v", len(first.sent), len(spare.sent), len(said), first.keyed, spare.keyed)
	}
	if pause := spare.times[0].Sub(first.times[len(first.times)-1]); pause > 60*time.Millisecond {
		t.Errorf("a pause of %v", pause)
	}
	if !strings.HasPrefix(first.reports[1].Reason, string(what)) || len(spare.reports) != 1 {
		t.Errorf("reports %v and %v", first.reports, spare.reports)
	}
}

func TestReturnWaitsForTheHoldDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, nil)
		r.first.suffer(panicInReceive)
		if time.Sleep(firstBackoff + holdDown - time.Millisecond); r.serving() != "spare" {
			t.Error("it returned early")
		}
		if time.Sleep(time.Millisecond); r.serving() != "first" {
			t.Error("it did not return")
		}
	})
}

func TestAModuleThatCannotStartIsTriedWithBackoff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, errors.New("no such device"))
		time.Sleep(25 * time.Second)
		r.first.locked(func() {
			var waits []float64
			for i, at := range r.first.opened[1:] {
				waits = append(waits, at.Sub(r.first.opened[i]).Seconds())
			}
			if !slices.Equal(waits, []float64{0.25, 0.5, 1, 2, 4, 8, 8}) || !slices.Equal(r.first.reports, []cluster.ModuleReport{{Reason: "no such device"}}) {
				t.Errorf("waits %v, reports %v", waits, r.first.reports)
			}
			r.first.refusal = nil
		})
		if r.serving() != "spare" {
			t.Error("the spare does not serve")
		}
		if time.Sleep(maxBackoff); r.serving() != "first" {
			t.Error("the module is not used now that it has started")
		}
	})
}
