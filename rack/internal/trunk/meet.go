package trunk

import (
	"context"
	"net"
	"net/netip"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/roipd/roipd/bridge/link"
)

// A rack with no session says hello on every path, which also opens a NAT. Of two racks, the one whose name comes
// first dials when it hears that.
const (
	eagerHello, eagerTime = 50 * time.Millisecond, 3 * time.Second
	patientHello          = 500 * time.Millisecond
	meteredHello          = 2 * time.Second
	handshakeTime         = 4 * time.Second
	// Packets of the last session, or of the next, may arrive for overlapTime.
	overlapTime = 2 * time.Second
)

// meeting is the setting up of a session.
type meeting struct {
	// since is when the last session ended or began.
	since              time.Time
	greetedAt, heardAt time.Time
	isDialling         bool
}

func (m *meeting) isOn(now time.Time) bool { return m.isDialling || now.Sub(m.heardAt) < overlapTime }

func (p *Peer) isBetweenSessions(now time.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.meeting.isOn(now) || now.Sub(p.meeting.since) < overlapTime || now.Sub(p.trunk.born) < overlapTime
}

func (p *Peer) greet(now time.Time) {
	m := &p.meeting
	if m.since.IsZero() {
		m.since = now
	}
	interval := patientHello
	if now.Sub(m.since) < eagerTime {
		interval = eagerHello
	}
	if now.Sub(m.greetedAt) < interval || m.isDialling || p.isClosed {
		return
	}
	m.greetedAt = now
	packet := p.tagged(typeHello, nil)
	p.paths.each(now, func(on *path) {
		if interval == eagerHello || !on.costsMoney() || now.Sub(on.probedAt) >= meteredHello {
			on.probedAt = now
			p.send(packet, on.route)
		}
	})
}

func (p *Peer) tagged(kind packetType, body []byte) []byte {
	packet := append(appendEnvelope(make([]byte, 0, envelopeSize+len(body)+tagSize), kind, p.trunk.id), body...)
	return append(packet, p.ours.tag(packet)...)
}

func (p *Peer) receiveTagged(packet []byte, back route, from netip.AddrPort, now time.Time) {
	t := p.trunk
	body, ok := p.theirs.open(packet)
	switch kind := packetType(packet[typeOffset]); {
	case !ok:
		p.noteRefusal(WrongKey, now)
		t.Refuse(link.Unauthenticated, from, wrongKey, now)
		return
	case kind == typeHello:
		p.takeHello(back, now)
	case kind == typeQUIC:
		p.noteDialled(now)
		t.socket.receive(body, p)
	default:
		t.Refuse(link.Malformed, from, "a trunk packet of an unknown kind or size", now)
	}
	p.meter.received.Add(uint64(len(packet) + overhead))
}

// noteDialled counts a handshake as a meeting, since a peer that dials does not say hello.
func (p *Peer) noteDialled(now time.Time) {
	if p.session.Load() == nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.meeting.heardAt = now
	}
}

// takeHello believes one only from a peer that is silent otherwise, since it may be a recording.
func (p *Peer) takeHello(back route, now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if s := p.session.Load(); s != nil && now.Before(p.deadAt(s)) {
		s.pulse.hurryUntil = now.Add(p.trip() + p.patience() + 2*Beat)
		p.meeting.heardAt = now
		return
	} else if s != nil {
		p.endSession(s, now)
	}
	if p.older.isAlive(now) || p.isClosed {
		return
	}
	m := &p.meeting
	p.paths.learn(0, back)
	if now.Sub(m.heardAt) > overlapTime {
		m.since = now
	}
	m.heardAt = now
	if p.trunk.options.Self > p.Name {
		p.greet(now)
	} else if !m.isDialling {
		m.isDialling = p.trunk.running.start(p.dial)
	}
}

