package trunk

import (
	"bufio"
	"context"
	"encoding/binary"
	"io"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/roipd/roipd/rack/internal/wakeup"
)

// maxUntold bytes of state may wait for a peer. Past that the session starts afresh, and the peer is told only what holds then.
const maxUntold = 16 << 20

// A session lasts from one handshake until the peer has been silent for too long, or has started again.
type session struct {
	number   uint64
	conn     *quic.Conn
	keys     *sessionKeys
	started  time.Time
	life     context.Context
	end      context.CancelFunc
	hasVoice wakeup.Signal
	untold   untold

	// Peer.mu guards these.
	out        outgoing
	in         incoming
	inbound    [maxPaths]*inbound
	heardPaths []pathID
	pulse      pulse
	// announced is the interval in our last heartbeat, and quickAt and idleAt when that was last Beat, and longer.
	announced       time.Duration
	quickAt, idleAt time.Time
	load            load
}

// untold is the state that waits for its stream.
type untold struct {
	hasSome  wakeup.Signal
	mu       sync.Mutex
	messages []byte
}

// startSession is given how long it took to dial. The peer has its session only a round trip later, and greets until then.
func (p *Peer) startSession(conn *quic.Conn, dialling time.Duration) {
	t, now := p.trunk, time.Now()
	firstAnswer := now.Add(max(2*conn.ConnectionStats().SmoothedRTT, dialling))
	keys, err := newSessionKeys(conn.ConnectionState().TLS, t.options.Self, p.Name)
	s := &session{
		conn: conn, keys: keys, started: now, hasVoice: wakeup.New(), untold: untold{hasSome: wakeup.New()}, in: incoming{early: map[uint64]*buffer{}},
		pulse: pulse{lastPacket: now, theirInterval: idleBeat, hurriedSince: firstAnswer, promise: usualPromise},
	}
	s.life, s.end = context.WithCancel(t.life)
	if err != nil {
		t.options.Monitor.Log.Error("a session with a rack cannot start", "rack", p.Name, "error", err)
	} else if p.adopt(s, now) {
		return
	}
	s.end()
	_ = conn.CloseWithError(0, "") // it cannot fail
}

func (p *Peer) adopt(s *session, now time.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	before, done, adopted := p.lastDone, make(chan struct{}), make(chan struct{})
	defer close(adopted)
	isStarted := !p.isClosed && p.trunk.running.start(func() {
		defer close(done)
		<-before
		<-adopted
		p.run(s)
	})
	if !isStarted {
		return false
	}
	p.endSession(p.session.Load(), now)
	p.older.forget()
	p.sessions++
	s.number, s.load.steadySince, p.lastDone, p.hearing.lastHeard, p.meeting.since = p.sessions, now, done, now, now
	p.session.Store(s)
	for _, on := range p.paths.all {
		on.echoedAt, on.awaitedSince, on.hasFailed, on.usableAt = time.Time{}, time.Time{}, false, time.Time{}
		if on.route.via == nil {
			p.trunk.forgive(on.route.address.Addr())
		}
	}
	p.publishRelay()
	p.beat(s, onAllPaths, now)
	return true
}

// endSession does nothing unless that is the present one.
func (p *Peer) endSession(s *session, now time.Time) {
	if s == nil || p.session.Load() != s {
		return
	}
	p.hearing.endedAt = p.deadAt(s)
	if soon := now.Add(p.patience()); soon.Before(p.hearing.endedAt) {
		p.hearing.endedAt = soon
	}
	p.session.Store(nil)
	p.relay.Store(nil)
	p.otherPortTrip.Store(0)
	p.meeting.since = now
	s.end()
}

// run lasts as long as the session.
func (p *Peer) run(s *session) {
	t := p.trunk
	var running sync.WaitGroup
	if p.session.Load() == s {
		p.handling.Lock()
		t.options.Handler.Restarted(p, time.Now())
		t.options.Handler.Connected(p, time.Now())
		p.handling.Unlock()
		for _, task := range []func(*session){p.deliver, p.writeState, p.readState, p.serve} {
			running.Go(func() {
				defer s.end()
				task(s)
			})
		}
		go t.options.Server.Met(p.Name)
	}
	select {
	case <-s.life.Done():
	case <-s.conn.Context().Done():
	}
	p.mu.Lock()
	p.endSession(s, time.Now())
	p.mu.Unlock()
	_ = s.conn.CloseWithError(0, "") // it cannot fail
	running.Wait()
}

// tell queues a message for the stream of state. An empty one only causes a packet.
func (s *session) tell(message []byte) {
	u := &s.untold
	u.mu.Lock()
	defer u.mu.Unlock()
	if len(u.messages) > maxUntold {
		s.end()
		return
	}
	u.messages = append(writer(u.messages).number(uint64(len(message))), message...)
	u.hasSome.Raise()
}

func (p *Peer) writeState(s *session) {
	stream, err := s.conn.OpenUniStreamSync(s.life)
	for u := &s.untold; err == nil; {
		select {
		case <-u.hasSome:
		case <-s.life.Done():
			return
		}
		u.mu.Lock()
		messages := u.messages
		u.messages = nil
		u.mu.Unlock()
		_, err = stream.Write(messages)
	}
}

func (p *Peer) readState(s *session) {
	stream, err := s.conn.AcceptUniStream(s.life)
	if err != nil {
		return
	}
	for r, room := bufio.NewReader(stream), make([]byte, MaxMessage); ; {
		size, err := binary.ReadUvarint(r)
		if err != nil || size > MaxMessage {
			return
		}
		if _, err = io.ReadFull(r, room[:size]); err != nil {
			return
		}
		if size > 0 {
			p.trunk.options.Handler.Message(p, room[:size], State, time.Now())
		}
	}
}
