package unit

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/unit/internal/hubtest"
	"github.com/roipd/roipd/codec"
)

func TestVoiceStillOnItsWayByDataCostsTheRadioNoFrame(t *testing.T) {
	for _, delay := range []time.Duration{200 * time.Millisecond, 400 * time.Millisecond, 600 * time.Millisecond} {
		t.Run(fmt.Sprint(delay), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w, said := newWorld(t), numbered(5*time.Second)
				v := w.drive(kit{paths: 1, radios: 1, adjust: func(o *Options) { o.Timers.Misses = 20 }})
				time.AfterFunc(2*time.Second, func() {
					v.routes[0].setEach(func(*rand.Rand) time.Duration { return delay }, fair)
					time.Sleep(60 * time.Millisecond)
					w.site.Edit(engine, func(e *hubtest.Entry) { e.IsOrdered = true })
				})
				heard := directions["talking"](w, v, said)
				time.Sleep(2 * time.Second)
				if got := count(said, heard); got.missing > 0 || v.State().Cause != Ordered {
					t.Errorf("%+v in the state %+v", got, v.State())
				}
			})
		})
	}
}

// A deadLink takes every call, and may know that it goes nowhere.
type deadLink struct{ missed bridge.Miss }

func (deadLink) Output() bridge.Output                    { return bridge.Output{Format: codec.PCMU, Frames: 1} }
func (deadLink) Start(*bridge.CallInfo, time.Time) bool   { return true }
func (l deadLink) Voice(burst *bridge.Burst, _ time.Time) { burst.Missed = l.missed }
func (deadLink) End(bool, time.Time) bool                 { return true }

// driveOnADeadRadio returns a vehicle with no data path, whose first radio is up and reaches nobody.
func (w *world) driveOnADeadRadio(link deadLink, adjust func(*Options)) *vehicle {
	v := w.drive(kit{paths: 1, radios: 2, weather: dead, adjust: adjust})
	v.RadioMember(0, fire).Listen(link, time.Now())
	v.want(State{Path: NoPath, Fallback: FirstRadio, Cause: Missed})
	return v
}

func TestACallOnARadioThatProvesDeadIsSaidAgainOnTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, said := newWorld(t), numbered(8*time.Second)
		v, start := w.driveOnADeadRadio(deadLink{}, nil), time.Now()
		time.AfterFunc(6*time.Second, func() {
			v.RadioSilent(0, start.Add(-9*time.Second))
			v.SetRadio(0, false)
		})
		heard := directions["talking"](w, v, said)
		time.Sleep(time.Second)
		if got := count(said, heard); got.missing > 0 {
			t.Errorf("%+v", got)
		}
	})
}

func TestATalkThatWentNowhereIsNotPassedOffAsDone(t *testing.T) {
	t.Run("if the link knows", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			v := newWorld(t).driveOnADeadRadio(deadLink{bridge.MissNoPeer}, nil)
			if err := v.Talk(t.Context(), fire, new(script(numbered(time.Second)))); !errors.Is(err, ErrNotSent) {
				t.Errorf("the talk ended with %v", err)
			}
		})
	})
	t.Run("if it learns later", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			var warnings atomic.Int32
			v := newWorld(t).driveOnADeadRadio(deadLink{}, func(o *Options) { o.Unheard = func(int, time.Time) { warnings.Add(1) } })
			start := time.Now()
			err := v.Talk(t.Context(), fire, new(script(numbered(time.Second))))
			time.Sleep(10 * time.Second)
			v.RadioSilent(0, start)
			v.SetRadio(0, false)
			v.SetRadio(1, false) // which carried nothing
			if err != nil || warnings.Load() != 1 {
				t.Errorf("the talk ended with %v, and %d warnings followed", err, warnings.Load())
			}
		})
	})
}

func TestAnOutageAfterAnEarlyFallbackLowersTheLimits(t *testing.T) {
	for paths := 1; paths <= 2; paths++ {
		for _, diesAfter := range []time.Duration{5 * time.Second, 30 * time.Second} {
			t.Run(fmt.Sprint(paths, " paths, after ", diesAfter), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					w := newWorld(t)
					v := w.drive(kit{paths: paths, radios: 1, adjust: func(o *Options) { o.HoldDown = time.Minute }})
					time.Sleep(10 * time.Minute)
					v.routes[0].set(steady(28 * time.Millisecond))
					w.dispatch(numbered(15 * time.Second))
					if v.State() == (State{}) {
						t.Fatal("it has not left the path")
					}
					v.routes[0].set(fair)
					time.Sleep(diesAfter)
					v.routes[0].set(dead)
					time.Sleep(45 * time.Second)
					v.routes[0].set(fair)
					time.Sleep(2 * time.Minute)
					outages := w.site.Unit(engine).Outages
					var limits Limits
					if v.do(func(time.Time) { limits = v.services[0].limits }); len(outages) != 1 || outages[0].Excess < 1.5 || limits.Deviations >= 2 {
						t.Errorf("after %+v the limits are %+v", outages, limits)
					}
				})
			})
		}
	}
}
