package version1

import (
	"crypto/rand"
	"encoding/binary"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge/link"
)

// maxRetired is how many of a peer's past sessions are remembered, so that a replay of one is called so.
const maxRetired = 16

// A Peer is another rack. Its methods never block, and may be called under any lock.
type Peer struct {
	Options
	sender uint32
	epoch  atomic.Uint64

	// Only Receive's goroutine uses these.
	in      *seal
	replays replayWindow
	retired []sessionID
	body    []byte

	mu        sync.Mutex
	lastHeard time.Time
	// lastSealed is when a packet with the right key last came.
	lastSealed time.Time
	epochs     uint64
	out        outgoing
	incoming   incoming
	// A new session of the peer is believed only if it echoes our challenge, which then changes. So nothing that
	// was recorded can bring a dead rack back to life.
	challenge, echo       uint64
	lastBeat              time.Time
	lastPacket, stalledAt time.Time
	isGivenUp             bool
	beat                  []byte
}

func random() uint64 {
	var b [8]byte
	_, _ = rand.Read(b[:]) // never fails
	return binary.BigEndian.Uint64(b[:]) | 1
}

// NewPeer returns one that is silent until it is spoken to. One goroutine at a time may call Receive.
func NewPeer(options Options) *Peer {
	p := &Peer{Options: options, sender: hashOf(options.Self), challenge: random(), body: make([]byte, 0, maxBody), beat: append(make([]byte, 0, maxBody), kindBeat)}
	p.restart()
	return p
}

// restart begins a new outgoing session.
func (p *Peer) restart() {
	p.out = outgoing{seal: newSeal(p.Key, p.Self, p.Name, sessionID(random())), packet: p.out.packet}
	p.epoch.Store(0)
	p.isGivenUp = false
}

// Epoch is zero while the peer is not connected, and otherwise changes whenever it has forgotten what we said.
func (p *Peer) Epoch() uint64 { return p.epoch.Load() }

// LastHeard is when the peer last showed that it is alive and hears us.
func (p *Peer) LastHeard() time.Time {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.lastHeard
}

// TakenForDead says that we have acted without the peer. If it turns out to have been running too, it has done
// the same, and what we had for it is dropped rather than played a second time.
func (p *Peer) TakenForDead() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.isGivenUp = p.Epoch() != 0
}

// Forget ends the session, and the heartbeats.
func (p *Peer) Forget() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.restart()
	p.lastSealed = time.Time{}
}

// Tick sends a heartbeat, if the peer has spoken lately.
func (p *Peer) Tick(now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.Epoch() != 0 && now.Sub(p.lastHeard) > giveUp {
		p.restart()
	}
	if now.Sub(p.lastSealed) > 3*giveUp {
		return
	}
	p.flush()
	p.sendBeat(now)
}

func (p *Peer) sendBeat(now time.Time) {
	b := p.beat[:1]
	for _, word := range [...]uint64{p.challenge, p.echo, uint64(p.incoming.session), p.incoming.next, p.out.next} {
		b = binary.BigEndian.AppendUint64(b, word)
	}
	if now.Sub(p.lastBeat) > lapse && !p.lastBeat.IsZero() {
		p.stalledAt = now
	}
	var flags byte
	if now.Sub(p.stalledAt) < stallNews {
		flags |= flagStalled
	} else if now.Sub(p.lastPacket) > lapse {
		flags |= flagDeaf
	}
	p.lastBeat = now
	p.transmit(p.incoming.appendMissing(append(b, flags)))
}

// hurryBeat sends a heartbeat before its time, to finish a handshake or ask for a repair.
func (p *Peer) hurryBeat(now time.Time) {
	if now.Sub(p.lastBeat) >= beat/10 {
		p.sendBeat(now)
	}
}

func (p *Peer) transmit(body []byte) {
	p.out.counter++
	p.out.packet = p.out.seal.close(p.out.packet[:0], p.sender, p.out.counter, body)
	p.Port.Send(p.out.packet, p.Address)
}

// Receive takes a packet of version 1 that names the peer as its sender.
func (p *Peer) Receive(packet []byte, from netip.AddrPort, now time.Time) {
	if len(packet) <= headerSize+tagSize || len(packet) > headerSize+maxBody+tagSize {
		p.Refuse(link.Malformed, from, "a trunk packet of an unknown kind or size", now)
		return
	}
	in := p.in
	id := sessionID(binary.BigEndian.Uint64(packet[sessionOffset:]))
	isNew := in == nil || in.id != id
	if isNew {
		in = newSeal(p.Key, p.Name, p.Self, id)
	}
	body, err := in.open(p.body[:0], packet)
	switch {
	case err != nil:
		p.Refuse(link.Unauthenticated, from, "a wrong cluster_key, or a forged packet", now)
		return
	case !isWhole(body):
		p.Refuse(link.Malformed, from, "a trunk packet of an unknown kind or size", now)
		return
	case isNew && !p.adopt(in, body, from, now):
		return
	case !p.replays.take(binary.BigEndian.Uint64(packet[counterOffset:])):
		p.Refuse(link.Stale, from, "a trunk packet that was replayed, or came very late", now)
		return
	case body[0] == kindBeat:
		if p.takeBeat(body, isNew, now) {
			p.Handler.Connected(now)
			p.Flush()
		}
	default:
		p.takeData(body, now)
	}
}

func isWhole(body []byte) bool {
	return body[0] == kindBeat && len(body) >= beatSize && (len(body)-beatSize)%runSize == 0 ||
		body[0] == kindData && len(body) >= dataHeaderSize
}

func word(body []byte, i int) uint64 { return binary.BigEndian.Uint64(body[1+8*i:]) }

// adopt reports whether a packet of a session that we do not know is proof of a new one.
func (p *Peer) adopt(in *seal, body []byte, from netip.AddrPort, now time.Time) bool {
	if slices.Contains(p.retired, in.id) || body[0] != kindBeat {
		p.Refuse(link.Stale, from, "a trunk packet of a session that is over", now)
		return false
	}
	p.mu.Lock()
	isFresh := word(body, 1) == p.challenge
	if isFresh {
		p.challenge, p.incoming = random(), incoming{session: in.id}
	}
	p.echo, p.lastSealed = word(body, 0), now
	p.hurryBeat(now)
	p.mu.Unlock()
	if !isFresh {
		return false
	}
	if p.in != nil {
		p.retired = append(p.retired[max(len(p.retired)+1-maxRetired, 0):], p.in.id)
	}
	p.in, p.replays = in, replayWindow{}
	p.Handler.Restarted(from.Addr(), now)
	return true
}

// takeBeat reports whether the peer has just begun to listen.
func (p *Peer) takeBeat(body []byte, isFirst bool, now time.Time) (connected bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.echo, p.lastPacket, p.lastSealed = word(body, 0), now, now
	if p.incoming.noteExisting(word(body, 4)) {
		p.hurryBeat(now)
	}
	switch hearsUs, flags := sessionID(word(body, 2)) == p.out.seal.id, body[flagsOffset]; {
	case isFirst && p.Epoch() != 0 && (!hearsUs || word(body, 3) < p.out.oldest):
		p.restart() // it has been started again, and knows nothing of what it acknowledged
		return false
	case !hearsUs || flags&flagDeaf != 0:
		return false
	case p.isGivenUp && flags&flagStalled == 0:
		p.restart()
		return false
	}
	p.lastHeard, p.isGivenUp = now, false
	p.acknowledge(word(body, 3))
	p.repair(body[beatSize:], now)
	if p.Epoch() != 0 {
		return false
	}
	p.epochs++
	p.epoch.Store(p.epochs)
	return true
}
