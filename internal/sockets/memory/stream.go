package memory

import (
	"net"
	"net/netip"
	"slices"
)

const (
	// A connection holds so many segments in each direction before a write blocks.
	window      = 256
	segmentSize = 4096
)

// A conn is one end of a TCP connection.
type conn struct {
	net.Conn
	local, remote netip.AddrPort
}

func (c conn) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(c.local) }
func (c conn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(c.remote) }

// connect returns the two ends of a connection. Unlike those of a net.Pipe, both may write before either reads.
// It breaks at the first segment for which passes is false.
func connect(passes func() bool) (net.Conn, net.Conn) {
	a, insideA := net.Pipe()
	b, insideB := net.Pipe()
	go carry(insideA, insideB, passes)
	go carry(insideB, insideA, passes)
	return a, b
}

// carry copies one direction. It closes the far end when all that the near end wrote has been read.
func carry(from, to net.Conn, passes func() bool) {
	segments := make(chan []byte, window)
	go func() {
		for segment := range segments {
			_, _ = to.Write(segment) // if the far end has closed, the other direction says so
		}
		_ = to.Close() // a pipe's Close cannot fail
	}()
	defer close(segments)
	for buffer := make([]byte, segmentSize); ; {
		size, err := from.Read(buffer)
		if err != nil {
			return
		}
		if !passes() {
			_ = from.Close() // likewise
			return
		}
		segments <- slices.Clone(buffer[:size])
	}
}
