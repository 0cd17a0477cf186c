// Package trunk joins a rack to the others, over whichever of their addresses work or through a third rack.
// docs/dev/trunk.md describes the wire.
//
// Two racks meet by a QUIC handshake. Its streams carry their state and their questions, under congestion control. Voice
// and heartbeats go beside it, under keys from that handshake, in packets that are never held back and are sent again
// when the other rack misses them. A rack of the first release is answered in its own protocol, by package version1.
package trunk

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/roipd/roipd/bridge/link"
)

// Beat is the longest time between two calls of Tick.
const Beat = 20 * time.Millisecond

// A Handler is told what the peers say. Of one peer's calls, only those of Message overlap: one for voice and one for state.
type Handler interface {
	// Restarted means that all which the peer has said is void, and that it will say it again.
	Restarted(peer *Peer, now time.Time)
	// Connected means that the peer listens and knows nothing: tell it everything.
	Connected(peer *Peer, now time.Time)
	// Message must not keep the slice.
	Message(peer *Peer, message []byte, lane Lane, now time.Time)
}

// A Lane says how a message has travelled. Each keeps its own order.
type Lane uint8

// The lanes. Version 1 has only one, which stands for both.
const (
	Voice Lane = 1 << iota // by Append
	State                  // by Tell
)

// A Server is what the rest of the rack does for other racks. Each call has a goroutine of its own.
type Server interface {
	// Met says that questions can be put to a rack, in whichever version.
	Met(rack string)
	// Answer may keep the question.
	Answer(rack string, question []byte) []byte
}

// Options describes one rack's end.
type Options struct {
	Self string
	Key  []byte
	// Ports has one for each of this rack's addresses, in their order.
	Ports   []link.Sender
	Monitor *link.Monitor
	Handler Handler
	Server  Server
}

// A Rack is one of the site.
type Rack struct {
	Name      string
	Addresses []Address // up to MaxAddresses, in order of preference
}

// An Address is one of a rack's.
type Address struct {
	// Reach is where the others send to. It is unset if they can only answer.
	Reach     netip.AddrPort
	IsMetered bool
}

// A Trunk is one rack's links to all the others.
type Trunk struct {
	options Options
	id      rackID
	master  []byte
	born    time.Time
	site    atomic.Pointer[site]
	stalls  stalls
	doubts  doubts

	tls       *tls.Config
	socket    *quicSocket
	transport *quic.Transport
	life      context.Context
	end       context.CancelFunc
	running   tasks

	mu     sync.Mutex
	logged map[refusal]bool
}

// site is replaced whole.
type site struct {
	byID           map[rackID]*Peer
	peers          []*Peer
	allowsVersion1 bool
}

// New returns a trunk with no peers.
func New(options Options, now time.Time) (*Trunk, error) {
	t := &Trunk{options: options, id: idOf(options.Self), master: stretch(options.Key), born: now, logged: map[refusal]bool{}}
	t.site.Store(&site{})
	t.stalls.start(now)
	t.life, t.end = context.WithCancel(context.Background())
	return t, t.listen()
}

// SetRacks names the racks of the site, this one too, and returns the others. They keep their sessions.
func (t *Trunk) SetRacks(racks []Rack, allowsVersion1 bool) map[string]*Peer {
	old, next, byName := t.site.Load(), &site{byID: map[rackID]*Peer{}, allowsVersion1: allowsVersion1}, map[string]*Peer{}
	var own []Address
	for _, rack := range racks {
		if rack.Name == t.options.Self {
			own = rack.Addresses
			continue
		}
		p := old.byID[idOf(rack.Name)]
		if p == nil {
			p = newPeer(t, rack.Name)
		}
		next.byID[p.id], next.peers, byName[rack.Name] = p, append(next.peers, p), p
	}
	for _, rack := range racks {
		if p := byName[rack.Name]; p != nil {
			p.configure(own, rack.Addresses, next)
		}
	}
	t.site.Store(next)
	for id, p := range old.byID {
		if next.byID[id] == nil {
			p.close()
		}
	}
	return byName
}

