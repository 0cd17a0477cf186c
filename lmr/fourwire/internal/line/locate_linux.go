package line

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/roipd/roipd/lmr/fourwire/internal/usb"
)

// Locate finds the device that has the name now. It opens no serial port or CM108.
func Locate(kind Kind, device string) (path string, node Node, err error) {
	switch path = device; {
	case kind == GPIO:
		path, err = chipPath(device, Chips())
	case usb.IsIdentity(device):
		path, err = usb.System.Find(map[Kind]usb.Class{Serial: usb.TTY, CM108: usb.HID}[kind], device)
		path = "/dev/" + path
	}
	if err != nil {
		return "", 0, err
	}
	var stat unix.Stat_t
	if err := unix.Stat(path, &stat); err != nil {
		return "", 0, explain(kind, device, err)
	}
	node = Node(stat.Rdev)
	if stat.Mode&unix.S_IFMT != unix.S_IFCHR || node.isOtherThan(kind) {
		return "", 0, explain(kind, device, unix.ENOTTY)
	}
	return path, node, nil
}

// isOtherThan spares devices that act on being opened, such as a watchdog. It is false if sysfs does not know the node.
func (n Node) isOtherThan(kind Kind) bool {
	subsystem, err := os.Readlink(fmt.Sprintf("%s/dev/char/%d:%d/subsystem", usb.System, unix.Major(uint64(n)), unix.Minor(uint64(n))))
	return err == nil && filepath.Base(subsystem) != map[Kind]string{Serial: "tty", CM108: "hidraw", GPIO: "gpio"}[kind]
}

// checkUnlocked looks for another's lock on a device without opening it. Trying for the lock would take an open,
// which on a serial port keys the other's radio.
func checkUnlocked(path string) error {
	var stat unix.Stat_t
	if err := unix.Stat(path, &stat); err != nil {
		return err
	}
	locks, _ := os.ReadFile("/proc/locks")                                                                    // without it, the lock is found after the open
	file := fmt.Sprintf("%02x:%02x:%d", unix.Major(uint64(stat.Dev)), unix.Minor(uint64(stat.Dev)), stat.Ino) //nolint:unconvert // 32 bits on MIPS
	if process, isLocked := lockHolder(string(locks), file); isLocked {
		return heldError{process}
	}
	return nil
}

// lockHolder reads lines such as "1: FLOCK  ADVISORY  WRITE 612 00:05:97 0 EOF".
func lockHolder(locks, file string) (process int, isLocked bool) {
	for line := range strings.Lines(locks) {
		if fields := strings.Fields(line); len(fields) > 5 && fields[1] == "FLOCK" && fields[5] == file {
			process, _ = strconv.Atoi(fields[4]) // it only goes into a message
			return process, true
		}
	}
	return 0, false
}

type heldError struct{ process int }

func (e heldError) Error() string { return fmt.Sprintf("process %d holds it", e.process) }
func (heldError) Unwrap() error   { return unix.EBUSY }
