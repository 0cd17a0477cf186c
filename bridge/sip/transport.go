package sip

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/roipd/roipd/bridge/link"
)

// A flow is the way to a far end. All that is sent to a caller goes back the way that its requests came, whatever
// addresses are in them: that passes NATs, and nobody can have the rack send to a third party.
type flow struct {
	transport Transport
	far       netip.AddrPort
	conn      *connection // nil for UDP
	// named has every address of the name that we called over UDP, since it may answer from any.
	named []netip.Addr
}

// hosts are the addresses from which the far end may send.
func (f flow) hosts() []netip.Addr {
	if f.named != nil {
		return f.named
	}
	return []netip.Addr{f.far.Addr()}
}

func (f flow) hasHost(host netip.Addr) bool { return slices.Contains(f.hosts(), host) }

var errClosed = errors.New("the connection is closed")

// send never waits.
func (s *Server) send(f flow, message []byte) error {
	if f.conn == nil {
		s.udp.Send(message, f.far)
		return nil
	}
	if f.conn.life.Err() != nil {
		return errClosed
	}
	select {
	case f.conn.queue <- message:
		return nil
	default:
		s.options.Monitor.Drop(link.Limit, f.far, "a SIP connection does not take what it is sent", time.Now())
		f.conn.close()
		return errClosed
	}
}

func (s *Server) receiveDatagram(datagram []byte, from netip.AddrPort, now time.Time) {
	if len(bytes.Trim(datagram, "\r\n\x00 ")) == 0 || !s.allows(from, now) { // a keep-alive, or too many
		return
	}
	message, err := safely(func() (sip.Message, error) { return s.parser.ParseSIP(datagram) })
	if err != nil {
		s.options.Monitor.Drop(link.Malformed, from, "not a SIP message", now)
		return
	}
	s.receive(message, flow{transport: UDP, far: from}, now)
}

var errUnparsable = errors.New("the parser failed")

// safely keeps a fault in a parser that strangers can reach from ending the rack.
func safely[T any](parse func() (T, error)) (parsed T, err error) {
	defer func() {
		if recover() != nil {
			err = errUnparsable
		}
	}()
	return parse()
}

// A connection is TCP or TLS, made by either side.
type connection struct {
	flow
	socket  net.Conn
	source  netip.Prefix
	opened  time.Time
	queue   chan []byte
	life    context.Context
	close   context.CancelFunc
	trusted atomic.Bool
	// hasCall is set again and again by each call that came on it, and keeps it open while it is idle.
	hasCall atomic.Bool
}

func (s *Server) accept(listener net.Listener, transport Transport) {
	for {
		socket, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil { // out of files, most likely
			s.options.Monitor.Drop(link.Limit, netip.AddrPort{}, "a SIP connection could not be accepted", time.Now())
			time.Sleep(100 * time.Millisecond)
			continue
		}
		far := addressOf(socket.RemoteAddr())
		if !s.allows(far, time.Now()) {
			_ = socket.Close()
			continue
		}
		s.adopt(socket, transport, s.options.Directory.Peer(far.Addr()) != nil)
	}
}

// adopt starts to read and write. The connection has ended already if there is no room for it.
func (s *Server) adopt(socket net.Conn, transport Transport, isTrusted bool) *connection {
	c := &connection{socket: socket, opened: time.Now(), queue: make(chan []byte, maxQueued)}
	c.flow = flow{transport: transport, far: addressOf(socket.RemoteAddr()), conn: c}
	c.life, c.close = context.WithCancel(s.wired)
	c.source = sourceOf(c.far.Addr())
	c.trusted.Store(isTrusted)
	if !s.makeRoom(c) {
		s.options.Monitor.Drop(link.Limit, c.far, "too many SIP connections", c.opened)
		c.close()
		_ = socket.Close()
		return c
	}
	// Closing the socket is what ends a read or a write.
	context.AfterFunc(c.life, func() { _ = socket.Close() })
	s.reading.Go(c.write)
	s.reading.Go(func() {
		s.read(c)
		c.close()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.connections, c)
	})
	return c
}

