package line

import (
	"errors"
	"fmt"
	"path/filepath"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"
)

// A fakeModem has the lines that a pseudo-terminal lacks.
type fakeModem struct {
	bits      atomic.Int32
	unplugged atomic.Bool
}

func (m *fakeModem) set(bits int, high bool) error {
	if high {
		m.bits.Or(int32(bits))
	} else {
		m.bits.And(^int32(bits))
	}
	return nil
}

func (m *fakeModem) get() (int, error) {
	if m.unplugged.Load() {
		return 0, unix.EIO
	}
	return int(m.bits.Load()), nil
}

// newTerminal returns the path of a pseudo-terminal.
func newTerminal(t *testing.T) string {
	master := must(unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY, 0))
	t.Cleanup(func() { _ = unix.Close(master) })
	must(0, unix.IoctlSetPointerInt(master, unix.TIOCSPTLCK, 0))
	return fmt.Sprint("/dev/pts/", must(unix.IoctlGetInt(master, unix.TIOCGPTN)))
}

// openSerial starts with RTS and DTR high, as the kernel leaves them.
func openSerial(t *testing.T, fail func(error)) (*Lines, *fakeModem, *node) {
	modem := &fakeModem{}
	modem.bits.Store(unix.TIOCM_RTS | unix.TIOCM_DTR)
	n := newNode(Serial, "tty", must(unix.Open(newTerminal(t), unix.O_RDWR|unix.O_NOCTTY, 0)), fail)
	return linesOf(must(startSerial(n, modem, 0))), modem, n
}

func TestSerialPTTIsIdleFromTheStartAndStaysSoAtClose(t *testing.T) {
	for _, c := range []struct {
		spec        Spec
		idle, keyed int32
	}{
		{Spec{Kind: Serial}, 0, unix.TIOCM_RTS},
		{Spec{Kind: Serial, Pin: "dtr"}, 0, unix.TIOCM_DTR},
		{Spec{Kind: Serial, Invert: true}, unix.TIOCM_RTS, 0},
	} {
		lines, modem, n := openSerial(t, ignore)
		ptt := must(lines.Output(c.spec, nobody))
		idle := modem.bits.Load()
		if must(0, ptt.Set(true)); idle != c.idle || modem.bits.Load() != c.keyed {
			t.Errorf("%+v: the lines are %#x when idle and %#x when keyed", c.spec, idle, modem.bits.Load())
		}
		if dropsAtClose := must(unix.IoctlGetTermios(n.fd, unix.TCGETS)).Cflag&unix.HUPCL != 0; dropsAtClose == c.spec.Invert {
			t.Errorf("%+v: HUPCL is %t", c.spec, dropsAtClose)
		}
		ptt.Release()
	}
}

func TestSerialCORAndUnplugging(t *testing.T) {
	for name, bit := range map[string]int32{"": unix.TIOCM_CTS, "dcd": unix.TIOCM_CAR, "dsr": unix.TIOCM_DSR} {
		synctest.Test(t, func(t *testing.T) {
			lost := make(chan error, 1)
			lines, modem, _ := openSerial(t, func(err error) { lost <- err })
			isActive, release, err := lines.Input(Spec{Kind: Serial, Pin: name}, nobody)
			must(0, err)
			defer release()
			before := isActive()
			modem.bits.Or(bit)
			if time.Sleep(sampleInterval + time.Millisecond); before || !isActive() {
				t.Errorf("pin %q went from %t to %t", name, before, isActive())
			}
			modem.unplugged.Store(true)
			wantError(t, <-lost, "serial tty: input/output error; plug it in")
		})
	}
}

func TestTheWrongKindOfNodeIsRefused(t *testing.T) {
	terminal, missing := newTerminal(t), filepath.Join(t.TempDir(), "none")
	for spec, want := range map[Spec]string{
		{Kind: Serial, Device: terminal}:        "serial " + terminal + ": inappropriate ioctl for device; it has no such leads",
		{Kind: CM108, Device: terminal}:         "it has no such leads",
		{Kind: Serial, Device: missing}:         "none: no such file or directory; plug it in",
		{Kind: CM108, Device: "usb:nowhere"}:    "usb:nowhere is not plugged in",
		{Kind: GPIO, Device: missing, Pin: "1"}: "gpio " + missing,
	} {
		_, err := new(Lines).Output(spec, nobody)
		wantError(t, err, want)
	}
	held := must(unix.Open(terminal, unix.O_RDWR|unix.O_NOCTTY, 0))
	defer unix.Close(held) //nolint:errcheck // never written
	must(0, unix.Flock(held, unix.LOCK_EX))
	_, err := new(Lines).Output(Spec{Kind: Serial, Device: terminal}, nobody)
	wantError(t, err, "stop the program that is using it")
}

type fakeHID struct {
	id     uint16
	report inputReport
	err    error
}

func (h fakeHID) vendor() (uint16, error)     { return h.id, nil }
func (h fakeHID) input() (inputReport, error) { return h.report, h.err }

