package main

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	rts, dtr = unix.TIOCM_RTS, unix.TIOCM_DTR
	gpio3    = 1 << 2
	// hidGetInput is HIDIOCGINPUT for a report of four bytes and its number.
	hidGetInput = 3<<30 | 5<<16 | 'H'<<8 | 0x0A
)

// A workbench has fake serial adapters and CM108s for the built binary. Each is a pseudo-terminal, and seccomp hands
// the test those ioctls that a pseudo-terminal lacks.
type workbench struct {
	launch
	tb testing.TB

	mu      sync.Mutex
	devices []*fakeLeads
}

// fakeLeads is one device. Like Linux, an adapter raises RTS and DTR at every open, and with HUPCL drops them at the
// last close. A CM108 keeps its pins as they were last written.
type fakeLeads struct {
	bench           *workbench
	path            string
	isCM108         bool
	master, watcher int

	// These are under bench.mu.
	high, stuckHigh int
	everLow         int // the lines that have been low since a test cleared this
	opens, readings int
}

func newWorkbench(tb testing.TB) *workbench {
	tb.Helper()
	w := &workbench{tb: tb, launch: launch{network: newThread(), env: []string{"RUNTIME_DIRECTORY=" + tb.TempDir()}}}
	var listener int
	var err error
	w.network.do(func() {
		listener, err = trapIoctls(unix.TIOCMGET, unix.TIOCMBIS, unix.TIOCMBIC, unix.HIDIOCGRAWINFO, hidGetInput)
	})
	check(tb, err)
	stop, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		w.serve(listener, stop)
	}()
	tb.Cleanup(func() {
		close(stop)
		<-stopped
		close(w.network.jobs)
		check(tb, unix.Close(listener))
		for _, d := range w.devices {
			_, _ = unix.Close(d.master), unix.Close(d.watcher) // nothing is buffered
		}
	})
	return w
}

// trapIoctls applies to the calling thread and the processes that it starts.
func trapIoctls(requests ...uint32) (listener int, err error) {
	const load, equals, result = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, unix.BPF_JMP | unix.BPF_JEQ, unix.BPF_RET
	const numberOffset, requestOffset = 0, 24 // in seccomp_data, little-endian
	filter := []unix.SockFilter{
		{Code: load, K: numberOffset}, {Code: equals, K: unix.SYS_IOCTL, Jf: uint8(len(requests) + 1)}, {Code: load, K: requestOffset},
	}
	for i, request := range requests {
		filter = append(filter, unix.SockFilter{Code: equals, K: request, Jt: uint8(len(requests) - i)})
	}
	filter = append(filter, unix.SockFilter{Code: result, K: unix.SECCOMP_RET_ALLOW}, unix.SockFilter{Code: result, K: unix.SECCOMP_RET_USER_NOTIF})
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return 0, err
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	fd, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER, uintptr(unsafe.Pointer(&program)))
	if errno != 0 {
		return 0, fmt.Errorf("seccomp: %w", errno)
	}
	return int(fd), nil
}

// trappedCall is struct seccomp_notif.
type trappedCall struct {
	id          uint64
	pid, _      uint32
	_, _        uint32
	_           uint64
	fd, request uint64
	argument    int64
	_           [3]uint64
}

// trapAnswer is struct seccomp_notif_resp.
type trapAnswer struct {
	id, _ uint64
	errno int32
	_     uint32
}

func (w *workbench) serve(listener int, stop <-chan struct{}) {
	for {
		select {
		case <-stop:
			return
		default:
		}
		ready := []unix.PollFd{{Fd: int32(listener), Events: unix.POLLIN}}
		if _, err := unix.Poll(ready, 50); err != nil || ready[0].Revents&unix.POLLIN == 0 {
			continue
		}
		var call trappedCall
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(listener), unix.SECCOMP_IOCTL_NOTIF_RECV, uintptr(unsafe.Pointer(&call))); errno != 0 {
			continue // a signal has interrupted the caller, which calls again
		}
		answer := trapAnswer{id: call.id, errno: -int32(w.answer(call))}
		_, _, _ = unix.Syscall(unix.SYS_IOCTL, uintptr(listener), unix.SECCOMP_IOCTL_NOTIF_SEND, uintptr(unsafe.Pointer(&answer))) // likewise
	}
}

func (w *workbench) answer(call trappedCall) unix.Errno {
	w.mu.Lock()
	defer w.mu.Unlock()
	path, _ := os.Readlink(fmt.Sprintf("/proc/%d/fd/%d", call.pid, call.fd))
	memory, err := os.OpenFile(fmt.Sprintf("/proc/%d/mem", call.pid), os.O_RDWR, 0)
	if err != nil {
		return unix.EFAULT
	}
	defer memory.Close() //nolint:errcheck // nothing is buffered
	for _, d := range w.devices {
		if d.path == path {
			d.catchUp()
			return d.ioctl(uint32(call.request), memory, call.argument)
		}
	}
	return unix.ENOTTY
}

