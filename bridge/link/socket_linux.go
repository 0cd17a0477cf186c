package link

import (
	"encoding/binary"
	"net"
	"net/netip"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// These calls cannot block, so they are made without telling Go's scheduler. Telling it wakes its monitor thread,
// which at the pace of voice costs as much CPU as the packets do.

func sendTo(fd uintptr, datagram []byte, to syscall.Sockaddr) error {
	var raw unix.RawSockaddrInet6
	size, port := uintptr(unix.SizeofSockaddrInet6), (*[2]byte)(unsafe.Pointer(&raw.Port))[:]
	switch to := to.(type) {
	case *syscall.SockaddrInet4:
		raw.Family, (*unix.RawSockaddrInet4)(unsafe.Pointer(&raw)).Addr, size = unix.AF_INET, to.Addr, unix.SizeofSockaddrInet4
		binary.BigEndian.PutUint16(port, uint16(to.Port))
	case *syscall.SockaddrInet6:
		raw.Family, raw.Addr, raw.Scope_id = unix.AF_INET6, to.Addr, to.ZoneId
		binary.BigEndian.PutUint16(port, uint16(to.Port))
	}
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, fd, uintptr(unsafe.Pointer(unsafe.SliceData(datagram))), uintptr(len(datagram)),
		0, uintptr(unsafe.Pointer(&raw)), size)
	if errno != 0 {
		return errno
	}
	return nil
}

// floodRun datagrams in a row wake the monitor after all, so that it can give other work a turn.
const floodRun = 32

type reader struct {
	buffer []byte
	from   unix.RawSockaddrInet6
	size   uint32
	length uintptr
	errno  syscall.Errno
	run    int
	zone   net.Interface
}

func newReader(conn *net.UDPConn) func([]byte) (int, netip.AddrPort, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return conn.ReadFromUDPAddrPort
	}
	r := &reader{}
	try := r.try // bound once, so that a read allocates nothing
	return func(buffer []byte) (int, netip.AddrPort, error) {
		r.buffer = buffer
		if err := raw.Read(try); err != nil {
			return 0, netip.AddrPort{}, err
		} else if r.errno != 0 {
			return 0, netip.AddrPort{}, r.errno
		}
		return int(r.length), r.sender(), nil
	}
}

func (r *reader) try(fd uintptr) (done bool) {
	if r.run++; r.run%floodRun == 0 {
		_, _, _ = unix.Syscall(unix.SYS_GETPID, 0, 0, 0)
	}
	r.size = unix.SizeofSockaddrInet6
	r.length, _, r.errno = unix.RawSyscall6(unix.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(unsafe.SliceData(r.buffer))), uintptr(len(r.buffer)),
		0, uintptr(unsafe.Pointer(&r.from)), uintptr(unsafe.Pointer(&r.size)))
	if r.errno == unix.EAGAIN {
		r.run = 0
	}
	return r.errno != unix.EAGAIN
}

func (r *reader) sender() netip.AddrPort {
	port := binary.BigEndian.Uint16((*[2]byte)(unsafe.Pointer(&r.from.Port))[:])
	if r.from.Family == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(&r.from)).Addr), port)
	}
	if index := int(r.from.Scope_id); index != r.zone.Index {
		r.zone = net.Interface{Index: index}
		if device, err := net.InterfaceByIndex(index); err == nil {
			r.zone = *device
		}
	}
	return netip.AddrPortFrom(netip.AddrFrom16(r.from.Addr).WithZone(r.zone.Name), port)
}
