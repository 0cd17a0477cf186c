//go:build unix

package conformance

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"github.com/roipd/roipd/lmr"
)

var errNoRoute = errors.New("no route to host")

// A conn is one end of a TCP connection. Each write crosses as one piece, which the cases treat as a datagram.
type conn struct {
	net.Conn // nil: a link that calls another method must teach it to the suite
	side     *side
	other    *conn
	inbox    chan datagram
	piece    datagram
	read     int // of piece
	closed   chan struct{}
	closing  sync.Once
}

// connect is the Connect of a far end. The other side serves the connection on its first port.
func (s *side) connect(context.Context) (net.Conn, error) {
	s.other.receiving.Lock()
	defer s.other.receiving.Unlock()
	server, isListening := s.other.module.(lmr.ConnServer)
	if !isListening || s.pair.isCut.Load() {
		return nil, errNoRoute
	}
	ours, theirs := s.newConn(), s.other.newConn()
	ours.other, theirs.other = theirs, ours
	go func() {
		server.ServeConn(0, theirs)
		_ = theirs.Close() // it cannot fail
	}()
	return ours, nil
}

func (s *side) newConn() *conn {
	c := &conn{side: s, inbox: make(chan datagram, inboxSize), closed: make(chan struct{})}
	s.conn.Store(c)
	return c
}

func (c *conn) RemoteAddr() net.Addr           { return net.TCPAddrFromAddrPort(c.side.other.addr) }
func (*conn) SetWriteDeadline(time.Time) error { return nil } // a write never waits

func (c *conn) Read(buffer []byte) (int, error) {
	if c.read == c.piece.size {
		select {
		case <-c.closed:
			return 0, io.EOF
		case <-c.side.pair.Context().Done():
			return 0, io.EOF
		case c.piece = <-c.inbox:
			c.read = 0
		}
	}
	size := copy(buffer, c.piece.data[c.read:c.piece.size])
	c.read += size
	return size, nil
}

// Write finds out that the other end has closed, as it would from a host that has crashed and come back.
func (c *conn) Write(data []byte) (int, error) {
	s := c.side
	s.sending.Lock()
	defer s.sending.Unlock()
	if s.intercept != nil && s.intercept(data) || s.pair.isCut.Load() {
		return len(data), nil
	}
	select {
	case <-c.other.closed:
		return 0, io.ErrClosedPipe
	default:
		c.other.post(data)
		return len(data), nil
	}
}

func (c *conn) post(data []byte) {
	var d datagram
	d.size = copy(d.data[:], data)
	select {
	case c.inbox <- d:
	default:
		c.side.pair.Error("more was written at once than the network holds")
	}
}

// Close does not tell the other end.
func (c *conn) Close() error {
	c.closing.Do(func() { close(c.closed) })
	return nil
}
