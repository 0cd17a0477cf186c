package gossip

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"
	"golang.org/x/net/netutil"

	"github.com/roipd/roipd/bridge/link"
)

const (
	maxStreams = 64
	maxPackets = 256
	// acceptRetry keeps a lack of descriptors from becoming a busy loop.
	acceptRetry = 100 * time.Millisecond
)

// transport lets memberlist share its UDP port with the trunk, so that a firewall needs one number.
type transport struct {
	address   netip.AddrPort
	port      link.Sender
	listener  net.Listener
	packets   chan *memberlist.Packet
	streams   chan net.Conn
	ctx       context.Context
	cancel    context.CancelFunc
	accepting sync.WaitGroup
}

func newTransport(address netip.AddrPort, port link.Sender) (*transport, error) {
	listener, err := net.Listen("tcp", address.String())
	if err != nil {
		return nil, err
	}
	t := &transport{
		address: address, port: port, listener: netutil.LimitListener(listener, maxStreams),
		packets: make(chan *memberlist.Packet, maxPackets), streams: make(chan net.Conn),
	}
	t.ctx, t.cancel = context.WithCancel(context.Background())
	t.accepting.Go(t.accept)
	return t, nil
}

func (t *transport) accept() {
	for {
		conn, err := t.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			time.Sleep(acceptRetry)
			continue
		}
		select {
		case t.streams <- conn:
		case <-t.ctx.Done():
			_ = conn.Close() // nothing was said on it
		}
	}
}

func (t *transport) receive(datagram []byte, from netip.AddrPort, now time.Time) {
	if len(datagram) == 0 {
		return
	}
	select {
	case t.packets <- &memberlist.Packet{Buf: slices.Clone(datagram), From: net.UDPAddrFromAddrPort(from), Timestamp: now}:
	default: // gossip is repeated, and the trunk must not wait
	}
}

func (t *transport) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	return t.address.Addr().AsSlice(), int(t.address.Port()), nil
}

func (t *transport) WriteTo(datagram []byte, address string) (time.Time, error) {
	to, err := netip.ParseAddrPort(address)
	if err == nil {
		t.port.Send(datagram, to)
	}
	return time.Now(), err
}

func (t *transport) DialTimeout(address string, timeout time.Duration) (net.Conn, error) {
	dialer := net.Dialer{Timeout: timeout, LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(t.address.Addr(), 0))}
	conn, err := dialer.DialContext(t.ctx, "tcp", address)
	if err == nil {
		err = conn.SetDeadline(time.Now().Add(timeout)) // memberlist sets none on a message
	}
	return conn, err
}

func (t *transport) PacketCh() <-chan *memberlist.Packet { return t.packets }
func (t *transport) StreamCh() <-chan net.Conn           { return t.streams }

func (t *transport) Shutdown() error {
	t.cancel()
	defer t.accepting.Wait()
	return t.listener.Close()
}
