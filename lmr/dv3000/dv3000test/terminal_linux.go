package dv3000test

import (
	"fmt"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// PlugIn serves the chip on a pseudo-terminal that appears at path, and returns what unplugs it.
func (c *Chip) PlugIn(t testing.TB, path string) (unplug func()) {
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
	go c.ServeSerial(master)
	unplug = func() { _, _, _ = os.Remove(path), master.Close(), slave.Close() }
	t.Cleanup(unplug)
	return unplug
}
