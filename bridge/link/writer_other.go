//go:build !unix

package link

import (
	"net"
	"net/netip"
)

type writer struct{ conn *net.UDPConn }

func newWriter(conn *net.UDPConn, _ bool) (*writer, error) { return &writer{conn}, nil }

func (w *writer) write(datagram []byte, to netip.AddrPort) error {
	_, err := w.conn.WriteToUDPAddrPort(datagram, to)
	return err
}
