//go:build linux

package bench

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	maxDatagram  = 1500
	socketBuffer = 1 << 20
	inboxSize    = 32
)

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// A socket is UDP over IPv4. It is kept from Go's poller, so that the server never pays for waking its reader.
type socket struct {
	fd   int
	addr netip.AddrPort
}

func sockaddr(a netip.AddrPort) *unix.SockaddrInet4 {
	return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
}

func openSocket(local netip.AddrPort) (*socket, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if errors.Is(err, unix.EMFILE) {
		err = fmt.Errorf("%w; raise the limit on open files", err)
	}
	if err != nil {
		return nil, err
	}
	s := &socket{fd: fd, addr: local}
	if err := errors.Join(unix.Bind(fd, sockaddr(local)), unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, socketBuffer)); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

// stampArrivals has the kernel note when each datagram arrives.
func (s *socket) stampArrivals() error {
	return unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1)
}

// Send implements link.Sender. What cannot be sent shows as loss.
func (s *socket) Send(datagram []byte, to netip.AddrPort) {
	_ = unix.Sendto(s.fd, datagram, unix.MSG_DONTWAIT, sockaddr(to))
}

func (s *socket) close() { _ = unix.Close(s.fd) } // nothing is buffered

// message is the kernel's mmsghdr.
type message struct {
	header unix.Msghdr
	length uint32
}

// An inbox is room for reading many datagrams at once.
type inbox struct {
	messages [inboxSize]message
	vectors  [inboxSize]unix.Iovec
	data     [inboxSize][maxDatagram]byte
	stamps   [inboxSize]struct {
		header unix.Cmsghdr
		time   unix.Timespec
	}
	used int
}

func newInbox() *inbox {
	in := &inbox{used: inboxSize}
	for i := range in.messages {
		header := &in.messages[i].header
		in.vectors[i].Base, header.Iov, header.Control = &in.data[i][0], &in.vectors[i], (*byte)(unsafe.Pointer(&in.stamps[i]))
		in.vectors[i].SetLen(maxDatagram)
		header.SetIovlen(1)
	}
	return in
}

// drain hands over what is waiting in the socket, with the times at which it arrived.
func (in *inbox) drain(s *socket, handle func(datagram []byte, arrived time.Time)) {
	for {
		for i := range in.used {
			in.messages[i].header.SetControllen(int(unsafe.Sizeof(in.stamps[i])))
		}
		count, _, errno := unix.Syscall6(unix.SYS_RECVMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&in.messages)), inboxSize, unix.MSG_DONTWAIT, 0, 0)
		if in.used = int(count); errno != 0 {
			in.used = 0
		}
		for i := range in.used {
			handle(in.data[i][:in.messages[i].length], time.Unix(in.stamps[i].time.Unix()))
		}
		if in.used < inboxSize {
			return
		}
	}
}

// A mailing sends one datagram to many addresses with sendmmsg.
type mailing struct {
	datagram unix.Iovec
	messages []message
}

func newMailing(to []netip.AddrPort) *mailing {
	m := &mailing{messages: make([]message, len(to))}
	for i, address := range to {
		raw := &unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: address.Addr().As4()}
		binary.BigEndian.PutUint16((*[2]byte)(unsafe.Pointer(&raw.Port))[:], address.Port())
		header := &m.messages[i].header
		header.Name, header.Namelen, header.Iov = (*byte)(unsafe.Pointer(raw)), unix.SizeofSockaddrInet4, &m.datagram
		header.SetIovlen(1)
	}
	return m
}

func (m *mailing) send(s *socket, datagram []byte) {
	m.datagram.Base = unsafe.SliceData(datagram)
	m.datagram.SetLen(len(datagram))
	_, _, _ = unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(unsafe.SliceData(m.messages))),
		uintptr(len(m.messages)), unix.MSG_DONTWAIT, 0, 0) // a failure shows as loss
}
