package line

import (
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/roipd/roipd/lmr/fourwire/internal/usb"
)

// sampleInterval is how often leads are read on a device that cannot say when they change.
const sampleInterval = 20 * time.Millisecond

func openSystem(kind Kind, device string, fail func(error)) (Driver, error) {
	if kind == GPIO {
		return openGPIO(device, fail)
	}
	path := device
	if usb.IsIdentity(device) {
		name, err := usb.System.Find(map[Kind]usb.Class{Serial: usb.TTY, CM108: usb.HID}[kind], device)
		if err != nil {
			return nil, err
		}
		path = "/dev/" + name
	}
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_NONBLOCK|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, explain(kind, device, err)
	}
	n := newNode(kind, device, fd, fail)
	var driver Driver
	if err = unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB); err == nil {
		if kind == Serial {
			driver, err = startSerial(n, modemIoctls{n})
		} else {
			driver, err = startCM108(n, hidIoctls{n})
		}
	}
	if err != nil {
		n.Close()
		return nil, n.explain(err)
	}
	return driver, nil
}

// A node is an open device file, with the levels that were last read from it.
type node struct {
	kind   Kind
	device string
	fd     int
	file   *os.File // of fd, for reads that Close can interrupt
	fail   func(error)

	levels   atomic.Uint32
	closed   chan struct{}
	samplers sync.WaitGroup
	readers  sync.WaitGroup
}

func newNode(kind Kind, device string, fd int, fail func(error)) *node {
	file := os.NewFile(uintptr(fd), device)
	return &node{kind: kind, device: device, fd: fd, file: file, fail: fail, closed: make(chan struct{})}
}

func (n *node) explain(err error) error { return explain(n.kind, n.device, err) }

// sample calls read now, and then at intervals until it fails or the node is closed.
func (n *node) sample(read func() error) error {
	if err := read(); err != nil {
		return err
	}
	n.samplers.Go(func() { n.fail(n.explain(repeat(sampleInterval, n.closed, read))) })
	return nil
}

func repeat(interval time.Duration, stop <-chan struct{}, do func() error) error {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-stop:
			return nil
		case <-ticker.C:
			if err := do(); err != nil {
				return err
			}
		}
	}
}

func (n *node) reader(pin Pin) func() bool {
	return func() bool { return n.levels.Load()>>pin&1 != 0 }
}

func (n *node) Close() {
	close(n.closed)
	n.samplers.Wait()
	_ = n.file.Close() // nothing is buffered
	n.readers.Wait()
}
