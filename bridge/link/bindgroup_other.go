//go:build !unix

package link

import (
	"net"
	"net/netip"
)

func bindGroup(group netip.AddrPort, _ *net.Interface) (*net.UDPConn, error) {
	return net.ListenUDP("udp", net.UDPAddrFromAddrPort(group))
}
