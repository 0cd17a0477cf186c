package supervise

import (
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
)

// A watch notices a call into a module that does not return, however many others do meanwhile. Calls are counted in
// two batches. New calls join one of them, and the watch waits for the other to empty before it swaps the two.
// Its timer runs only while there are calls.
type watch struct {
	life    *Life
	alarm   bridge.Alarm
	armed   atomic.Bool
	batches [2]batch
	joining atomic.Uint32 // the index of the batch that new calls join
	strikes atomic.Int32  // checks in a row that found the other batch unfinished
}

// A batch counts calls that have not returned.
type batch struct{ calls atomic.Int32 }

func (b *batch) leave()        { b.calls.Add(-1) }
func (b *batch) isEmpty() bool { return b.calls.Load() == 0 }

func (w *watch) enter(now time.Time) *batch {
	b := &w.batches[w.joining.Load()]
	b.calls.Add(1)
	w.arm(now)
	return b
}

func (w *watch) arm(now time.Time) {
	if !w.armed.Load() && !w.armed.Swap(true) {
		w.alarm.Set(now.Add(stallCheck))
	}
}

func (w *watch) check(now time.Time) {
	w.armed.Store(false)
	older := 1 - w.joining.Load()
	if w.batches[older].isEmpty() {
		w.strikes.Store(0)
		older = w.joining.Swap(older)
	}
	switch {
	case w.life.failed(), w.batches[0].isEmpty() && w.batches[1].isEmpty():
	case w.batches[older].isEmpty() || w.strikes.Add(1) < stallChecks:
		w.arm(now)
	default:
		// Said here, since the call may hold a talk group's lock, which the supervisor needs before it says anything.
		w.life.module.options.Monitor.Log.Error("module hangs; please report this")
		w.life.fail(stalled)
	}
}
