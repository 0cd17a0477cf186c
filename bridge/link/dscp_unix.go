//go:build linux || darwin || freebsd

package link

import (
	"encoding/binary"
	"errors"
	"net"

	"golang.org/x/sys/unix"
)

func askForTrafficClass(conn *net.UDPConn) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var err4, err6 error
	err = raw.Control(func(fd uintptr) {
		err4 = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_RECVTOS, 1)
		err6 = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_RECVTCLASS, 1)
	})
	if err4 != nil && err6 != nil { // a socket of one version refuses the other's
		return errors.Join(err4, err6)
	}
	return err
}

func trafficClassIn(control []byte) uint8 {
	for len(control) >= unix.CmsgLen(0) {
		header, data, rest, err := unix.ParseOneSocketControlMessage(control)
		switch {
		case err != nil:
			return 0
		case header.Level == unix.IPPROTO_IP && (header.Type == unix.IP_TOS || header.Type == unix.IP_RECVTOS) && len(data) > 0:
			return data[0]
		case header.Level == unix.IPPROTO_IPV6 && header.Type == unix.IPV6_TCLASS && len(data) >= 4:
			return uint8(binary.NativeEndian.Uint32(data))
		}
		control = rest
	}
	return 0
}
