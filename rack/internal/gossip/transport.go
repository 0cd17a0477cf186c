package gossip

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/roipd/roipd/bridge/link"
)

const (
	// Streams are counted for each other rack, and for all other hosts together, so that no stranger can keep a rack out.
	maxStreams = 64
	maxPackets = 256
	// acceptRetry keeps a lack of descriptors from becoming a busy loop.
	acceptRetry = 100 * time.Millisecond
)

// transport lets memberlist share its UDP port with the trunk, so that a firewall needs one number.
type transport struct {
	address, advertised netip.AddrPort
	port                link.Sender
	network             link.Network
	listener            net.Listener
	packets             chan *memberlist.Packet
	streams             chan net.Conn
	ctx                 context.Context
	cancel              context.CancelFunc
	accepting           sync.WaitGroup
	isPeer              func(netip.Addr) bool
	refuse              func(reason link.Reason, from netip.AddrPort, detail string, now time.Time)

	mu   sync.Mutex
	open map[netip.Addr]int // by peer, and under the zero address for strangers
}

func newTransport(options Options, isPeer func(netip.Addr) bool) (*transport, error) {
	listener, err := options.Network.ListenTCP(options.Address)
	if err != nil {
		return nil, err
	}
	t := &transport{
		address: options.Address, advertised: cmp.Or(options.Advertise, options.Address),
		port: options.Port, network: options.Network, refuse: options.Refuse, listener: listener, isPeer: isPeer, open: map[netip.Addr]int{},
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
		if conn = t.admit(conn); conn == nil {
			continue
		}
		select {
		case t.streams <- conn:
		case <-t.ctx.Done():
			_ = conn.Close() // nothing was said on it
		}
	}
}

// admit closes a stream that is past its host's limit, and returns nil.
func (t *transport) admit(conn net.Conn) net.Conn {
	from, _ := netip.ParseAddrPort(conn.RemoteAddr().String()) // without an address it is a stranger's
	host := from.Addr().Unmap()
	if !t.isPeer(host) {
		host = netip.Addr{}
	}
	count := func(change int) int {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.open[host] += change
		return t.open[host]
	}
	counted := &stream{conn, sync.OnceFunc(func() { count(-1) })}
	if count(1) > maxStreams {
		_ = counted.Close() // nothing was said on it
		t.refuse(link.Limit, from, "too many connections to the cluster port at once", time.Now())
		return nil
	}
	return counted
}

type stream struct {
	net.Conn
	closed func()
}

func (s *stream) Close() error {
	s.closed()
	return s.Conn.Close()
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
	return t.advertised.Addr().AsSlice(), int(t.advertised.Port()), nil
}

func (t *transport) WriteTo(datagram []byte, address string) (time.Time, error) {
	to, err := netip.ParseAddrPort(address)
	if err == nil {
		t.port.Send(datagram, to)
	}
	return time.Now(), err
}

func (t *transport) DialTimeout(address string, timeout time.Duration) (net.Conn, error) {
	to, err := netip.ParseAddrPort(address)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(t.ctx, timeout)
	defer cancel()
	conn, err := t.network.DialTCP(ctx, t.address.Addr(), to)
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
