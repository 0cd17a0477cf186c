//go:build unix && !linux

package link

import "syscall"

func sendTo(fd uintptr, datagram []byte, to syscall.Sockaddr) error {
	return syscall.Sendto(int(fd), datagram, 0, to)
}
