package line

import (
	"fmt"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// An input report holds the buttons, the GPIO levels, and two bytes of no interest.
type inputReport [4]byte

const buttonBits = 0x03

// hid is what a hidraw node does besides reading and writing.
type hid interface {
	vendor() (uint16, error)
	input() (inputReport, error)
}

type cm108 struct {
	*node
	hid hid

	mu              sync.Mutex
	driven, outputs byte // every write sets all pins
	sampling        bool
}

func startCM108(n *node, h hid) (Driver, error) {
	// Any other device would take the reports for something else.
	if vendor, err := h.vendor(); err != nil {
		return nil, err
	} else if fmt.Sprintf("%04x", vendor) != CM108Vendor {
		return nil, fmt.Errorf("its USB vendor is %04x, not C-Media", vendor)
	}
	c := &cm108{node: n, hid: h}
	_ = c.ask() // kernels before 5.11 cannot, and the buttons then count as released until they change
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
	return c, nil
}

func (c *cm108) ask() error {
	report, err := c.hid.input()
	if err == nil {
		c.note(report)
	}
	return err
}

func (c *cm108) note(report inputReport) {
	c.levels.Store(uint32(report[0]&buttonBits)<<pinVolumeUp | uint32(report[1]))
}

func (c *cm108) Drive(pin Pin, high bool) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.outputs |= 1 << pin
	if c.driven &^= 1 << pin; high {
		c.driven |= 1 << pin
	}
	_, err := c.file.Write([]byte{0, 0, c.driven, c.outputs, 0})
	return c.explain(err)
}

// Sense samples a GPIO pin, since the chip reports only changes of its buttons.
func (c *cm108) Sense(pin Pin) (func() bool, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if pin < cm108Pins && !c.sampling {
		if err := c.sample(c.ask); err != nil {
			return nil, fmt.Errorf("cm108 %s: %w; reading its GPIO pins takes Linux 5.11, so use volume-down", c.device, err)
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
