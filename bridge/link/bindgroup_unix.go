//go:build unix

package link

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"syscall"
)

// bindGroup binds to the group's own address. The standard library would bind the wildcard address instead,
// and then receive every other group, and any unicast, on that port number.
func bindGroup(group netip.AddrPort, device *net.Interface) (*net.UDPConn, error) {
	family := syscall.AF_INET
	var address syscall.Sockaddr
	if group.Addr().Is4() {
		address = &syscall.SockaddrInet4{Addr: group.Addr().As4(), Port: int(group.Port())}
	} else {
		inet6 := &syscall.SockaddrInet6{Addr: group.Addr().As16(), Port: int(group.Port())}
		if device != nil {
			inet6.ZoneId = uint32(device.Index)
		}
		family, address = syscall.AF_INET6, inet6
	}
	fd, err := syscall.Socket(family, syscall.SOCK_DGRAM, 0)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), group.String())
	defer file.Close() //nolint:errcheck // the connection has its own copy of the descriptor
	if err := errors.Join(syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1), syscall.Bind(fd, address)); err != nil {
		return nil, err
	}
	conn, err := net.FilePacketConn(file)
	udp, _ := conn.(*net.UDPConn)
	return udp, err
}
