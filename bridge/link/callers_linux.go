package link

import (
	"net"
	"net/netip"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// askForCalled reports whether the kernel will tell where each datagram was sent. An IPv6 socket takes both kinds.
func askForCalled(conn *net.UDPConn) (isTold bool) {
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { // it fails only on a closed socket
			err4 := unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_PKTINFO, 1)
			err6 := unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1)
			isTold = err4 == nil || err6 == nil
		})
	}
	return isTold
}

// calledIn finds our own address in the control messages of a datagram. IPv4's is right for a broadcast too.
func calledIn(control []byte) (called netip.Addr) {
	for len(control) >= unix.SizeofCmsghdr {
		header := (*unix.Cmsghdr)(unsafe.Pointer(&control[0]))
		size := int(header.Len) - unix.CmsgLen(0)
		if size < 0 || unix.CmsgLen(size) > len(control) {
			break
		}
		switch data := control[unix.CmsgLen(0):]; {
		case header.Level == unix.IPPROTO_IP && header.Type == unix.IP_PKTINFO && size >= unix.SizeofInet4Pktinfo:
			return netip.AddrFrom4((*unix.Inet4Pktinfo)(unsafe.Pointer(&data[0])).Spec_dst)
		case header.Level == unix.IPPROTO_IPV6 && header.Type == unix.IPV6_PKTINFO && size >= unix.SizeofInet6Pktinfo:
			called = netip.AddrFrom16((*unix.Inet6Pktinfo)(unsafe.Pointer(&data[0])).Addr).Unmap()
		}
		control = control[min(unix.CmsgSpace(size), len(control)):]
	}
	return called
}

// A sourceOption is the control message that chooses a datagram's source address.
type sourceOption struct {
	header unix.Cmsghdr
	info   unix.Inet6Pktinfo // or the shorter one of IPv4
}

// set returns the size of the message: zero, which leaves the choice to the system, if source is not valid.
func (o *sourceOption) set(source netip.Addr) int {
	size := unix.SizeofInet6Pktinfo
	switch {
	case !source.IsValid():
		return 0
	case source.Is4():
		o.header.Level, o.header.Type, size = unix.IPPROTO_IP, unix.IP_PKTINFO, unix.SizeofInet4Pktinfo
		*(*unix.Inet4Pktinfo)(unsafe.Pointer(&o.info)) = unix.Inet4Pktinfo{Spec_dst: source.As4()}
	default:
		o.header.Level, o.header.Type = unix.IPPROTO_IPV6, unix.IPV6_PKTINFO
		o.info = unix.Inet6Pktinfo{Addr: source.As16()}
	}
	o.header.SetLen(unix.CmsgLen(size))
	return unix.CmsgSpace(size)
}

// sendFrom falls back on the system's choice if the source will not do, as when the host has lost that address.
func sendFrom(fd uintptr, datagram []byte, source netip.Addr, to syscall.Sockaddr) error {
	var address unix.RawSockaddrInet6
	var option sourceOption
	vector := unix.Iovec{Base: unsafe.SliceData(datagram)}
	vector.SetLen(len(datagram))
	header := unix.Msghdr{Name: (*byte)(unsafe.Pointer(&address)), Namelen: rawAddress(&address, to), Iov: &vector, Iovlen: 1}
	header.Control = (*byte)(unsafe.Pointer(&option))
	header.SetControllen(option.set(source))
	switch _, _, errno := unix.RawSyscall(unix.SYS_SENDMSG, fd, uintptr(unsafe.Pointer(&header)), 0); errno {
	case 0:
		return nil
	case unix.EINVAL, unix.ENETUNREACH, unix.EADDRNOTAVAIL:
		return sendTo(fd, datagram, to)
	default:
		return errno
	}
}

// routeSource is the address from which the system would send, if it tells. Connecting a UDP socket sends nothing.
func routeSource(to netip.AddrPort) netip.Addr {
	var address unix.RawSockaddrInet6
	size := rawAddress(&address, &syscall.SockaddrInet6{Addr: to.Addr().As16(), Port: int(to.Port())})
	if to.Addr().Is4() {
		size = rawAddress(&address, &syscall.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())})
	}
	fd, err := unix.Socket(int(address.Family), unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return netip.Addr{}
	}
	_, _, errno := unix.RawSyscall(unix.SYS_CONNECT, uintptr(fd), uintptr(unsafe.Pointer(&address)), uintptr(size))
	if errno == 0 {
		_, _, errno = unix.RawSyscall(unix.SYS_GETSOCKNAME, uintptr(fd), uintptr(unsafe.Pointer(&address)), uintptr(unsafe.Pointer(&size)))
	}
	_ = unix.Close(fd)
	switch {
	case errno != 0:
		return netip.Addr{}
	case to.Addr().Is4():
		return netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(&address)).Addr)
	}
	return netip.AddrFrom16(address.Addr)
}
