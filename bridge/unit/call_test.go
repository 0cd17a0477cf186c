package unit

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/bridgetest"
)

// inMidCall runs a call each way, with something that happens at several moments of it.
func inMidCall(t *testing.T, k kit, happen func(*world, *vehicle), judge func(*testing.T, *vehicle, time.Time, tally)) {
	for name, call := range directions {
		for _, moment := range []int{0, 30, 2000, 2025, 2050, 2075, 2170, 4900} {
			t.Run(fmt.Sprintf("%s/%dms", name, moment), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					w := newWorld(t)
					v, said := w.drive(k), numbered(5*time.Second)
					time.Sleep(time.Minute)
					at := time.Now().Add(time.Duration(moment) * time.Millisecond)
					if moment == 0 {
						happen(w, v)
					} else {
						time.AfterFunc(time.Until(at), func() { happen(w, v) })
					}
					listener := call(w, v, said)
					time.Sleep(4 * time.Second)
					judge(t, v, at, count(said, listener))
				})
			})
		}
	}
}

func TestAChangeOfDataPathLosesNoFrame(t *testing.T) {
	for name, c := range map[string]struct {
		happen func(*world, *vehicle)
		want   Path
	}{
		"primary":  {func(_ *world, v *vehicle) { v.routes[0].set(dead) }, Secondary},
		"uplink":   {func(_ *world, v *vehicle) { v.routes[0].setEach(dead, fair) }, Secondary},
		"downlink": {func(_ *world, v *vehicle) { v.routes[0].setEach(fair, dead) }, Secondary},
		"two":      {func(_ *world, v *vehicle) { v.routes[0].set(dead); v.routes[1].set(dead) }, Tertiary},
	} {
		t.Run(name, func(t *testing.T) {
			inMidCall(t, kit{paths: 3, radios: 1}, c.happen, func(t *testing.T, v *vehicle, at time.Time, heard tally) {
				changes := v.changesSince(at)
				if heard.missing+heard.repeated > 0 || heard.pause > time.Second || v.State() != (State{Path: c.want}) {
					t.Errorf("heard %+v; changes %v", heard, changes)
				}
				for _, c := range changes {
					if c.Cause != OnData {
						t.Errorf("voice left data: %v", changes)
					}
				}
			})
		})
	}
}

func TestAHardCutPutsVoiceOnRadioWithinASecond(t *testing.T) {
	for _, paths := range []int{1, 3} {
		t.Run(fmt.Sprint(paths, "paths"), func(t *testing.T) {
			inMidCall(t, kit{paths: paths, radios: 1}, func(_ *world, v *vehicle) { v.setAll(dead) }, func(t *testing.T, v *vehicle, at time.Time, heard tally) {
				v.want(State{Path: NoPath, Cause: Missed})
				changes := v.changesSince(at)
				took := changes[len(changes)-1].at.Sub(at)
				limit := time.Second
				if times := v.speaker.Calls()[0].Times; len(times) > 0 && times[0].After(at) {
					limit = 1300 * time.Millisecond // the path died before the call, which the unit first hears of by radio
				}
				if t.Logf("on radio after %v; %+v", took, heard); heard.missing > 0 || heard.pause > time.Second || took > limit {
					t.Error("too slow, or frames are lost")
				}
			})
		})
	}
}

func TestALossyPathIsRepaired(t *testing.T) {
	lossy := func(r *rand.Rand) time.Duration { return time.Duration(min(r.IntN(20), 1))*21*time.Millisecond - 1 }
	inMidCall(t, kit{paths: 1}, func(_ *world, v *vehicle) { v.setAll(lossy) }, func(t *testing.T, _ *vehicle, _ time.Time, heard tally) {
		if heard.missing+heard.repeated > 0 {
			t.Errorf("heard %+v", heard)
		}
	})
}

func TestARadioThatFailsInMidCallHandsOverToTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		v, said := w.drive(kit{paths: 1, radios: 2}), numbered(6*time.Second)
		v.setAll(dead)
		time.AfterFunc(3*time.Second, func() { v.SetRadio(0, false) })
		listener := directions["talking"](w, v, said)
		time.Sleep(2 * time.Second)
		if v.want(State{Path: NoPath, Fallback: SecondRadio, Cause: Missed}); count(said, listener).missing > 0 {
			t.Errorf("heard %+v", count(said, listener))
		}
	})
}

func TestTheOtherServiceCarriesVoiceWhenNoRadioIsUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		other, desk := bridgetest.Record(t, w.voip.Groups[fire], bridge.MemberOptions{NoCatchUp: true}, asSent)
		v, said := w.drive(kit{paths: 1, hasVoIP: true}), numbered(4*time.Second)
		v.routes[0].set(dead)
		directions["talking"](w, v, said)
		time.Sleep(time.Second)
		w.desk = desk
		w.dispatch(said)
		time.Sleep(time.Second)
		v.want(State{Path: NoPath, Fallback: VoIP, Cause: Missed})
		if up, down := count(said, other), count(said, v.speaker); up.missing+down.missing > 0 {
			t.Errorf("the other site heard %+v, and the unit %+v", up, down)
		}
	})
}

func TestAnotherRackTakesTheUnitInMidCall(t *testing.T) {
	inMidCall(t, kit{paths: 1}, func(w *world, _ *vehicle) { w.killNorth() }, func(t *testing.T, v *vehicle, at time.Time, heard tally) {
		// What was said to an idle unit before it knew has no bookmark.
		if v.want(State{Fallback: NoFallback}); heard.missing > 25 || heard.missing > 0 && v.speaker.Calls()[0].Times[0].Before(at) {
			t.Errorf("heard %+v", heard)
		}
	})
}

func TestWithNoWayOutATalkFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		v := newWorld(t).drive(kit{paths: 1})
		v.setAll(dead)
		if err := v.Talk(t.Context(), fire, new(script(numbered(time.Minute)))); err != ErrNoService { //nolint:errorlint // it is not wrapped
			t.Errorf("got %v", err)
		}
	})
}
