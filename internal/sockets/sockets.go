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

// A Refusable is a UDP socket that learns when the network refuses one of its datagrams, as by ICMP.
type Refusable interface {
	// OnRefusal must come before the first read. Reading then calls handle with each such datagram.
	OnRefusal(handle func(datagram []byte, to netip.AddrPort))
}

type hostKey struct{}

// WithHost returns a context in which commands and API clients use the host's sockets.
func WithHost(ctx context.Context, host Host) context.Context {
	return context.WithValue(ctx, hostKey{}, host)
}

// HostOf returns the host of WithHost, or nil for the system's.
func HostOf(ctx context.Context) Host {
	host, _ := ctx.Value(hostKey{}).(Host)
	return host
}

// Dialer returns the DialContext of an http.Transport on a host. It is nil if the host is.
func Dialer(host Host) func(ctx context.Context, network, address string) (net.Conn, error) {
	if host == nil {
		return nil
	}
	return func(ctx context.Context, _, address string) (net.Conn, error) {
		to, err := netip.ParseAddrPort(address)
		if err != nil {
			return nil, err
		}
		return host.DialTCP(ctx, netip.Addr{}, to)
	}
}