// Peers returns the other racks, in the order of the config. The slice must not be changed.
func (t *Trunk) Peers() []*Peer { return t.site.Load().peers }

// Peer returns nil for a rack that the site does not have.
func (t *Trunk) Peer(rack string) *Peer { return t.site.Load().byID[idOf(rack)] }

// Tick sends the heartbeats. It returns for how long from now the others will wait for the next.
func (t *Trunk) Tick(now time.Time) (promise time.Duration) {
	promise = t.stalls.tick(now)
	if slices.ContainsFunc(t.Peers(), func(p *Peer) bool { return p.isInDoubt(now) }) {
		t.noteOwnDoubt(now)
	}
	kept := promise
	for _, p := range t.Peers() {
		kept = min(kept, p.tick(promise, now))
	}
	return kept
}

// Receive takes a datagram for which IsPacket is true, from the port with that index. Each port has one goroutine.
func (t *Trunk) Receive(port int, packet []byte, from netip.AddrPort, now time.Time) {
	switch {
	case len(packet) < envelopeSize+tagSize:
		t.Refuse(link.Short, from, "too short for a trunk packet", now)
	case len(packet) > maxPacket:
		t.Refuse(link.Long, from, "too long for a trunk packet", now)
	case packet[1] == 1:
		t.receiveVersion1(packet, from, now)
	case packet[1] != version:
		if p := t.site.Load().byID[rackID(binary.BigEndian.Uint32(packet[senderOffset:]))]; p != nil && packet[1] > version {
			p.noteRefusal(NewerVersion, now)
		}
		t.Refuse(link.Unsupported, from, fmt.Sprintf("trunk protocol version %d, and this rack speaks %d; upgrade the older rack", packet[1], version), now)
	default:
		t.receive(packet, route{port: port, address: from}, from, now)
	}
}

// receive is given the way back to the packet's sender.
func (t *Trunk) receive(packet []byte, back route, from netip.AddrPort, now time.Time) {
	p := t.site.Load().byID[rackID(binary.BigEndian.Uint32(packet[senderOffset:]))]
	switch {
	case p == nil:
		t.Refuse(link.Unauthenticated, from, "from a rack that is not in this config", now)
	case packetType(packet[typeOffset]) == typeSealed:
		p.receiveSealed(packet, back, from, now)
	default:
		p.receiveTagged(packet, back, from, now)
	}
}

// Close takes leave of the other racks. The ports must still be open.
func (t *Trunk) Close() {
	t.end()
	for _, p := range t.Peers() {
		p.close()
	}
	t.running.wait()
	t.socket.close()
	_ = t.transport.Close() // it reports only what the socket does
}

// tasks are goroutines that Close waits for. None is started after that.
type tasks struct {
	mu       sync.Mutex
	isClosed bool
	running  sync.WaitGroup
}

func (t *tasks) start(task func()) (isStarted bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.isClosed {
		t.running.Go(task)
	}
	return !t.isClosed
}

func (t *tasks) wait() {
	t.mu.Lock()
	t.isClosed = true
	t.mu.Unlock()
	t.running.Wait()
}

// A refusal is logged once, until that host has been heard properly.
type refusal struct {
	from   netip.Addr
	reason link.Reason
}

const maxRefusalsLogged = 256

// Refuse counts a packet on the cluster's port, and logs it if it is the first of its kind from that host.
func (t *Trunk) Refuse(reason link.Reason, from netip.AddrPort, detail string, now time.Time) {
	mayLog := t.options.Monitor.Count(reason, now)
	t.mu.Lock()
	defer t.mu.Unlock()
	key := refusal{from.Addr(), reason}
	if t.logged[key] || len(t.logged) >= maxRefusalsLogged && !mayLog {
		return
	}
	if len(t.logged) < maxRefusalsLogged {
		t.logged[key] = true
	}
	t.options.Monitor.Report(reason, from, detail)
}

func (t *Trunk) forgive(hosts ...netip.Addr) {
	t.mu.Lock()
	defer t.mu.Unlock()
	maps.DeleteFunc(t.logged, func(r refusal, _ bool) bool { return slices.Contains(hosts, r.from) })
}
