//go:build !linux

package link

func (in intake) receive() { in.receiveSingly(in.port.conn.ReadFromUDPAddrPort) }

type batch struct{}

func (*writer) writeMany([]byte, []*Remote) int { return 0 }
