// Package sockets says what can stand in for the system's network. Its subpackage memory does.
package sockets

import (
	"context"
	"net"
	"net/netip"
)

// A Host is one machine's sockets.
type Host interface {
	// ListenUDP takes an address that the host does not have only if it floats.
	ListenUDP(local netip.AddrPort, floats bool) (UDP, error)
	ListenTCP(local netip.AddrPort) (net.Listener, error)
	DialTCP(ctx context.Context, local netip.Addr, to netip.AddrPort) (net.Conn, error)
	Addresses() []netip.Addr
}

// UDP is the part of net.UDPConn that a port needs. Writing never blocks.
type UDP interface {
	ReadFromUDPAddrPort(buffer []byte) (int, netip.AddrPort, error)
	WriteToUDPAddrPort(datagram []byte, to netip.AddrPort) (int, error)
	LocalAddr() net.Addr
	Close() error
}