// openFob returns the far end of a socket that keeps reports apart, as hidraw does.
func openFob(t *testing.T, h fakeHID, fail func(error)) (driver Driver, fob int, err error) {
	pair := must(unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_NONBLOCK, 0))
	n := newNode(CM108, "fob", pair[0], fail)
	t.Cleanup(func() { _ = unix.Close(pair[1]) })
	if driver, err = startCM108(n, h); err != nil {
		n.Close()
	}
	return driver, pair[1], err
}

// The simulated clock keeps the periodic write out of the way.
func TestCM108Reports(t *testing.T) { synctest.Test(t, testCM108Reports) }

func testCM108Reports(t *testing.T) {
	driver, fob, err := openFob(t, fakeHID{id: 0x0d8c}, ignore)
	lines := linesOf(must(driver, err))
	expect := func(want string) {
		t.Helper()
		report := make([]byte, 16)
		if got := fmt.Sprintf("% X", report[:must(unix.Read(fob, report))]); got != want {
			t.Errorf("it wrote %s, want %s", got, want)
		}
	}
	ptt := must(lines.Output(Spec{Kind: CM108}, nobody))
	defer ptt.Release()
	expect("00 00 00 04 00")
	must(0, ptt.Set(true))
	expect("00 00 04 04 00")
	defer must(lines.Output(Spec{Kind: CM108, Pin: "gpio1", Invert: true}, nobody)).Release()
	expect("00 00 05 05 00")
	must(0, ptt.Set(false))
	expect("00 00 01 05 00")
	must(0, driver.(*cm108).refresh())
	expect("00 00 01 05 00")
}

func TestCM108CORAndUnplugging(t *testing.T) {
	lost := make(chan error, 2)
	driver, fob, err := openFob(t, fakeHID{id: 0x0d8c, report: inputReport{0x02, 0x04}}, func(err error) { lost <- err })
	defer must(driver, err).Close()
	down, up := must(driver.Sense(pinVolumeDown)), must(driver.Sense(pinVolumeUp))
	if !down() || up() {
		t.Error("the first state was not asked for")
	}
	must(unix.Write(fob, []byte{0x01, 0x04, 0, 0}))
	must(0, unix.Shutdown(fob, unix.SHUT_WR))
	if wantError(t, <-lost, "cm108 fob: EOF; plug it in"); down() || !up() {
		t.Error("the report was not followed")
	}
	if !must(driver.Sense(2))() || must(driver.Sense(3))() {
		t.Error("GPIO3 is not the one that is high")
	}
}

func TestCM108Refusals(t *testing.T) {
	_, _, err := openFob(t, fakeHID{id: 0x046d}, ignore)
	wantError(t, err, "its USB vendor is 046d")
	driver, _, err := openFob(t, fakeHID{id: 0x0d8c, err: unix.EINVAL}, ignore)
	defer must(driver, err).Close()
	_, err = driver.Sense(2)
	wantError(t, err, "takes Linux 5.11, so use volume-down")
}

type fakeLine struct {
	value  int
	closed bool
	edge   func(bool)
}

func (l *fakeLine) Value() (int, error)      { return l.value, nil }
func (l *fakeLine) SetValue(value int) error { l.value = value; return nil }
func (l *fakeLine) Close() error             { l.closed = true; return nil }

type fakeChip struct {
	lines     [2]fakeLine
	unplugged atomic.Bool
}

func (c *fakeChip) output(offset, value int) (gpioLine, error) {
	if offset >= len(c.lines) {
		return nil, unix.EBUSY
	}
	c.lines[offset].value = value
	return &c.lines[offset], nil
}

func (c *fakeChip) input(offset int, changed func(bool)) (gpioLine, error) {
	c.lines[offset].edge = changed
	return &c.lines[offset], nil
}

func (c *fakeChip) check() error {
	if c.unplugged.Load() {
		return errors.New("no such device")
	}
	return nil
}

func (*fakeChip) Close() error { return nil }

func TestGPIOLeadsAndUnplugging(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		chip, lost := &fakeChip{lines: [2]fakeLine{1: {value: 1}}}, make(chan error, 1)
		lines := linesOf(startGPIO("soc", chip, func(err error) { lost <- err }))
		ptt := must(lines.Output(Spec{Kind: GPIO, Pin: "0", Invert: true}, nobody))
		idle := chip.lines[0].value
		if must(0, ptt.Set(true)); idle != 1 || chip.lines[0].value != 0 {
			t.Error("PTT is not active low")
		}
		isActive, release, err := lines.Input(Spec{Kind: GPIO, Pin: "1", Invert: true}, nobody)
		before := must(isActive, err)()
		if chip.lines[1].edge(false); before || !isActive() {
			t.Error("COR is not active low")
		}
		_, err = lines.Output(Spec{Kind: GPIO, Pin: "2"}, nobody)
		wantError(t, err, "gpio soc line 2: device or resource busy; stop the program")
		chip.unplugged.Store(true)
		wantError(t, <-lost, "gpio soc: no such device; plug it in")
		ptt.Release()
		if release(); !chip.lines[0].closed || !chip.lines[1].closed {
			t.Error("a line is still held")
		}
	})
}
