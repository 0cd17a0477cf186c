//go:build unix && !linux

package link

import (
	"net/netip"
	"syscall"
)

func sendTo(fd uintptr, datagram []byte, to syscall.Sockaddr) error {
	return syscall.Sendto(int(fd), datagram, 0, to)
}

func sendFrom(fd uintptr, datagram []byte, _ netip.Addr, to syscall.Sockaddr) error {
	return sendTo(fd, datagram, to)
}