// makeRoom closes the oldest of too many strangers, and not the newest, so that idle ones cannot keep a phone out.
func (s *Server) makeRoom(c *connection) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	var ofHost int
	var strangers, neighbours crowd
	for other := range s.connections {
		isNear := other.source == c.source
		if isNear {
			ofHost++
		}
		if other.trusted.Load() {
			continue
		}
		if strangers.add(other); isNear {
			neighbours.add(other)
		}
	}
	var evicted *connection
	switch {
	case len(s.connections) >= maxConnections, ofHost >= maxPerHost:
		return false
	case c.trusted.Load():
	case neighbours.count >= maxStrangersPerHost:
		evicted = neighbours.oldest
	case strangers.count >= maxStrangers:
		evicted = strangers.oldest
	}
	if evicted != nil {
		s.options.Monitor.Drop(link.Limit, evicted.far, "too many SIP connections have not logged in", c.opened)
		evicted.close()
		delete(s.connections, evicted)
	}
	s.connections[c] = true
	return true
}

type crowd struct {
	count  int
	oldest *connection
}

func (all *crowd) add(c *connection) {
	if all.count++; all.oldest == nil || c.opened.Before(all.oldest.opened) {
		all.oldest = c
	}
}

func (c *connection) write() {
	defer c.close()
	for {
		select {
		case <-c.life.Done():
			return
		case message := <-c.queue:
			_ = c.socket.SetWriteDeadline(time.Now().Add(slowest)) // the write reports a closed socket
			if _, err := c.socket.Write(message); err != nil {
				return
			}
		}
	}
}

// deadline takes the time at which an unfinished message began, if there is one.
func (c *connection) deadline(begun time.Time) time.Time {
	switch {
	case !c.trusted.Load():
		return c.opened.Add(slowest)
	case !begun.IsZero():
		return begun.Add(slowest)
	default:
		return time.Now().Add(idlest)
	}
}

func (s *Server) read(c *connection) {
	stream := s.parser.NewSIPStream()
	defer stream.Close()
	buffer := make([]byte, 2048)
	var begun time.Time
	for {
		_ = c.socket.SetReadDeadline(c.deadline(begun)) // the read reports a closed socket
		n, err := c.socket.Read(buffer)
		now := time.Now()
		switch {
		case !errors.Is(err, os.ErrDeadlineExceeded):
		case begun.IsZero() && c.hasCall.Swap(false):
			continue
		case !begun.IsZero() || !c.trusted.Load():
			s.options.Monitor.Drop(link.Limit, c.far, "a SIP connection was too slow to log in, or to finish a message", now)
		}
		if _, _ = stream.Write(buffer[:n]); err != nil || !s.drain(c, stream, &begun, now) {
			return
		}
	}
}

// drain handles the messages that are whole, and reports whether the connection may go on.
func (s *Server) drain(c *connection, stream *sip.ParserStream, begun *time.Time, now time.Time) bool {
	for waiting := stream.Buffer(); waiting.Len() > 0; {
		if begun.IsZero() {
			if !s.allows(c.far, now) {
				return false
			}
			if blank := waiting.Len() - len(bytes.TrimLeft(waiting.Bytes(), "\r\n")); blank > 0 {
				if waiting.Next(blank); blank >= len("\r\n\r\n") {
					_ = s.send(c.flow, []byte("\r\n")) // the pong of RFC 5626; a failure ends the next read
				}
				continue
			}
			*begun = now
		}
		message, err := safely(func() (sip.Message, error) {
			message, _, err := stream.ParseNext()
			return message, err
		})
		switch {
		case errors.Is(err, io.ErrUnexpectedEOF):
			return true
		case errors.Is(err, sip.ErrMessageTooLarge):
			s.options.Monitor.Drop(link.Long, c.far, "a SIP message of more than 16 KiB", now)
			return false
		case err != nil:
			s.options.Monitor.Drop(link.Malformed, c.far, "not a SIP message", now)
			return false
		}
		*begun = time.Time{}
		s.receive(message, c.flow, now)
	}
	return true
}