func newQUICConfig() *quic.Config {
	return &quic.Config{
		HandshakeIdleTimeout: handshakeTime / 2, MaxIdleTimeout: 2 * time.Minute, KeepAlivePeriod: time.Minute,
		InitialPacketSize: maxData, DisablePathMTUDiscovery: true, MaxIncomingStreams: maxQuestions, MaxIncomingUniStreams: 1,
	}
}

func (p *Peer) dial() {
	t := p.trunk
	ctx, cancel := context.WithTimeout(t.life, handshakeTime)
	defer cancel()
	began := time.Now()
	conn, err := t.transport.Dial(ctx, peerAddress{p}, t.tls, newQUICConfig())
	if err == nil {
		p.startSession(conn, time.Since(began)) // QUIC may have measured no round trip yet
	} else if t.life.Err() == nil {
		t.options.Monitor.Log.Warn("a rack is heard, but does not answer; is its link cut one way?", "rack", p.Name, "error", err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.meeting.isDialling = false
}

func (t *Trunk) listen() (err error) {
	if t.tls, err = newTLS(t.master); err != nil {
		return err
	}
	t.socket = &quicSocket{packets: make(chan quicPacket, maxWaitingPackets), closed: make(chan struct{})}
	t.transport = &quic.Transport{Conn: t.socket}
	listener, err := t.transport.Listen(t.tls, newQUICConfig())
	if err != nil {
		return err
	}
	t.running.start(func() {
		for {
			conn, err := listener.Accept(t.life)
			if err != nil {
				return
			}
			address, _ := conn.RemoteAddr().(peerAddress)
			address.startSession(conn, 0)
		}
	})
	return nil
}

// sendQUIC tries every path until one is known to work.
func (p *Peer) sendQUIC(body []byte) {
	packet, now := p.tagged(typeQUIC, body), time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	switch s, active := p.session.Load(), p.paths.active; {
	case s == nil || active == nil || active.echoedAt.Before(s.started):
		p.paths.each(now, func(on *path) { p.send(packet, on.route) })
	case s.admitsBulk(len(body), now):
		p.send(packet, active.route)
	}
}

// A peerAddress is all that QUIC knows of where a peer is, so that it never has to move.
type peerAddress struct{ *Peer }

func (peerAddress) Network() string  { return "trunk" }
func (a peerAddress) String() string { return a.Name }

const maxWaitingPackets = 1024

// A quicSocket is the net.PacketConn under QUIC.
type quicSocket struct {
	packets chan quicPacket
	closed  chan struct{}
}

type quicPacket struct {
	body *buffer
	from *Peer
}

func (s *quicSocket) receive(body []byte, from *Peer) {
	b := newBuffer()
	b.data = append(b.data, body...)
	select {
	case s.packets <- quicPacket{b, from}:
	default: // QUIC sends it again, and heartbeats must not wait
		b.free()
	}
}

func (s *quicSocket) ReadFrom(into []byte) (int, net.Addr, error) {
	select {
	case packet := <-s.packets:
		defer packet.body.free()
		return copy(into, packet.body.data), peerAddress{packet.from}, nil
	case <-s.closed:
		return 0, nil, net.ErrClosed
	}
}

func (s *quicSocket) WriteTo(body []byte, to net.Addr) (int, error) {
	address, _ := to.(peerAddress)
	address.sendQUIC(body)
	return len(body), nil
}

func (s *quicSocket) close() { close(s.closed) }

// The trunk closes the socket itself, and its ports have their own buffers.

func (*quicSocket) Close() error                     { return nil }
func (*quicSocket) LocalAddr() net.Addr              { return &net.UnixAddr{Net: "trunk"} }
func (*quicSocket) SetDeadline(time.Time) error      { return nil }
func (*quicSocket) SetReadDeadline(time.Time) error  { return nil }
func (*quicSocket) SetWriteDeadline(time.Time) error { return nil }
func (*quicSocket) SetReadBuffer(int) error          { return nil }
func (*quicSocket) SetWriteBuffer(int) error         { return nil }
