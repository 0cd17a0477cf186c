//go:build !unix

package link

import (
	"net"
	"net/netip"
)

type writer struct{ conn *net.UDPConn }

func (w *writer) open(conn *net.UDPConn, _ bool) error {
	w.conn = conn
	return nil
}

func (*writer) shut() {}

func (w *writer) write(datagram []byte, _ netip.Addr, to netip.AddrPort) error {
	_, err := w.conn.WriteToUDPAddrPort(datagram, to)
	return err
}
