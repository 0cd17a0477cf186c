// Package httpport is a rack's HTTP port. It moves to another address, or to TLS, in one step or not at all, and
// shares its connections so that no host can shut the others out.
package httpport

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxHeaderBytes = 16 << 10
	readTimeout    = 10 * time.Second
	writeTimeout   = 30 * time.Second
	idleTimeout    = 2 * time.Minute
	// grace lets the requests in progress be answered when the port moves. One of them may have asked for the move.
	grace = 5 * time.Second
	// acceptPause follows a failure to accept, as when the process has no descriptor left.
	acceptPause = 100 * time.Millisecond
)

// Options are what a server needs.
type Options struct {
	Handler http.Handler
	Log     *slog.Logger
	Listen  func(netip.AddrPort) (net.Listener, error)
}

// Settings say how the port is reached. The zero Settings close it.
type Settings struct {
	Address netip.AddrPort
	// TLS is nil for plain HTTP.
	TLS *tls.Config
}

// A Server is safe for concurrent use.
type Server struct {
	options  Options
	http     *http.Server
	clients  clients
	accepted *handOff
	settings atomic.Pointer[Settings]
	serving  sync.WaitGroup

	moving    sync.Mutex
	listener  net.Listener
	accepting sync.WaitGroup
}

// New returns a server with no port.
func New(options Options) *Server {
	s := &Server{options: options, accepted: &handOff{conns: make(chan net.Conn), closed: make(chan struct{})}}
	s.clients.log, s.clients.hosts = options.Log, map[netip.Prefix]*host{}
	s.settings.Store(&Settings{})
	s.http = &http.Server{
		Handler: http.HandlerFunc(s.serve), MaxHeaderBytes: maxHeaderBytes,
		ReadTimeout: readTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout,
		ErrorLog: slog.NewLogLogger(options.Log.Handler(), slog.LevelDebug),
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			if secure, ok := conn.(*tls.Conn); ok {
				conn = secure.NetConn()
			}
			return context.WithValue(ctx, clientKey{}, conn)
		},
	}
	s.serving.Go(func() { _ = s.http.Serve(s.accepted) }) // it returns when it is closed
	return s
}

// Settings returns those in force.
func (s *Server) Settings() Settings { return *s.settings.Load() }

// Move puts the settings in force, or returns an error and leaves the old ones. Connections that were made under other
// settings are closed.
func (s *Server) Move(next Settings) error {
	s.moving.Lock()
	defer s.moving.Unlock()
	before := s.Settings()
	if next.Address != before.Address {
		listener, err := s.open(before, next.Address)
		if err != nil {
			return err
		}
		s.stopAccepting()
		defer s.startAccepting(listener)
	}
	s.settings.Store(&next)
	s.clients.retire(next)
	return nil
}

func (s *Server) open(before Settings, address netip.AddrPort) (net.Listener, error) {
	if !address.IsValid() {
		return nil, nil
	}
	listener, err := s.options.Listen(address)
	if err == nil || address.Port() != before.Address.Port() {
		return listener, err
	}
	s.stopAccepting() // the port may be taken by our own other address
	if listener, err = s.options.Listen(address); err == nil {
		return listener, nil
	}
	old, lost := s.options.Listen(before.Address)
	if lost != nil {
		s.settings.Store(&Settings{})
	}
	s.startAccepting(old)
	return nil, errors.Join(err, lost)
}

func (s *Server) startAccepting(listener net.Listener) {
	s.listener = listener
	if listener != nil {
		s.accepting.Go(func() { s.accept(listener) })
	}
}

func (s *Server) stopAccepting() {
	if s.listener != nil {
		_ = s.listener.Close() // nothing is written to a listener
		s.accepting.Wait()
		s.listener = nil
	}
}

// accept waits for neither the disk nor a client, so that every connection is taken or refused at once.
func (s *Server) accept(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			s.clients.warn("the HTTP port cannot take a connection", "error", err)
			time.Sleep(acceptPause)
			continue
		}
		settings := s.Settings()
		conn = s.clients.add(conn, settings)
		if settings.TLS != nil {
			conn = tls.Server(conn, settings.TLS)
		}
		s.accepted.conns <- conn
	}
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	c := clientOf(r)
	if !c.settings.isLike(s.Settings()) {
		panic(http.ErrAbortHandler) // as when TLS was turned on after it had connected
	}
	s.clients.setBusy(c, true)
	defer s.clients.setBusy(c, false)
	s.options.Handler.ServeHTTP(w, r)
}

func (s Settings) isLike(other Settings) bool {
	return s.Address == other.Address && (s.TLS == nil) == (other.TLS == nil)
}

// Close closes the port and every connection.
func (s *Server) Close() {
	s.moving.Lock()
	defer s.moving.Unlock()
	s.stopAccepting()
	_ = s.http.Close() // a scrape in progress is simply made again
	s.clients.closeAll()
	s.serving.Wait()
}

// handOff is the listener that package http sees. It stays the same when the port moves.
type handOff struct {
	conns   chan net.Conn
	closed  chan struct{}
	closing sync.Once
}

func (h *handOff) Accept() (net.Conn, error) {
	select {
	case conn := <-h.conns:
		return conn, nil
	case <-h.closed:
		return nil, net.ErrClosed
	}
}

func (h *handOff) Close() error {
	h.closing.Do(func() { close(h.closed) })
	return nil
}

func (h *handOff) Addr() net.Addr { return &net.TCPAddr{} }
