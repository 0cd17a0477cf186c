package link

import (
	"encoding/binary"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// These calls cannot block, so they are made without telling Go's scheduler. Telling it wakes its monitor thread,
// which at the pace of voice costs as much CPU as the packets do.

// rawAddress fills in either kind of address, and returns its size.
func rawAddress(raw *unix.RawSockaddrInet6, to syscall.Sockaddr) uint32 {
	port := (*[2]byte)(unsafe.Pointer(&raw.Port))[:]
	if to, isIPv4 := to.(*syscall.SockaddrInet4); isIPv4 {
		raw.Family, (*unix.RawSockaddrInet4)(unsafe.Pointer(raw)).Addr = unix.AF_INET, to.Addr
		binary.BigEndian.PutUint16(port, uint16(to.Port))
		return unix.SizeofSockaddrInet4
	}
	to6, _ := to.(*syscall.SockaddrInet6)
	raw.Family, raw.Addr, raw.Scope_id = unix.AF_INET6, to6.Addr, to6.ZoneId
	binary.BigEndian.PutUint16(port, uint16(to6.Port))
	return unix.SizeofSockaddrInet6
}

func sendTo(fd uintptr, datagram []byte, to syscall.Sockaddr) error {
	var raw unix.RawSockaddrInet6
	size := uintptr(rawAddress(&raw, to))
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, fd, uintptr(unsafe.Pointer(unsafe.SliceData(datagram))), uintptr(len(datagram)),
		0, uintptr(unsafe.Pointer(&raw)), size)
	if errno != 0 {
		return errno
	}
	return nil
}

// batchSize is the most destinations of one system call.
const batchSize = 64

type batch struct {
	voice     unix.Iovec
	addresses [batchSize]unix.RawSockaddrInet6
	messages  [batchSize]message
	sources   [batchSize]sourceOption
}

// writeMany sends to the first of the remotes, and returns to how many. It stops at one that fails.
func (w *writer) writeMany(datagram []byte, remotes []*Remote, callers *callers) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.isOpen {
		return 0
	} else if w.batch == nil {
		w.batch = &batch{}
	}
	b, count := w.batch, 0
	b.voice.Base = unsafe.SliceData(datagram)
	b.voice.SetLen(len(datagram))
	for ; count < min(len(remotes), batchSize) && w.aim(remotes[count].Addr()); count++ {
		header, address := &b.messages[count].header, &b.addresses[count]
		header.Name, header.Namelen, header.Iov = (*byte)(unsafe.Pointer(address)), rawAddress(address, w.to), &b.voice
		header.SetIovlen(1)
		if callers != nil {
			header.Control = (*byte)(unsafe.Pointer(&b.sources[count]))
			header.SetControllen(b.sources[count].set(callers.source(remotes[count].Addr())))
		}
	}
	sent, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, w.fd, uintptr(unsafe.Pointer(&b.messages)), uintptr(count), 0, 0, 0)
	if errno != 0 {
		return 0
	}
	return int(sent)
}
