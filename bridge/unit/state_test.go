package unit

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge/unit/internal/hubtest"
)

// Of each table, a row has which of three are up, best first, and the one that the unit must end up with.
var (
	pathTable = []struct {
		up   string
		want Path
	}{
		{"+++", Primary}, {"++-", Primary}, {"+-+", Primary}, {"+--", Primary},
		{"-++", Secondary}, {"-+-", Secondary}, {"--+", Tertiary}, {"---", NoPath},
	}
	fallbackTable = []struct {
		up   string
		want Fallback
	}{
		{"+++", FirstRadio}, {"++-", FirstRadio}, {"+-+", FirstRadio}, {"+--", FirstRadio},
		{"-++", SecondRadio}, {"-+-", SecondRadio}, {"--+", VoIP}, {"---", NoFallback},
	}
)

// A situation is three data paths, two radios and the other VoIP service.
type situation struct {
	up   string
	want State
}

func situations() (all []situation) {
	for _, p := range pathTable {
		for _, f := range fallbackTable {
			s := situation{p.up + f.up, State{Path: p.want, Fallback: f.want}}
			if p.want == NoPath {
				s.want.Cause = Missed
			}
			all = append(all, s)
		}
	}
	return all
}

func (v *vehicle) enter(s situation) {
	for i, r := range v.routes {
		if r.set(dead); s.up[[]int{0, 1, 2, 5}[i]] == '+' {
			r.set(fair)
		}
	}
	v.SetRadio(0, s.up[3] == '+')
	v.SetRadio(1, s.up[4] == '+')
}

func (w *world) reach(v *vehicle, before, s situation) {
	start := time.Now()
	v.enter(s)
	time.Sleep(14 * time.Second)
	changes, known := v.changesSince(start), w.site.Unit(engine).State
	if s.want.Path == NoPath {
		known.Fallback = s.want.Fallback // it cannot be told
	}
	switch {
	case v.State() != s.want || known != s.want:
		w.t.Fatalf("from %s to %s: the unit has %v and the rack %v, want %v", before.up, s.up, v.State(), known, s.want)
	case before.want != s.want && (len(changes) == 0 || changes[len(changes)-1].State != s.want):
		w.t.Fatalf("from %s to %s: it reported %v", before.up, s.up, changes)
	case s.want.Path == NoPath && s.want.Fallback == VoIP != (w.voip.Unit(engine).Rack != "") && s.up[5] == '+':
		w.t.Fatalf("from %s to %s: the other service has %+v", before.up, s.up, w.voip.Unit(engine))
	}
	for _, c := range changes {
		if strings.HasPrefix(s.up, before.up[:3]) && (c.Path != s.want.Path || c.Cause != s.want.Cause) {
			w.t.Fatalf("from %s to %s: only a fallback changed, and it reported %v", before.up, s.up, changes)
		}
	}
}

// A whole unit and its rack go from each of the 64 situations to each other.
func TestEveryCombinationAndEveryTransition(t *testing.T) {
	for _, from := range situations() {
		t.Run("from"+from.up, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t)
				v := w.drive(kit{paths: 3, radios: 2, hasVoIP: true, adjust: func(o *Options) {
					o.Timers, o.HoldDown = Timers{Idle: 4 * time.Second, Misses: 2}, time.Second
				}})
				w.reach(v, situations()[0], from)
				for _, to := range situations() {
					if to.up > from.up { // the other pairs are in the other's turn
						w.reach(v, from, to)
						w.reach(v, to, from)
					}
				}
			})
		})
	}
}

func TestChoosingAmongThePoorAndTheFresh(t *testing.T) {
	state := func(p Path, f Fallback, c Cause) State { return State{Path: p, Fallback: f, Cause: c} }
	onData, onRadio := state(Primary, FirstRadio, OnData), state(NoPath, FirstRadio, Missed)
	for _, c := range []struct {
		name   string
		was    State
		health string // of paths and then fallbacks: down, poor, fresh or good
		flags  string
		want   State
	}{
		{"a poor path is left for a good one", onData, "pg- g--", "", state(Secondary, FirstRadio, OnData)},
		{"and for a fresh one", onData, "p-f g--", "", state(Tertiary, FirstRadio, OnData)},
		{"but not for another poor one", state(Secondary, FirstRadio, OnData), "pp- g--", "", state(Secondary, FirstRadio, Degraded)},
		{"poor voice is better than none", onData, "p-- ---", "", state(Primary, NoFallback, OnData)},
		{"a better path serves its hold-down", state(Secondary, FirstRadio, OnData), "fg- g--", "", state(Secondary, FirstRadio, OnData)},
		{"unless the present one fails", state(Secondary, FirstRadio, OnData), "f-- g--", "", onData},
		{"voice stays on the radio for the hold-down", onRadio, "f-- g--", "", state(Primary, FirstRadio, Holding)},
		{"and to the end of its call", onRadio, "g-- g--", "call", state(Primary, FirstRadio, Holding)},
		{"unless the radio fails", onRadio, "f-- ---", "call", state(Primary, NoFallback, OnData)},
		{"a better radio serves its hold-down", state(NoPath, SecondRadio, Missed), "--- fg-", "", state(NoPath, SecondRadio, Missed)},
		{"and waits for the end of the call", state(NoPath, SecondRadio, Missed), "--- gg-", "call", state(NoPath, SecondRadio, Missed)},
		{"one that is only readied does neither", state(Primary, SecondRadio, OnData), "g-- fg-", "", onData},
		{"an order moves voice", onData, "g-- g--", "ordered", state(Primary, FirstRadio, Ordered)},
		{"unless it has nowhere to go", onData, "g-- ---", "ordered", state(Primary, NoFallback, OnData)},
	} {
		f := facts{isOrdered: c.flags == "ordered", inCall: c.flags == "call"}
		for i := range 3 {
			f.paths[i], f.fallbacks[i] = health(strings.IndexByte("-pfg", c.health[i])), health(strings.IndexByte("-pfg", c.health[4+i]))
		}
		if got := choose(c.was, f); got != c.want {
			t.Errorf("%s: got %v, want %v", c.name, got, c.want)
		}
	}
}

func TestABetterPathIsTakenBackOnlyAfterTheHoldDown(t *testing.T) {
	for paths, meanwhile := range map[int]State{1: {Path: Primary, Cause: Holding}, 2: {Path: Secondary}} {
		t.Run(fmt.Sprint(paths), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				v := newWorld(t).drive(kit{paths: paths, radios: 1})
				v.routes[0].set(dead)
				time.Sleep(32 * time.Second)
				v.routes[0].set(fair)
				time.Sleep(holdDown)
				v.want(meanwhile)
				time.Sleep(5 * time.Second)
				v.want(State{})
			})
		})
	}
}

func TestAnOrderHoldsUntilItIsUndone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		v := w.drive(kit{paths: 1, radios: 1})
		for _, want := range []State{{Cause: Ordered}, {}} {
			w.site.Edit(engine, func(e *hubtest.Entry) { e.IsOrdered = want.Cause == Ordered })
			for _, wait := range []time.Duration{100 * time.Millisecond, time.Hour} {
				time.Sleep(wait)
				if v.want(want); w.site.Unit(engine).State != want {
					t.Errorf("the rack has %v, want %v", w.site.Unit(engine).State, want)
				}
			}
		}
	})
}

func TestSigningOffStartsNoFallback(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		v := w.drive(kit{paths: 2})
		v.routes[0].set(dead)
		v.Close()
		if time.Sleep(time.Hour); w.site.Unit(engine).Rack != "" {
			t.Errorf("the rack has %+v", w.site.Unit(engine))
		}
	})
}
