package sockets

import (
	"net"
	"net/netip"
)

// Source returns the address from which a port on local sends to a far end. If local is unspecified it asks the
// system's routes, which sends nothing, and it returns local if there is no route.
func Source(local netip.Addr, to netip.AddrPort) netip.Addr {
	if !local.IsUnspecified() {
		return local
	}
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to))
	if err != nil {
		return local
	}
	source, _ := netip.ParseAddrPort(conn.LocalAddr().String()) // it is of a UDP socket
	_ = conn.Close()
	return source.Addr().Unmap()
}
