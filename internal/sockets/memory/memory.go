// Package memory is a network of hosts in one process, for tests under testing/synctest. It has no delay, and loses
// only what crosses a cut. A host refuses a datagram for a port that is closed.
package memory

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"

	"github.com/roipd/roipd/internal/sockets"
)

const (
	firstFreePort = 32768
	// A socket holds so many datagrams, or connections, that have not been taken.
	backlog = 4096
)

// A Network is safe for concurrent use. The zero Network has no hosts.
type Network struct {
	mu       sync.Mutex
	hosts    []*Host
	cut      map[[2]*Host]bool
	lastPort uint16
}

// A Host implements sockets.Host. Hosts may have the same address, as programs on one machine do.
type Host struct {
	network *Network
	// Network.mu guards these.
	addresses []netip.Addr
	open      []*socket
	isOff     bool
}

// Host adds one.
func (n *Network) Host(addresses ...netip.Addr) *Host {
	n.mu.Lock()
	defer n.mu.Unlock()
	h := &Host{network: n, addresses: addresses}
	n.hosts = append(n.hosts, h)
	return h
}

// Cut stops all that passes between two hosts, or lets it pass again.
func (n *Network) Cut(a, b *Host, isCut bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.cut == nil {
		n.cut = map[[2]*Host]bool{}
	}
	n.cut[[2]*Host{a, b}], n.cut[[2]*Host{b, a}] = isCut, isCut
}

// PowerOff silences the host for good, and frees its ports for others.
func (h *Host) PowerOff() {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	h.isOff = true
}

func (h *Host) Addresses() []netip.Addr {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	return h.addresses
}

type datagram struct {
	data []byte
	from netip.AddrPort
	// isRefusal means that it is the socket's own, come back from the address that it was sent to.
	isRefusal bool
}

// A socket is for UDP if it has datagrams, and otherwise a TCP listener.
type socket struct {
	host      *Host
	local     netip.AddrPort
	datagrams chan datagram
	conns     chan net.Conn
	closed    chan struct{}
	refused   func(datagram []byte, to netip.AddrPort)
}

// find needs Network.mu to be held.
func (n *Network) find(address netip.AddrPort, isUDP bool) *socket {
	for _, h := range n.hosts {
		for _, s := range h.open {
			isThere := s.local.Addr() == address.Addr() || s.local.Addr().IsUnspecified()
			if !h.isOff && s.local.Port() == address.Port() && (s.datagrams != nil) == isUDP && isThere && slices.Contains(h.addresses, address.Addr()) {
				return s
			}
		}
	}
	return nil
}

// freePort needs Network.mu to be held. It passes over the ports that were asked for by number.
func (n *Network) freePort() uint16 {
	isOpen := func(h *Host) bool {
		return slices.ContainsFunc(h.open, func(s *socket) bool { return s.local.Port() == n.lastPort })
	}
	for {
		n.lastPort = max(n.lastPort+1, firstFreePort)
		if !slices.ContainsFunc(n.hosts, isOpen) {
			return n.lastPort
		}
	}
}

func (h *Host) bind(s *socket, floats bool) error {
	n := h.network
	n.mu.Lock()
	defer n.mu.Unlock()
	if s.local.Port() == 0 {
		s.local = netip.AddrPortFrom(s.local.Addr(), n.freePort())
	}
	covered := []netip.Addr{s.local.Addr()}
	if s.local.Addr().IsUnspecified() {
		covered = h.addresses
	} else if !floats && !slices.Contains(h.addresses, s.local.Addr()) {
		return syscall.EADDRNOTAVAIL
	}
	for _, address := range covered {
		if slices.Contains(h.addresses, address) && n.find(netip.AddrPortFrom(address, s.local.Port()), s.datagrams != nil) != nil {
			return syscall.EADDRINUSE
		}
	}
	s.host, s.closed, h.open = h, make(chan struct{}), append(h.open, s)
	return nil
}

func (h *Host) ListenUDP(local netip.AddrPort, floats bool) (sockets.UDP, error) {
	s := &socket{local: local, datagrams: make(chan datagram, backlog)}
	if err := h.bind(s, floats); err != nil {
		return nil, &net.OpError{Op: "listen", Net: "udp", Addr: net.UDPAddrFromAddrPort(local), Err: err}
	}
	return s, nil
}

