package trunk

import (
	"encoding/binary"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge/link"
)

// A Peer is another rack. Its methods never block, but for Ask, and may be called under any lock.
type Peer struct {
	Name  string
	id    rackID
	trunk *Trunk
	// ours tags what we send outside a session, and theirs what it does.
	ours, theirs packetKey

	session atomic.Pointer[session] // changed under mu
	older   olderRack
	// relay is set while its path in use is direct, and it can pass packets on to other racks.
	relay   atomic.Pointer[relay]
	status  atomic.Pointer[Status]
	isAlive atomic.Bool // in its session, at the last tick
	meter   meter
	// confirmed is the stamp of the latest heartbeat that has been echoed on the path in use.
	confirmed atomic.Int64
	// otherPortTrip is the round trip of the slowest path from another of our addresses than the one in use, or zero.
	otherPortTrip atomic.Int64
	// handling keeps the handler's calls for version 1 apart from the first of a session.
	handling sync.Mutex

	mu       sync.Mutex
	paths    paths
	hearing  hearing
	meeting  meeting
	refusal  lastRefusal
	sessions uint64
	// lastDone is closed when the latest session has no more to do with the handler.
	lastDone chan struct{}
	isClosed bool
}

func newPeer(t *Trunk, name string) *Peer {
	p := &Peer{
		Name: name, id: idOf(name), trunk: t, ours: newPacketKey(t.master, t.options.Self, name), theirs: newPacketKey(t.master, name, t.options.Self),
		lastDone: make(chan struct{}),
	}
	close(p.lastDone)
	p.status.Store(&Status{Rack: name})
	return p
}

func (p *Peer) configure(own, theirs []Address, s *site) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.paths.configure(own[:min(len(own), len(p.trunk.options.Ports))], theirs, p, s.peers)
	p.publishRelay()
	p.older.configure(p, theirs, s.allowsVersion1)
}

func (p *Peer) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.isClosed = true
	p.endSession(p.session.Load(), time.Now())
}

// Epoch is zero while the peer is not connected, and otherwise changes whenever it has forgotten what we said.
func (p *Peer) Epoch() uint64 {
	if s := p.session.Load(); s != nil {
		return s.number << 1
	}
	if old := p.older.peer.Load(); old != nil && old.Epoch() != 0 {
		return old.Epoch()<<1 | 1
	}
	return 0
}

// Append queues a message of a call. It is dropped if the peer is not connected, or, with a count, if it is longer than
// MaxMessage.
func (p *Peer) Append(message []byte) {
	s, old := p.session.Load(), p.older.peer.Load()
	switch {
	case p.isTooLong(message):
	case s != nil:
		p.mu.Lock()
		defer p.mu.Unlock()
		if !s.out.fits(message) {
			p.flush(s)
		}
		s.out.append(message)
	case old != nil:
		old.Append(message)
	}
}

// Tell is Append for state, which goes behind the calls and may arrive before or after their messages.
func (p *Peer) Tell(message []byte) {
	s, old := p.session.Load(), p.older.peer.Load()
	switch {
	case p.isTooLong(message):
	case s != nil:
		s.tell(message)
	case old != nil:
		old.Append(message)
	}
}

func (p *Peer) isTooLong(message []byte) bool {
	if len(message) > MaxMessage {
		p.trunk.options.Monitor.Drop(link.Long, netip.AddrPort{}, "a message that is too long for the trunk", time.Now())
	}
	return len(message) > MaxMessage
}

// Flush sends what has been queued.
func (p *Peer) Flush() {
	if s := p.session.Load(); s != nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.flush(s)
	} else if old := p.older.peer.Load(); old != nil {
		old.Flush()
	}
}

func (p *Peer) flush(s *session) {
	switch {
	case s.out.open == nil:
	case s.out.isFull():
		s.out.open = nil
		p.endSession(s, time.Now())
	default:
		body := s.out.close(time.Now())
		s.load.voice.add(len(body) + headerSize + tagSize + overhead)
		p.seal(s, p.paths.active, body)
	}
}

// tick returns the promise that this peer holds us to.
func (p *Peer) tick(promise time.Duration, now time.Time) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	defer p.publishStatus(now)
	if s := p.session.Load(); s != nil && now.Sub(p.deadAt(s)) > giveUp {
		p.endSession(s, now)
	}
	if s := p.session.Load(); s != nil {
		p.flush(s)
		p.pulse(s, promise, now)
		p.isAlive.Store(now.Before(p.deadAt(s)))
		return promise
	}
	if p.older.tick(now) {
		return olderPromise
	}
	p.greet(now)
	return promise
}

