package sip

import (
	"context"
	"crypto/tls"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/sockets"
)

// farewell is how long a server that closes waits for the answers to its BYEs.
const farewell = time.Second

// A Server is a rack's SIP ports, and the calls and registrations on them.
type Server struct {
	options  Options
	settings atomic.Pointer[Settings]
	network  network
	parser   *sip.Parser
	hosts    hosts
	nonces   nonces
	answers  answers

	udp       port // nil without Listen
	listeners []net.Listener
	// life ends when the server starts to close, and wired when it has taken its leave.
	life, wired  context.Context
	stop, unplug context.CancelFunc
	// working counts what may yet send requests, and reading what reads sockets.
	working, reading sync.WaitGroup

	mu           sync.Mutex
	calls        map[dialogID]*call
	bindings     map[string][]*binding // by caller
	transactions map[string]awaited
	connections  map[*connection]bool
	keepers      map[*Keeper]bool
}

// port is a link.Port, or a test's.
type port interface {
	link.Sender
	Addr() netip.AddrPort
	CalledAt(far netip.AddrPort) netip.Addr
	Serve(limit int, handle link.Handler)
	Close()
}

// network is what a server needs from the system, so that tests can do without one.
type network struct {
	listenUDP func(local netip.AddrPort, monitor *link.Monitor) (port, error)
	listenTCP func(network, address string) (net.Listener, error)
	dialTCP   func(ctx context.Context, local netip.Addr, to netip.AddrPort) (net.Conn, error)
	lookup    func(local netip.Addr) link.Lookup
}

func networkOf(n link.Network) network {
	return network{
		listenUDP: func(local netip.AddrPort, monitor *link.Monitor) (port, error) {
			p, err := n.Listen(local, monitor)
			if err != nil {
				return nil, err
			}
			return p, nil
		},
		listenTCP: func(kind, address string) (net.Listener, error) {
			if n.Host == nil {
				return net.Listen(kind, address) // kind keeps 0.0.0.0 from taking IPv6 too
			}
			return n.ListenTCP(netip.MustParseAddrPort(address))
		},
		dialTCP: n.DialTCP,
		lookup:  link.SystemLookup,
	}
}

// Open opens the server's ports.
func Open(options Options, settings Settings) (*Server, error) {
	return open(options, settings, networkOf(options.Network))
}

func open(options Options, settings Settings, n network) (*Server, error) {
	s := &Server{
		options: options, network: n, parser: sip.NewParser(),
		calls: map[dialogID]*call{}, bindings: map[string][]*binding{}, transactions: map[string]awaited{},
		connections: map[*connection]bool{}, keepers: map[*Keeper]bool{},
	}
	s.parser.MaxMessageLength = maxMessage
	s.life, s.stop = context.WithCancel(context.Background())
	s.wired, s.unplug = context.WithCancel(context.Background())
	s.Configure(settings)
	if err := s.listen(); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Server) listen() (err error) {
	if s.options.Listen.IsValid() {
		if s.udp, err = s.network.listenUDP(s.options.Listen, s.options.Monitor); err != nil {
			return err
		}
		s.udp.Serve(maxMessage, s.receiveDatagram)
	}
	for transport, address := range map[Transport]netip.AddrPort{TCP: s.options.Listen, TLS: s.options.ListenTLS} {
		if !address.IsValid() {
			continue
		}
		kind := "tcp"
		if address.Addr().Is4() {
			kind = "tcp4"
		}
		listener, err := s.network.listenTCP(kind, address.String())
		if err != nil {
			return err
		}
		if transport == TLS {
			listener = tls.NewListener(listener, s.options.TLS)
		}
		s.listeners = append(s.listeners, listener)
		s.reading.Go(func() { s.accept(listener, transport) })
	}
	return nil
}

// Configure changes the settings.
func (s *Server) Configure(settings Settings) { s.settings.Store(&settings) }

// work runs a job that Close waits for, unless the server is closing.
func (s *Server) work(job func()) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.life.Err() != nil {
		return false
	}
	s.working.Go(job)
	return true
}

// Close hangs up, ends the registrations with PBXs, and closes the ports.
func (s *Server) Close() {
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	patience := time.AfterFunc(farewell, s.unplug)
	s.working.Wait()
	patience.Stop()
	s.unplug()
	for _, listener := range s.listeners {
		_ = listener.Close() // nothing is buffered
	}
	if s.udp != nil {
		s.udp.Close()
	}
	s.reading.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, all := range slices.Collect(maps.Values(s.bindings)) {
		for _, b := range all {
			b.release()
		}
	}
}

// local is the server's port for a transport.
func (s *Server) local(transport Transport) netip.AddrPort {
	if transport == TLS && s.options.ListenTLS.IsValid() || !s.options.Listen.IsValid() {
		return s.options.ListenTLS
	}
	return s.options.Listen
}

// advertised is the address at which the far end of a flow finds us.
func (s *Server) advertised(f flow) netip.AddrPort {
	host := s.settings.Load().Public
	if !host.IsValid() {
		host = s.nearEnd(f)
	}
	return netip.AddrPortFrom(host.WithZone(""), s.local(f.transport).Port())
}

// nearEnd is the host's own address on a flow.
func (s *Server) nearEnd(f flow) netip.Addr {
	host := s.local(f.transport).Addr()
	switch {
	case !host.IsUnspecified():
		return host
	case f.conn != nil:
		return addressOf(f.conn.socket.LocalAddr()).Addr()
	}
	if called := s.udp.CalledAt(f.far); called.IsValid() {
		return called
	}
	return sockets.Source(host, f.far)
}

// mediaHost is where a call's ports are opened: at the address in its SDP, so that voice leaves from there too. There is
// no telling which address a public one leads to, and a link-local one may lack its zone.
func (s *Server) mediaHost(f flow, settings *Settings) netip.Addr {
	if near := s.nearEnd(f); !settings.Public.IsValid() && !near.IsLinkLocalUnicast() {
		return near
	}
	return s.local(f.transport).Addr()
}

func addressOf(address net.Addr) netip.AddrPort {
	parsed, _ := netip.ParseAddrPort(address.String()) // it is of a TCP or UDP socket
	return netip.AddrPortFrom(parsed.Addr().Unmap(), parsed.Port())
}
