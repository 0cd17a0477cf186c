package cluster_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
)

func (w *world) steerOn(rack int, module string, hold time.Duration) {
	w.rack(rack).node.Mirror(0).(bridge.SteeringMirror).Steer("out", module, hold)
}

func (w *world) wantServing(module string) {
	w.t.Helper()
	for i := range w.racks {
		if got := w.rack(i).node.Status().Groups[0].Legs[1].Serving; got != module {
			w.t.Errorf("rack %d has the leg on %q, want %s", i, got, module)
		}
	}
}

func TestOnlyTheServingRackSteers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, 3, 1)
		w.steerOn(1, "out0-1", time.Minute)
		w.steerOn(0, "out0-2", 2*time.Second)
		w.steerOn(2, "out0-0", time.Minute)
		time.Sleep(50 * time.Millisecond)
		w.wantServing("out0-2")
		time.Sleep(2 * time.Second)
		w.wantServing("out0-0")
	})
}

// The rack that is named has forgotten the order, as after a restart, and leaves the leg to the preferred module.
func TestASteeredLegThatNobodyTakesComesBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, 2, 1)
		w.rack(1).node.SaySteer("out", "out0-1", time.Minute)
		time.Sleep(100 * time.Millisecond)
		w.wantServing("")
		time.Sleep(600 * time.Millisecond)
		w.wantServing("out0-0")
	})
}

func TestALegIsNotSteeredToAModuleThatLacksIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, 2, 1)
		w.rack(1).node.SayItLacks("out", "out0-1")
		time.Sleep(50 * time.Millisecond)
		w.steerOn(0, "out0-1", time.Minute)
		time.Sleep(50 * time.Millisecond)
		w.wantServing("out0-0")
	})
}