// seal sends a body on a path, unless that is nil.
func (p *Peer) seal(s *session, on *path, body []byte) {
	if on != nil {
		b := newBuffer()
		p.send(s.keys.seal(b, p.trunk.id, on.id, body), on.route)
		b.free()
	}
}

// send takes no lock.
func (p *Peer) send(packet []byte, to route) {
	if to.via == nil {
		p.meter.sent.Add(uint64(len(packet) + overhead))
		p.trunk.options.Ports[to.port].Send(packet, to.address)
	} else if to.via.pass(bodyForward, p.id, packet) {
		p.meter.sent.Add(uint64(len(packet) + overhead))
	}
}

// A relay is the direct paths to a peer, for packets between other racks.
type relay struct {
	keys      *sessionKeys
	ways      []way // the one in use comes first
	isMetered bool
}

type way struct {
	id    pathID
	route route
}

func (p *Peer) publishRelay() {
	s, active := p.session.Load(), p.paths.active
	if s == nil || active == nil || active.route.via != nil {
		p.relay.Store(nil)
		return
	}
	r := &relay{s.keys, []way{{active.id, active.route}}, active.isMetered}
	for _, on := range p.paths.all {
		if on != active && on.route.via == nil {
			r.ways = append(r.ways, way{on.id, on.route})
		}
	}
	p.relay.Store(r)
}

// pass gives the peer another session's packet, to forward to a third rack or as relayed from one.
func (p *Peer) pass(kind byte, to rackID, packet []byte) (isSent bool) {
	r := p.relay.Load()
	if r == nil {
		return false
	}
	body, sealed := newBuffer(), newBuffer()
	if body.data = append(body.data, kind); kind == bodyForward {
		body.data = binary.BigEndian.AppendUint32(body.data, uint32(to))
	}
	body.data = append(body.data, packet...)
	ways := r.ways[:1]
	if p.isUnconfirmed() {
		ways = r.ways
	}
	for _, on := range ways {
		p.send(r.keys.seal(sealed, p.trunk.id, on.id, body.data), on.route)
	}
	body.free()
	sealed.free()
	return true
}

const wrongKey = "a wrong cluster_key, or a forged packet"

func (p *Peer) receiveSealed(packet []byte, back route, from netip.AddrPort, now time.Time) {
	t, s := p.trunk, p.session.Load()
	switch {
	case len(packet) <= headerSize+tagSize:
		t.Refuse(link.Short, from, "too short for a trunk packet", now)
		return
	case s == nil || s.keys.id != binary.BigEndian.Uint32(packet[sessionOffset:]):
		if !p.isBetweenSessions(now) {
			t.Refuse(link.Stale, from, "a trunk packet of a session that is over", now)
		}
		return
	}
	b := newBuffer()
	id, counter, err := s.keys.open(b, packet)
	switch {
	case err != nil || id >= maxPaths:
		t.Refuse(link.Unauthenticated, from, wrongKey, now)
	case !p.admit(s, id, counter, back, now):
		if id < firstRelay { // the same packet comes by no two paths, but one path may repeat it
			t.Refuse(link.Stale, from, "a trunk packet that was replayed, or came very late", now)
		}
	default:
		p.meter.received.Add(uint64(len(packet) + overhead))
		if p.take(s, id, b, back, from, now) {
			return
		}
	}
	b.free()
}

// admit notes an authentic packet, and reports whether it is new.
func (p *Peer) admit(s *session, id pathID, counter uint64, back route, now time.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	in := s.inboundOf(id)
	isNewest := counter > in.window.highest
	if !in.window.take(counter) {
		return false
	}
	in.packets++
	s.pulse.lastPacket = now
	if isNewest {
		in.back = back
	}
	if isNewest && p.paths.learn(id, back) {
		p.publishRelay()
	}
	return true
}

// take reports whether it keeps the buffer.
func (p *Peer) take(s *session, id pathID, b *buffer, back route, from netip.AddrPort, now time.Time) bool {
	const leastPacket = envelopeSize + tagSize
	t, isWhole := p.trunk, true
	switch kind, rest := b.data[0], b.data[1:]; {
	case kind == bodyData:
		return p.takeData(s, b, now)
	case kind == bodyHeartbeat:
		isWhole = p.takeHeartbeat(s, id, rest, now)
	case kind == bodyForward && back.via == nil && len(rest) >= 4+leastPacket:
		if to := t.site.Load().byID[rackID(binary.BigEndian.Uint32(rest))]; to != nil {
			to.pass(bodyRelayed, 0, rest[4:])
		}
	case kind == bodyRelayed && back.via == nil && len(rest) >= leastPacket:
		t.receive(rest, route{via: p}, from, now)
	default:
		isWhole = false
	}
	if !isWhole {
		t.Refuse(link.Malformed, from, "a trunk packet of an unknown kind or size", now)
	}
	return false
}