func (d *fakeLeads) ioctl(request uint32, memory *os.File, at int64) unix.Errno {
	var err error
	word := make([]byte, 4)
	switch {
	case d.isCM108 != (request == unix.HIDIOCGRAWINFO || request == hidGetInput):
		return unix.ENOTTY
	case request == unix.HIDIOCGRAWINFO:
		_, err = memory.WriteAt([]byte{3, 0, 0, 0, 0x8c, 0x0d, 0x3c, 0x01}, at)
	case request == hidGetInput:
		d.readings++
		_, err = memory.WriteAt([]byte{0, 0, byte(d.high), 0, 0}, at)
	case request == unix.TIOCMGET:
		d.readings++
		_, err = memory.WriteAt(binary.LittleEndian.AppendUint32(nil, uint32(d.high)), at)
	case request == unix.TIOCMBIS:
		_, err = memory.ReadAt(word, at)
		d.set(d.high | int(word[0]))
	default:
		_, err = memory.ReadAt(word, at)
		d.set(d.high &^ int(word[0]))
	}
	if err != nil {
		return unix.EFAULT
	}
	return 0
}

func (d *fakeLeads) set(high int) {
	d.high = high | d.stuckHigh
	d.everLow |= ^d.high
}

// catchUp takes in the opens, closes and reports since it was last called.
func (d *fakeLeads) catchUp() {
	buffer := make([]byte, 4000)
	size, _ := unix.Read(d.watcher, buffer) // it fails when there is no news
	for at := 0; at < size; at += unix.SizeofInotifyEvent {
		if binary.LittleEndian.Uint32(buffer[at+4:])&unix.IN_OPEN == 0 {
			continue
		}
		d.opens++
		if !d.isCM108 {
			d.set(rts | dtr)
		}
	}
	if d.isCM108 {
		if size, _ := unix.Read(d.master, buffer); size >= 5 {
			d.set(int(buffer[size-3] & buffer[size-2]))
		}
		return
	}
	state := []unix.PollFd{{Fd: int32(d.master)}}
	_, _ = unix.Poll(state, 0) // a failure leaves no event
	if settings, err := unix.IoctlGetTermios(d.master, unix.TCGETS); err == nil && state[0].Revents&unix.POLLHUP != 0 && settings.Cflag&unix.HUPCL != 0 {
		d.set(0)
	}
}

func (w *workbench) adapter() *fakeLeads { return w.plug(false) }
func (w *workbench) cm108() *fakeLeads   { return w.plug(true) }

func (w *workbench) plug(isCM108 bool) *fakeLeads {
	w.tb.Helper()
	d := &fakeLeads{bench: w, isCM108: isCM108}
	var err error
	d.master, err = unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	check(w.tb, err)
	check(w.tb, unix.IoctlSetPointerInt(d.master, unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetUint32(d.master, unix.TIOCGPTN)
	check(w.tb, err)
	d.path = fmt.Sprint("/dev/pts/", number)
	raw := unix.Termios{Cflag: unix.B9600 | unix.CS8 | unix.CREAD | unix.HUPCL}
	raw.Cc[unix.VMIN] = 1
	check(w.tb, unix.IoctlSetTermios(d.master, unix.TCSETS, &raw))
	d.watcher, err = unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	check(w.tb, err)
	_, err = unix.InotifyAddWatch(d.watcher, d.path, unix.IN_OPEN|unix.IN_CLOSE) // closes keep opens from being merged
	check(w.tb, err)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.devices = append(w.devices, d)
	return d
}

// alias is another name for the device, as udev makes.
func (d *fakeLeads) alias() string {
	path := filepath.Join(d.bench.tb.TempDir(), "by-id")
	check(d.bench.tb, os.Symlink(d.path, path))
	return path
}

func (d *fakeLeads) locked(do func()) {
	d.bench.mu.Lock()
	defer d.bench.mu.Unlock()
	d.catchUp()
	do()
}

func (d *fakeLeads) lines() (high int) {
	d.locked(func() { high = d.high })
	return high
}

func (d *fakeLeads) await(what string, high int) {
	d.bench.tb.Helper()
	eventually(d.bench.tb, what, func() bool { return d.lines() == high })
}

func (d *fakeLeads) want(when string, high int) {
	d.bench.tb.Helper()
	if got := d.lines(); got != high {
		d.bench.tb.Errorf("%s the lines are %#x, want %#x", when, got, high)
	}
}

func (d *fakeLeads) wantOpens(want int) {
	d.bench.tb.Helper()
	var got int
	d.locked(func() { got = d.opens })
	if got != want {
		d.bench.tb.Errorf("%s was opened %d times, want %d", d.path, got, want)
	}
}

// open does what stty and ModemManager do.
func (d *fakeLeads) open() *os.File {
	file, err := os.OpenFile(d.path, os.O_RDWR|unix.O_NOCTTY, 0)
	check(d.bench.tb, err)
	return file
}
