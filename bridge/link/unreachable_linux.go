package link

import (
	"errors"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// queueErrors has the kernel keep the socket's ICMP errors. The socket may take both kinds of address.
func (p *Port) queueErrors() {
	if raw, err := p.conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { // without them a dead peer is found by its keepalives
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_RECVERR, 1)
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_RECVERR, 1)
		})
	}
}

// resends bounds the tries for one datagram while errors keep arriving.
const resends = 16

// resend follows a failed send on a port that queues errors. The kernel fails the next call on such a socket with each
// error that arrives, whoever that call is for.
func (p *Port) resend(datagram []byte, to netip.AddrPort, err error) error {
	for try := 0; try < resends && isFromICMP(err); try++ {
		p.hasErrors.Store(true)
		err = p.writer.write(datagram, p.callers.source(to), to)
	}
	if errors.Is(err, unix.ENOBUFS) {
		return nil // a full queue on the interface, which other sockets are not told of either
	}
	return err
}

func isFromICMP(err error) bool {
	errno, _ := errors.AsType[unix.Errno](err)
	switch errno {
	case unix.EMSGSIZE, unix.EPROTO, unix.EOPNOTSUPP:
		return true
	}
	return meansUnreachable(errno)
}

func meansUnreachable(errno unix.Errno) bool {
	switch errno {
	case unix.ECONNREFUSED, unix.EHOSTUNREACH, unix.ENETUNREACH, unix.EHOSTDOWN, unix.ENONET, unix.ENOPROTOOPT, unix.EACCES:
		return true
	}
	return false
}

// An errorBox takes one entry of a socket's error queue.
type errorBox struct {
	header  unix.Msghdr
	vector  unix.Iovec
	to      unix.RawSockaddrInet6
	quoted  [quotedBytes]byte
	control struct {
		header   unix.Cmsghdr
		cause    unix.SockExtendedErr
		offender unix.RawSockaddrInet6
	}
}

// readErrors reports whether more may be waiting.
func (r *reader) readErrors(fd uintptr) bool {
	r.port.hasErrors.Store(false)
	box := &r.errors
	box.vector.Base, box.header.Iov = &box.quoted[0], &box.vector
	box.vector.SetLen(len(box.quoted))
	box.header.SetIovlen(1)
	box.header.Name, box.header.Control = (*byte)(unsafe.Pointer(&box.to)), (*byte)(unsafe.Pointer(&box.control))
	for range inboxSize {
		box.header.Namelen, box.control.cause = unix.SizeofSockaddrInet6, unix.SockExtendedErr{}
		box.header.SetControllen(int(unsafe.Sizeof(box.control)))
		size, _, errno := unix.RawSyscall(unix.SYS_RECVMSG, fd, uintptr(unsafe.Pointer(&box.header)), unix.MSG_ERRQUEUE)
		if errno != 0 {
			return false
		}
		cause := &box.control.cause
		isICMP := cause.Origin == unix.SO_EE_ORIGIN_ICMP || cause.Origin == unix.SO_EE_ORIGIN_ICMP6
		if isICMP && meansUnreachable(unix.Errno(cause.Errno)) {
			r.port.sent.refused(box.quoted[:min(int(size), quotedBytes)], r.sender(&box.to))
		}
	}
	r.port.hasErrors.Store(true)
	return true
}
