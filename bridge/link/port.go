package link

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/roipd/roipd/internal/sockets"
)

// expeditedForwarding is DSCP EF (RFC 3246) in its place in the traffic class byte.
const expeditedForwarding = 46 << 2

// receiveBuffer is asked of the kernel, which caps it at net.core.rmem_max.
const receiveBuffer = 4 << 20

// A Sender sends datagrams. Send never blocks, does not keep the slice, and counts its own failures.
type Sender interface {
	Send(datagram []byte, to netip.AddrPort)
}

// A Handler takes a datagram that arrived at now. It must not keep the slice.
type Handler func(datagram []byte, from netip.AddrPort, now time.Time)

// A Port is a UDP socket that marks what it sends as voice.
type Port struct {
	writer writer
	socket sockets.UDP
	// conn is the same socket if it is the system's, and otherwise nil.
	conn    *net.UDPConn
	monitor *Monitor
	reader  sync.WaitGroup
	closing atomic.Bool
	// sent is nil unless the port watches for ICMP errors. hasErrors means that some may be waiting to be read.
	sent      *sentLog
	hasErrors atomic.Bool
	// callers is nil unless the port has every address and a number by which it can be called.
	callers *callers
	// behindSince is when the reader began to find more datagrams waiting after each read. Only the reader uses it.
	behindSince time.Time
}

// Listen opens a port. Port number zero picks a free one. On Linux, any other at the unspecified address answers each
// far end from the address at which that called.
func Listen(local netip.AddrPort, monitor *Monitor) (*Port, error) {
	return listen(net.ListenConfig{}, local, monitor)
}

// ListenFloating opens a port on an address that the host need not have yet. Only Linux can do that.
func ListenFloating(local netip.AddrPort, monitor *Monitor) (*Port, error) {
	return listen(net.ListenConfig{Control: bindFreely}, local, monitor)
}

func listen(config net.ListenConfig, local netip.AddrPort, monitor *Monitor) (*Port, error) {
	network := "udp"
	if local.Addr().Is4() {
		network = "udp4"
	}
	conn, err := config.ListenPacket(context.Background(), network, net.UDPAddrFromAddrPort(local).String())
	if err != nil {
		return nil, err
	}
	udp, _ := conn.(*net.UDPConn)
	p, err := newPort(udp, monitor)
	if err == nil && p.Addr().Addr().IsUnspecified() && local.Port() != 0 && askForCalled(udp) {
		p.callers = newCallers()
	}
	return p, err
}

func newPort(conn *net.UDPConn, monitor *Monitor) (*Port, error) {
	p := &Port{socket: conn, conn: conn, monitor: monitor}
	// Some systems refuse these; voice flows without them.
	_ = conn.SetReadBuffer(receiveBuffer)
	_ = ipv4.NewConn(conn).SetTOS(expeditedForwarding)
	_ = ipv6.NewConn(conn).SetTrafficClass(expeditedForwarding)
	if err := p.writer.open(conn, p.Addr().Addr().Is4()); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return p, nil
}

// Addr is the address that the port is bound to.
func (p *Port) Addr() netip.AddrPort {
	local, _ := p.socket.LocalAddr().(*net.UDPAddr)
	return unmapped(local.AddrPort())
}

// Send implements Sender.
func (p *Port) Send(datagram []byte, to netip.AddrPort) {
	if p.sent != nil {
		p.sent.note(datagram, to)
	}
	err := errNoAddress
	switch {
	case !to.IsValid():
	case p.conn != nil:
		err = p.writer.write(datagram, p.callers.source(to), to)
		if err != nil && p.sent != nil {
			err = p.resend(datagram, to, err)
		}
	default:
		_, err = p.socket.WriteToUDPAddrPort(datagram, to)
	}
	if err != nil && p.monitor.Count(SendFailed, time.Now()) {
		p.monitor.Report(SendFailed, to, err.Error())
	}
}

// SendAll sends one datagram to every remote, with few system calls if the sender is a Port.
func SendAll(sender Sender, datagram []byte, remotes []*Remote) {
	port, isPort := sender.(*Port)
	for len(remotes) > 0 {
		sent := 0
		if isPort && port.sent == nil && len(remotes) > 1 {
			sent = port.writer.writeMany(datagram, remotes, port.callers)
		}
		if sent == 0 {
			sender.Send(datagram, remotes[0].Addr()) // which counts and explains a failure
		}
		remotes = remotes[max(sent, 1):]
	}
}

var errNoAddress = errors.New("the name has not been resolved yet")

// Close closes the socket and returns when the handler has. The address is free even while the handler hangs.
// It may be called twice.
func (p *Port) Close() {
	p.closing.Store(true)
	if p.conn != nil {
		p.writer.shut()
		p.unbind()
	}
	_ = p.socket.Close() // nothing is buffered, so nothing can be lost
	p.reader.Wait()
}
