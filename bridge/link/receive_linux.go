package link

import (
	"encoding/binary"
	"net"
	"net/netip"
	"runtime"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// inboxSize is the most datagrams of one system call.
const inboxSize = 16

// message is the kernel's mmsghdr.
type message struct {
	header unix.Msghdr
	length uint32
}

// An inbox is borrowed while datagrams are handled, so that a quiet port holds no buffer and a busy rack uses a few
// that are in the cache.
type inbox struct {
	messages [inboxSize]message
	vectors  [inboxSize]unix.Iovec
	senders  [inboxSize]unix.RawSockaddrInet6
	data     []byte
	// controls is filled only for a port that has asked for control messages.
	controls [inboxSize][controlRoom]byte
}

// inboxPools holds a *sync.Pool for each size of datagram.
var inboxPools sync.Map

func inboxesFor(size int) *sync.Pool {
	found, _ := inboxPools.LoadOrStore(size, &sync.Pool{New: func() any {
		in := &inbox{data: make([]byte, inboxSize*size)}
		for i := range in.messages {
			header := &in.messages[i].header
			in.vectors[i].Base, header.Iov = &in.data[i*size], &in.vectors[i]
			in.vectors[i].SetLen(size)
			header.SetIovlen(1)
			header.Control, header.Controllen = &in.controls[i][0], controlRoom
			header.Name, header.Namelen = (*byte)(unsafe.Pointer(&in.senders[i])), unix.SizeofSockaddrInet6
		}
		return in
	}})
	pool, _ := found.(*sync.Pool)
	return pool
}

type reader struct {
	intake
	inboxes *sync.Pool
	zone    net.Interface
	errors  errorBox
}

// receive returns when the port is closed.
func (in intake) receive() {
	raw, err := in.port.conn.SyscallConn()
	if err != nil {
		return
	}
	r := &reader{intake: in, inboxes: inboxesFor(in.limit + 1)}
	for {
		// All is read within this one call. A second would forget that more has come, and so have to look first.
		if raw.Read(r.drain) == nil || in.port.sent == nil {
			return
		}
		// Go will not wait on a socket whose last event was an error while its send buffer was full.
		if raw.Control(func(fd uintptr) { r.drain(fd) }) != nil || in.port.closing.Load() {
			return
		}
		time.Sleep(time.Millisecond)
	}
}

// unbind frees the port's address by putting an idle socket in the place of its own. The handler runs inside a read
// of the descriptor, which Go does not close until that read has returned.
func (p *Port) unbind() {
	raw, err := p.conn.SyscallConn()
	if err != nil {
		return
	}
	idle, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return // the address is then freed when the handler returns
	}
	_ = raw.Control(func(fd uintptr) { _ = unix.Dup3(idle, int(fd), unix.O_CLOEXEC) })
	_ = unix.Close(idle)
}

// drain reports whether the port is closing.
func (r *reader) drain(fd uintptr) bool {
	for !r.port.closing.Load() {
		hasMore := r.readBatch(fd)
		if r.port.hasErrors.Load() {
			hasMore = r.readErrors(fd) || hasMore
		}
		if !hasMore {
			r.port.behindSince = time.Time{}
			return false
		} else if r.port.behindSince.IsZero() {
			r.port.behindSince = time.Now()
		}
		// A flood must not keep the core. This call wakes Go's monitor thread, which sees to timers and other ports.
		_, _, _ = unix.Syscall(unix.SYS_GETPID, 0, 0, 0)
		runtime.Gosched()
	}
	return true
}

// readBatch reports whether more may be waiting.
func (r *reader) readBatch(fd uintptr) bool {
	in, _ := r.inboxes.Get().(*inbox)
	defer r.inboxes.Put(in)
	count, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&in.messages)), inboxSize, 0, 0, 0)
	if errno != 0 {
		if r.port.sent != nil && (errno == unix.EAGAIN || isFromICMP(errno)) {
			r.port.hasErrors.Store(true) // with no datagram, that is what woke us
		} else if errno != unix.EAGAIN {
			r.fail(netip.AddrPort{}, time.Now())
		}
		return errno != unix.EAGAIN
	}
	size := r.limit + 1
	for i := range int(count) {
		m := &in.messages[i]
		from, now := r.sender(&in.senders[i]), time.Now()
		if callers := r.port.callers; callers != nil {
			callers.note(unmapped(from), calledIn(in.controls[i][:m.header.Controllen]), now)
		}
		m.header.Namelen, m.header.Controllen = unix.SizeofSockaddrInet6, controlRoom
		r.take(in.data[i*size:][:m.length:size], from, now)
	}
	return count == inboxSize
}

func (r *reader) sender(from *unix.RawSockaddrInet6) netip.AddrPort {
	port := binary.BigEndian.Uint16((*[2]byte)(unsafe.Pointer(&from.Port))[:])
	if from.Family == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(from)).Addr), port)
	}
	if index := int(from.Scope_id); index != r.zone.Index {
		r.zone = net.Interface{Index: index}
		if device, err := net.InterfaceByIndex(index); err == nil {
			r.zone = *device
		}
	}
	return netip.AddrPortFrom(netip.AddrFrom16(from.Addr).WithZone(r.zone.Name), port)
}
