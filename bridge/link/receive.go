package link

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"
)

// Serve starts the goroutine that hands datagrams of up to limit bytes to handle.
func (p *Port) Serve(limit int, handle Handler) {
	in := intake{p, limit, handle}
	if p.conn == nil {
		p.reader.Go(func() { in.receiveSingly(p.socket.ReadFromUDPAddrPort) })
		return
	}
	p.reader.Go(in.receive)
}

// Backlog tells the port's handler for how long datagrams have been waiting for it without a break. It is zero on
// other systems than Linux.
func (p *Port) Backlog(now time.Time) time.Duration {
	if p.behindSince.IsZero() {
		return 0
	}
	return now.Sub(p.behindSince)
}

// An intake is where a port's datagrams go.
type intake struct {
	port   *Port
	limit  int
	handle Handler
}

// receiveSingly returns when the port is closed.
func (in intake) receiveSingly(read func([]byte) (int, netip.AddrPort, error)) {
	for buffer := make([]byte, in.limit+1); ; {
		switch n, from, err := read(buffer); {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			in.fail(from, time.Now()) // Windows reports an earlier send's ICMP error, or a truncated datagram, here
		default:
			in.take(buffer[:n], from, time.Now())
		}
	}
}

func (in intake) take(datagram []byte, from netip.AddrPort, now time.Time) {
	if monitor := in.port.monitor; len(datagram) <= in.limit {
		in.handle(datagram, unmapped(from), now)
	} else if monitor.Count(Long, now) {
		monitor.Report(Long, unmapped(from), fmt.Sprintf("more than %d bytes", in.limit))
	}
}

func (in intake) fail(from netip.AddrPort, now time.Time) {
	in.port.monitor.Drop(Malformed, from, "the system could not deliver a datagram", now)
}
