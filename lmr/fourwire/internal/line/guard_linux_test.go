package line

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"
)

// A witness is a User that keeps the faults.
type witness chan Fault

func newWitness() witness { return make(witness, 100) }

func (w witness) user() User { return User{ignore, func(f Fault) { w <- f }} }

// after waits, and returns what was reported meanwhile.
func (w witness) after(wait time.Duration) (conditions []Condition) {
	time.Sleep(wait)
	synctest.Wait()
	for len(w) > 0 {
		conditions = append(conditions, (<-w).Condition)
	}
	return conditions
}

func TestAGPIOOutputIsRestored(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		chip, w := &fakeChip{}, newWitness()
		driver := startGPIO("soc", chip, ignore)
		defer must(linesOf(driver).Output(Spec{Kind: GPIO, Pin: "0", Invert: true}, w.user())).Release()
		w.after(checkInterval)
		driver.mu.Lock()
		chip.lines[0].value = 0
		driver.mu.Unlock()
		if got := w.after(time.Minute); !slices.Equal(got, []Condition{Restored}) || chip.lines[0].value != 1 {
			t.Errorf("it reported %v, and the line is at %d", got, chip.lines[0].value)
		}
	})
}

func TestADeviceThatDoesNotShowItsOutputsHasNoFault(t *testing.T) {
	for _, always := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			g := guard{write: func(Pin, bool) error { return nil }}
			g.Watch(func(faults []Fault) { t.Errorf("reading %t always: %v", always, faults) })
			for _, high := range []bool{false, true, false, true} {
				must(0, g.Drive(1, high))
				for range 2 * stuckAfter {
					time.Sleep(sampleInterval)
					must(0, g.restore(func(Pin) (bool, bool) { return always, true }))
				}
			}
		})
	}
}

func TestSerialSettingsThatMoveTheLinesAreRestored(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lines, _, n := openSerial(t, ignore)
		w := newWitness()
		defer must(lines.Output(Spec{Kind: Serial}, w.user())).Release()
		settings := must(unix.IoctlGetTermios(n.fd, unix.TCGETS))
		settings.Cflag ^= keyingFlags
		must(0, unix.IoctlSetTermios(n.fd, unix.TCSETS, settings))
		got := w.after(time.Second)
		if flags := must(unix.IoctlGetTermios(n.fd, unix.TCGETS)).Cflag & keyingFlags; flags != unix.HUPCL || len(got) != 1 {
			t.Errorf("the flags are %#x, and it reported %v", flags, got)
		}
	})
}

func TestADeviceOfAnotherKindIsNotOpened(t *testing.T) {
	_, _, err := Locate(Serial, "/dev/null")
	wantError(t, err, "it has no such leads")
}

func FuzzLockHolder(f *testing.F) {
	f.Add("1: POSIX  ADVISORY  WRITE 9 00:05:97 0 EOF\n2: FLOCK  ADVISORY  WRITE 612 00:05:97 0 EOF\n2: -> FLOCK\n")
	f.Fuzz(func(t *testing.T, locks string) {
		if _, isLocked := lockHolder(locks, "00:05:97"); isLocked && !strings.Contains(locks, "FLOCK") {
			t.Error("it found a lock that is not there")
		}
	})
}
