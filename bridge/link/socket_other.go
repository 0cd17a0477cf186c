//go:build !linux

package link

import "net/netip"

func (in intake) receive() { in.receiveSingly(in.port.conn.ReadFromUDPAddrPort) }

// unbind has nothing to do, since the handler runs outside the socket's read.
func (*Port) unbind() {}

type batch struct{}

func (*writer) writeMany([]byte, []*Remote, *callers) int { return 0 }

func (*Port) queueErrors() {}

func (*Port) resend(_ []byte, _ netip.AddrPort, err error) error { return err }
