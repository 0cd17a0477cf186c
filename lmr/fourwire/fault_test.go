package fourwire

import (
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/lmr/fourwire/internal/line"
)

// TestMain keeps the records of the simulated leads apart from those of the machine.
func TestMain(m *testing.M) {
	folder, err := os.MkdirTemp("", "roipd-test")
	if err == nil {
		err = os.Setenv("RUNTIME_DIRECTORY", folder)
	}
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(folder) //nolint:errcheck // it is in the temporary folder
	m.Run()
}

// upset has the chip report a fault.
func (r *rig) upset(fault line.Fault) {
	var report func([]line.Fault)
	r.locked(func() { report = r.report })
	report([]line.Fault{fault})
}

func (r *rig) wantFault(count uint64, text string) {
	r.t.Helper()
	synctest.Wait()
	if got := r.port.Readings(); got.PTTFaults != count || !strings.Contains(got.PTTFault, text) || text == "" && got.PTTFault != "" {
		r.t.Errorf("%d faults and %q, want %d and %q", got.PTTFaults, got.PTTFault, count, text)
	}
}

func TestAFaultThatRecursIsCountedEachTimeAndLoggedSeldom(t *testing.T) {
	var told atomic.Int32
	o := wired()
	o.Faulted = func() { told.Add(1) }
	withRig(t, o, func(t *testing.T, r *rig) {
		r.wantFault(0, "")
		for range 15 {
			r.upset(line.Fault{Pin: pttPin, Condition: line.Restored, High: true, Cause: "the chip: it went high"})
			time.Sleep(second)
		}
		r.wantFault(15, "PTT on the chip: it went high")
		if lines := strings.Count(r.logged(), "PTT fault"); lines != 2 || told.Load() != 2 {
			t.Errorf("%d log lines and %d calls, want 2", lines, told.Load())
		}
		time.Sleep(faultShown)
		r.wantFault(15, "")
	})
}

func TestAStuckLeadShowsAsKeyedOnlyAtItsActiveLevel(t *testing.T) {
	for _, invert := range []bool{false, true} {
		o := wired()
		o.PTT.Invert = invert
		withRig(t, o, func(t *testing.T, r *rig) {
			r.upset(line.Fault{Pin: pttPin, Condition: line.Stuck, High: true, Cause: "it stays high"})
			time.Sleep(2 * faultShown)
			r.wantFault(0, "it stays high")
			if r.port.Readings().PTT == invert {
				t.Errorf("inverted %t, PTT reads %[1]t", invert)
			}
		})
	}
}

func TestPTTThatCannotBeReleasedIsAFaultUntilItIs(t *testing.T) {
	withRig(t, wired(), func(_ *testing.T, r *rig) {
		r.sayAside(babble(2*second, -20))
		time.Sleep(second)
		r.plug(chip, false)
		time.Sleep(2 * faultShown)
		r.wantFault(1, "the radio may be keyed: chip is not plugged in")
		r.plug(chip, true)
		time.Sleep(maxRetry + second)
		r.keyings(1)
		r.wantFault(1, "released late")
		time.Sleep(faultShown)
		r.wantFault(1, "")
	})
}

func TestAnIdleDeviceThatIsUnpluggedIsNoFault(t *testing.T) {
	withRig(t, wired(), func(_ *testing.T, r *rig) {
		r.plug(chip, false)
		r.wantFault(0, "")
	})
}
