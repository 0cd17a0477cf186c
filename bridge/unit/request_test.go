package unit

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/unit/internal/hubtest"
	"github.com/roipd/roipd/bridge/unit/internal/wire"
	"github.com/roipd/roipd/codec"
)

func TestTextsWaitAtBothEndsAndArriveOnceInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		from, to := w.drive(kit{paths: 1}), w.drive(kit{id: ladder, paths: 1})
		from.setAll(dead)
		to.routes[0].setEach(dead, fair) // so that its receipts are lost
		first, second := from.SendText(Text{Unit: ladder, Body: "one"}), from.SendText(Text{Unit: ladder, Body: "two"})
		if time.Sleep(5 * time.Second); len(first) > 0 {
			t.Fatalf("with no path: %v", <-first)
		}
		from.setAll(fair)
		if err := errors.Join(<-first, <-second); err != nil {
			t.Fatal(err)
		}
		time.Sleep(5 * time.Minute)
		to.setAll(fair)
		time.Sleep(time.Minute)
		to.mu.Lock()
		defer to.mu.Unlock()
		if len(to.texts) != 2 || to.texts[0].Body != "one" || to.texts[1].Unit != engine || len(w.site.Unit(ladder).Texts) > 0 {
			t.Errorf("it got %+v, and %+v wait", to.texts, w.site.Unit(ladder).Texts)
		}
	})
}

func TestBadRequestsFailAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		v := newWorld(t).drive(kit{paths: 1, weather: dead})
		for _, text := range []Text{{Unit: 1}, {Unit: 1, Body: "\xff"}, {Unit: 1, Body: strings.Repeat("x", MaxText+1)}, {Body: "x"}, {Unit: 1, TalkGroup: 1, Body: "x"}} {
			if <-v.SendText(text) == nil {
				t.Errorf("%+v was sent", text)
			}
		}
		var waiting <-chan error
		for range maxRequests {
			waiting = v.SendText(Text{Unit: 1, Body: "x"})
		}
		tooMany, foreign := <-v.SendText(Text{Unit: 1, Body: "x"}), <-v.Alarm(9)
		v.Close()
		if !errors.Is(tooMany, ErrTooMany) || !errors.Is(foreign, ErrForbidden) || !errors.Is(<-waiting, ErrClosed) || !errors.Is(<-v.Alarm(fire), ErrClosed) {
			t.Errorf("got %v and %v", tooMany, foreign)
		}
	})
}

func TestAnAlarmGoesByRadioAndThenToTheRack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		v := w.drive(kit{paths: 1, radios: 1})
		v.setAll(dead)
		outcome := v.Alarm(fire)
		if time.Sleep(2 * time.Second); w.site.Alarms() != 1 || w.console.Only().Info.Source != engine {
			t.Errorf("%d alarms", w.site.Alarms())
		}
		if v.setAll(fair); <-outcome != nil || w.site.Alarms() != 2 || !w.site.Unit(engine).Emergency {
			t.Errorf("%d alarms, and the rack has %+v", w.site.Alarms(), w.site.Unit(engine))
		}
		v.CancelAlarm()
		if time.Sleep(time.Second); w.site.Unit(engine).Emergency {
			t.Error("the emergency goes on")
		}
	})
}

// The unit goes by its own options, whatever a rack asks.
func TestAUnitOpensItsMicrophoneOnlyOnItsOwnTerms(t *testing.T) {
	for name, c := range map[string]struct {
		allowed, cancelAfter, want time.Duration
	}{
		"not allowed": {0, time.Hour, 0}, "no emergency": {time.Minute, 0, 0},
		"its own limit": {2 * time.Second, time.Hour, 2 * time.Second}, "the emergency ends": {time.Minute, 3 * time.Second, 3 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var open atomic.Int64
				v := newWorld(t).drive(kit{paths: 1, adjust: func(o *Options) {
					o.OpenMicrophone, o.Overhear = c.allowed, func(_ context.Context, use func(Microphone)) error {
						start := time.Now()
						use(new(script(numbered(2 * time.Minute))))
						open.Store(int64(time.Since(start)))
						return nil
					}
				}})
				if err := <-v.Alarm(fire); err != nil {
					t.Fatal(err)
				}
				if c.cancelAfter == 0 {
					v.CancelAlarm()
				} else {
					time.AfterFunc(c.cancelAfter, v.CancelAlarm)
				}
				v.do(func(now time.Time) { v.services[0].handle(&wire.Listen{For: time.Hour}, now) })
				if time.Sleep(3 * time.Minute); time.Duration(open.Load()) != c.want {
					t.Errorf("it was open for %v, want %v", time.Duration(open.Load()), c.want)
				}
			})
		})
	}
}

func TestAPrivateCallReachesOneUnitInEveryCodec(t *testing.T) {
	for _, format := range []codec.Format{codec.AMBE, codec.IMBE, codec.PCMU, codec.Opus} {
		t.Run(format.String(), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t)
				from, to := w.drive(kit{paths: 1, adjust: func(o *Options) { o.Format = format }}), w.drive(kit{id: ladder, paths: 1})
				err := from.Call(t.Context(), ladder, new(script(numbered(time.Second))))
				time.Sleep(time.Second)
				if heard := to.speaker.Calls()[0]; err != nil || len(heard.Bursts) < 50 || heard.Info.Source != engine || heard.Info.Destination != 0 || len(w.console.Calls()) > 0 {
					t.Errorf("%v; it heard %d frames of %+v", err, len(heard.Bursts), heard.Info)
				}
				if err := from.Talk(t.Context(), fire, new(script(numbered(time.Second)))); err != nil {
					t.Error(err)
				}
				w.dispatch(numbered(time.Second))
				if time.Sleep(time.Second); len(w.console.Only().Bursts) < 50 || len(from.speaker.Calls()[0].Bursts) < 50 {
					t.Error("a call of the talk group was cut short")
				}
				to.Close()
				if err := from.Call(t.Context(), ladder, new(script(numbered(time.Second)))); !errors.Is(err, ErrUnreachable) {
					t.Errorf("a call to a unit that has gone: %v", err)
				}
			})
		})
	}
}

func TestAUnitIsToldThatTheFloorIsTaken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		v := w.drive(kit{paths: 1, adjust: func(o *Options) { o.Groups = []bridge.GroupID{hubtest.Police, fire} }})
		go w.dispatch(numbered(3 * time.Second))
		time.Sleep(time.Second)
		busy, foreign := v.Talk(t.Context(), fire, new(script(numbered(time.Second)))), v.Talk(t.Context(), hubtest.Police, new(script(numbered(time.Second))))
		if !errors.Is(busy, ErrBusy) || !errors.Is(foreign, ErrForbidden) {
			t.Errorf("got %v and %v", busy, foreign)
		}
	})
}
