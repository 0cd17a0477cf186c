package main

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/roipd/roipd/internal/sockets"
)

// datagram is one that a socket received.
type datagram struct {
	at       time.Time
	from, to netip.AddrPort
	data     []byte
}

// A socket is a UDP port of the test's own, which keeps all that it receives.
type socket struct {
	tb   testing.TB
	port sockets.UDP
	// conn is the same socket if it is the system's, and otherwise nil.
	conn *net.UDPConn

	mu       sync.Mutex
	received []datagram
}

// openSocket listens on host:port of the host's network.
func openSocket(tb testing.TB, address string) *socket {
	tb.Helper()
	return (*network)(nil).openSocket(tb, address, nil)
}

// openSocket listens on host:port. handle, if set, sees each datagram as it arrives.
func (n *network) openSocket(tb testing.TB, address string, handle func(*socket, datagram)) *socket {
	tb.Helper()
	if m := machineOf(tb); m != nil {
		port, err := m.own.ListenUDP(netip.MustParseAddrPort(address), false)
		check(tb, err)
		return (&socket{tb: tb, port: port}).serve(handle)
	}
	var conn *net.UDPConn
	var err error
	n.do(func() { conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(address))) })
	check(tb, err)
	return adoptSocket(tb, conn, handle)
}

func adoptSocket(tb testing.TB, conn *net.UDPConn, handle func(*socket, datagram)) *socket {
	tb.Helper()
	check(tb, conn.SetReadBuffer(1<<20))
	return (&socket{tb: tb, port: conn, conn: conn}).serve(handle)
}

func (s *socket) serve(handle func(*socket, datagram)) *socket {
	var reader sync.WaitGroup
	reader.Go(func() {
		for buffer, local := make([]byte, 4096), s.addr(); ; {
			size, from, err := s.port.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			d := datagram{time.Now(), from, local, slices.Clone(buffer[:size])}
			if handle != nil {
				handle(s, d)
			}
			s.mu.Lock()
			s.received = append(s.received, d)
			s.mu.Unlock()
		}
	})
	s.tb.Cleanup(func() {
		_ = s.port.Close() // the test may have closed it
		reader.Wait()
	})
	return s
}

func (s *socket) addr() netip.AddrPort { return netip.MustParseAddrPort(s.port.LocalAddr().String()) }

// send may be called from any goroutine.
func (s *socket) send(to string, data []byte) {
	_, _ = s.port.WriteToUDPAddrPort(data, netip.MustParseAddrPort(to)) // the test finds out what did not arrive
}

func (s *socket) datagrams() []datagram {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clip(s.received)
}

// await waits for at least so many datagrams.
func (s *socket) await(count int) []datagram {
	s.tb.Helper()
	eventually(s.tb, fmt.Sprintf("%d datagrams on %s", count, s.addr()), func() bool { return len(s.datagrams()) >= count })
	return s.datagrams()
}

// rtpPacket is a packet and when it arrived.
type rtpPacket struct {
	rtp.Packet
	at time.Time
}

func isRTCP(data []byte) bool { return len(data) > 1 && data[1] >= 192 && data[1] <= 223 }

// packets waits for at least so many datagrams, and returns the RTP among all that have come.
func (s *socket) packets(count int) (packets []rtpPacket) {
	s.tb.Helper()
	for _, d := range s.await(count) {
		if !isRTCP(d.data) {
			packets = append(packets, rtpPacket{at: d.at})
			check(s.tb, packets[len(packets)-1].Unmarshal(d.data))
		}
	}
	return packets
}

// payloads joins the voice of packets.
func payloads(packets []rtpPacket) (voice []byte) {
	for _, p := range packets {
		voice = append(voice, p.Payload...)
	}
	return voice
}