func (h *Host) ListenTCP(local netip.AddrPort) (net.Listener, error) {
	s := &socket{local: local, conns: make(chan net.Conn, backlog)}
	if err := h.bind(s, false); err != nil {
		return nil, &net.OpError{Op: "listen", Net: "tcp", Addr: net.TCPAddrFromAddrPort(local), Err: err}
	}
	return s, nil
}

// reaches needs Network.mu to be held.
func (h *Host) reaches(other *Host) bool {
	return !h.isOff && !other.isOff && !h.network.cut[[2]*Host{h, other}]
}

// route returns the socket at an address if the host can reach it, and the address that it is reached from.
func (h *Host) route(from, to netip.AddrPort, isUDP bool) (*socket, netip.AddrPort) {
	n := h.network
	n.mu.Lock()
	defer n.mu.Unlock()
	if from.Port() == 0 {
		from = netip.AddrPortFrom(from.Addr(), n.freePort())
	}
	if !from.Addr().IsValid() || from.Addr().IsUnspecified() {
		from = netip.AddrPortFrom(h.addresses[0], from.Port())
	}
	if s := n.find(to, isUDP); s != nil && h.reaches(s.host) {
		return s, from
	}
	return nil, from
}

func (h *Host) DialTCP(_ context.Context, local netip.Addr, to netip.AddrPort) (net.Conn, error) {
	listener, from := h.route(netip.AddrPortFrom(local, 0), to, false)
	if listener != nil {
		ours, theirs := connect(func() bool {
			h.network.mu.Lock()
			defer h.network.mu.Unlock()
			return h.reaches(listener.host)
		})
		select {
		case listener.conns <- conn{theirs, to, from}:
			return conn{ours, from, to}, nil
		default:
			_ = ours.Close() // nobody has had it
		}
	}
	return nil, &net.OpError{Op: "dial", Net: "tcp", Addr: net.TCPAddrFromAddrPort(to), Err: syscall.ECONNREFUSED}
}

// reachesAddress reports whether a host has the address, and can be reached.
func (h *Host) reachesAddress(address netip.Addr) bool {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	hasIt := false
	for _, other := range h.network.hosts {
		if !slices.Contains(other.addresses, address) {
			continue
		}
		if !h.reaches(other) {
			return false // hosts may share an address, and the port may be this one's
		}
		hasIt = true
	}
	return hasIt
}

func (s *socket) OnRefusal(handle func(datagram []byte, to netip.AddrPort)) { s.refused = handle }

func (s *socket) WriteToUDPAddrPort(data []byte, to netip.AddrPort) (int, error) {
	if far, from := s.host.route(s.local, to, true); far != nil {
		far.post(datagram{data: slices.Clone(data), from: from})
	} else if s.refused != nil && s.host.reachesAddress(to.Addr()) {
		s.post(datagram{data: slices.Clone(data), from: to, isRefusal: true})
	}
	return len(data), nil
}

func (s *socket) post(d datagram) {
	select {
	case s.datagrams <- d:
	default:
	}
}

func (s *socket) ReadFromUDPAddrPort(buffer []byte) (int, netip.AddrPort, error) {
	for {
		select {
		case d := <-s.datagrams:
			if !d.isRefusal {
				return copy(buffer, d.data), d.from, nil
			}
			s.refused(d.data, d.from)
		case <-s.closed:
			return 0, netip.AddrPort{}, net.ErrClosed
		}
	}
}

func (s *socket) Accept() (net.Conn, error) {
	select {
	case c := <-s.conns:
		return c, nil
	case <-s.closed:
		return nil, net.ErrClosed
	}
}

func (s *socket) LocalAddr() net.Addr { return net.UDPAddrFromAddrPort(s.local) }
func (s *socket) Addr() net.Addr      { return net.TCPAddrFromAddrPort(s.local) }

func (s *socket) Close() error {
	n := s.host.network
	n.mu.Lock()
	defer n.mu.Unlock()
	i := slices.Index(s.host.open, s)
	if i < 0 {
		return net.ErrClosed
	}
	s.host.open = slices.Delete(s.host.open, i, i+1)
	close(s.closed)
	for range len(s.conns) {
		select {
		case c := <-s.conns:
			_ = c.Close() // nobody has taken it
		default:
		}
	}
	return nil
}
