package link

import (
	"errors"
	"net/netip"
	"time"
)

// controlRoom holds the control messages of one datagram: a traffic class and our own address for each version of IP.
const controlRoom = 128

// ServeMarked is Serve for a handler that wants each datagram's DSCP. On a system that does not tell, it is zero.
func (p *Port) ServeMarked(limit int, handle func(datagram []byte, from netip.AddrPort, dscp uint8, now time.Time)) {
	err := errors.ErrUnsupported
	if p.conn != nil {
		err = askForTrafficClass(p.conn)
	}
	if err != nil {
		p.monitor.Log.Warn("cannot read the DSCP of arriving packets", "error", err)
		p.Serve(limit, func(datagram []byte, from netip.AddrPort, now time.Time) { handle(datagram, from, 0, now) })
		return
	}
	var dscp uint8
	control := make([]byte, controlRoom)
	read := func(buffer []byte) (int, netip.AddrPort, error) {
		n, controlSize, _, from, err := p.conn.ReadMsgUDPAddrPort(buffer, control)
		if err == nil {
			dscp = trafficClassIn(control[:controlSize]) >> 2
		}
		if err == nil && p.callers != nil {
			p.callers.note(unmapped(from), calledIn(control[:controlSize]), time.Now())
		}
		return n, from, err
	}
	in := intake{p, limit, func(datagram []byte, from netip.AddrPort, now time.Time) { handle(datagram, from, dscp, now) }}
	p.reader.Go(func() { in.receiveSingly(read) })
}
