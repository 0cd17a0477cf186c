package dv3000

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/roipd/roipd/lmr/dv3000/dv3000test"
)

// plugIn serves a chip on a pseudo-terminal that appears at path, and returns what unplugs it.
func plugIn(t *testing.T, chip *dv3000test.Chip, path string) (unplug func()) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK, 0)
	check(err)
	master := os.NewFile(uintptr(fd), "pty")
	check(unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetUint32(fd, unix.TIOCGPTN)
	check(err)
	name := fmt.Sprintf("/dev/pts/%d", number)
	// Reading the master fails whenever nobody has the other end open.
	slave, err := os.OpenFile(name, os.O_RDWR|unix.O_NOCTTY, 0)
	check(err)
	check(os.Symlink(name, path))
	go chip.ServeSerial(master)
	unplug = func() { _, _, _ = os.Remove(path), master.Close(), slave.Close() }
	t.Cleanup(unplug)
	return unplug
}

func TestSerialDeviceComesAndGoes(t *testing.T) {
	path := filepath.Join(t.TempDir(), "dongle")
	p, j := openReal(t, Device{Serial: path}, "plug the device in")
	unplug := plugIn(t, &dv3000test.Chip{Engine: byChip}, path)
	j.await(t, "product=AMBE3000R channels=1")
	talkBothWays(t, p)

	unplug()
	j.await(t, "check the cable")
	plugIn(t, &dv3000test.Chip{Engine: byChip, Triple: true, Parity: true}, path)
	j.await(t, "product=AMBE3003F channels=3")
	talkBothWays(t, p)
}

func TestHighDescriptorIsReportedWithoutPanic(t *testing.T) {
	path := filepath.Join(t.TempDir(), "dongle")
	plugIn(t, &dv3000test.Chip{Engine: byChip}, path)
	for range 1024 {
		file, err := os.Open(os.DevNull)
		if err != nil {
			t.Skipf("this system allows no high descriptors: %v", err)
		}
		t.Cleanup(func() { _ = file.Close() })
	}
	openReal(t, Device{Serial: path}, errDescriptor.Error())
}
