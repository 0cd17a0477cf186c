package line

import (
	"errors"
	"fmt"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// An input report holds the buttons, the GPIO levels, and two bytes of no interest.
type inputReport [4]byte

const buttonBits = 0x03

// refreshInterval is how often the outputs are read back and written again.
const refreshInterval = 500 * time.Millisecond

// hid is what a hidraw node does besides reading and writing.
type hid interface {
	vendor() (uint16, error)
	input() (inputReport, error)
}

type cm108 struct {
	*node
	guard
	hid        hid
	isReadable bool

	// These are under guard.mu.
	driven, directions byte // every write sets all pins
	sampling           bool
}

func startCM108(n *node, h hid) (Driver, error) {
	// Any other device would take the reports for something else.
	if vendor, err := h.vendor(); err != nil {
		return nil, n.explain(err)
	} else if fmt.Sprintf("%04x", vendor) != CM108Vendor {
		return nil, n.explain(fmt.Errorf("its USB vendor is %04x, not C-Media", vendor))
	}
	c := &cm108{node: n, hid: h}
	c.guard = guard{kind: CM108, device: n.device, write: c.set}
	c.isReadable = c.ask() == nil // kernels before 5.11 cannot, and the buttons then count as released until they change
	n.readers.Go(func() {
		var report inputReport
		for {
			if _, err := n.file.Read(report[:]); err != nil {
				n.fail(n.explain(err))
				return
			}
			c.note(report)
		}
	})
	return c, n.sample(refreshInterval, c.refresh)
}

func (c *cm108) ask() error {
	report, err := c.hid.input()
	if err == nil {
		c.note(report)
	}
	return c.explain(err)
}

func (c *cm108) note(report inputReport) {
	c.levels.Store(uint32(report[0]&buttonBits)<<pinVolumeUp | uint32(report[1]))
}

func (c *cm108) set(pin Pin, high bool) error {
	c.directions |= 1 << pin
	c.driven &^= 1 << pin
	if high {
		c.driven |= 1 << pin
	}
	return c.send()
}

func (c *cm108) send() error {
	_, err := c.file.Write([]byte{0, 0, c.driven, c.directions, 0})
	return c.explain(err)
}

// refresh writes the outputs whatever they read as, since a chip need not show them in its input report.
func (c *cm108) refresh() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.directions == 0 {
		return nil
	}
	if c.isReadable {
		if report, unread := c.hid.input(); unread == nil { // the write tells whether the device is lost
			if err := c.restore(levels(report[1]).read); err != nil {
				return err
			}
		}
	}
	return c.send()
}

// Sense samples a GPIO pin, since the chip reports only changes of its buttons.
func (c *cm108) Sense(pin Pin) (func() bool, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if pin < cm108Pins && !c.sampling {
		if err := c.sample(sampleInterval, c.ask); err != nil {
			return nil, fmt.Errorf("cm108 %s: %w; reading its GPIO pins takes Linux 5.11, so use volume-down", c.node.device, errors.Unwrap(err))
		}
		c.sampling = true
	}
	return c.reader(pin), nil
}

type hidIoctls struct{ *node }

func (h hidIoctls) vendor() (uint16, error) {
	info, err := unix.IoctlHIDGetRawInfo(h.fd)
	if err != nil {
		return 0, err
	}
	return uint16(info.Vendor), nil
}

func (h hidIoctls) input() (inputReport, error) {
	var buffer [1 + len(inputReport{})]byte                           // the report's number comes first
	const getInput = 3<<30 | uintptr(len(buffer))<<16 | 'H'<<8 | 0x0A // HIDIOCGINPUT
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(h.fd), getInput, uintptr(unsafe.Pointer(&buffer))); errno != 0 {
		return inputReport{}, errno
	}
	return inputReport(buffer[1:]), nil
}
