//go:build !linux

package link

import (
	"net"
	"net/netip"
)

func askForCalled(*net.UDPConn) bool { return false }

func calledIn([]byte) netip.Addr { return netip.Addr{} }

func routeSource(netip.AddrPort) netip.Addr { return netip.Addr{} }
