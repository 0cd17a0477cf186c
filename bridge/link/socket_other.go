//go:build !linux

package link

import (
	"net"
	"net/netip"
)

func newReader(conn *net.UDPConn) func([]byte) (int, netip.AddrPort, error) {
	return conn.ReadFromUDPAddrPort
}

type batch struct{}

func (*writer) writeMany([]byte, []*Remote) int { return 0 }
