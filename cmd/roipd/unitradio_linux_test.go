package main

import (
	"testing"

	"golang.org/x/sys/unix"
)

func TestUnitTakesAPinsWordOnItsRadio(t *testing.T) {
	t.Parallel()
	w, f := newWorkbench(t), newFleet(t, twoSystems)
	adapter := w.adapter()
	f.run(rackLaunch{})
	config := f.sibling(f.withKeys(withSignal(", in_service: {type: serial, device: " + adapter.path + ", pin: dsr}")))
	engine := &vehicle{process: w.start(t, "unit", "-c", config.path, "--json", "--out", t.TempDir()+"/heard.wav")}
	engine.awaitState("second radio", "none")
	adapter.locked(func() { adapter.high, adapter.stuckHigh = unix.TIOCM_DSR, unix.TIOCM_DSR })
	engine.awaitState("first radio", "none")
	adapter.locked(func() { adapter.high, adapter.stuckHigh = 0, 0 })
	engine.awaitState("second radio", "none")
}
