package line

import (
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// sampleInterval is how often leads are read on a device that cannot say when they change.
const sampleInterval = 20 * time.Millisecond

// openNode opens a serial port or a CM108, unless another process holds it.
func openNode(kind Kind, device, path string, idleHigh levels, fail func(error)) (Driver, error) {
	if err := checkUnlocked(path); err != nil {
		return nil, explain(kind, device, err)
	}
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_NONBLOCK|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, explain(kind, device, err)
	}
	n := newNode(kind, device, fd, fail)
	var driver Driver
	if err = n.explain(unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB)); err == nil {
		if kind == Serial {
			driver, err = startSerial(n, modemIoctls{n}, idleHigh)
		} else {
			driver, err = startCM108(n, hidIoctls{n})
		}
	}
	if err != nil {
		n.Close()
		return nil, err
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

// sample calls read now, and then at intervals until it fails or the node is closed. read explains its errors.
func (n *node) sample(interval time.Duration, read func() error) error {
	if err := read(); err != nil {
		return err
	}
	n.samplers.Go(func() { n.fail(repeat(interval, n.closed, read)) })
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
	return func() bool { return levels(n.levels.Load()).isHigh(pin) }
}

func (n *node) Close() {
	close(n.closed)
	n.samplers.Wait()
	_ = n.file.Close() // nothing is buffered
	n.readers.Wait()
}
