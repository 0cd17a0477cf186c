package trunk

import (
	"encoding/binary"
	"fmt"
	"maps"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge/link"
)

// Timers.
const (
	// Beat is how often Tick must be called.
	Beat = 20 * time.Millisecond
	// giveUp is the silence after which what a peer has not acknowledged is dropped, and it starts afresh.
	giveUp = 5 * time.Second
	// A rack that has sent, or heard, nothing for lapse says so: after a stall, for stallNews.
	lapse     = 100 * time.Millisecond
	stallNews = time.Second
)

// A Handler is told what the peers say. Calls for one peer never overlap.
type Handler interface {
	// Connected means that the peer listens and knows nothing: tell it everything.
	Connected(peer *Peer, now time.Time)
	// Restarted means that all which the peer has said is void, and that it will say it again.
	Restarted(peer *Peer, now time.Time)
	// Message must not keep the slice.
	Message(peer *Peer, message []byte, now time.Time)
}

// Options describes one rack's end.
type Options struct {
	Self    string
	Key     []byte
	Port    link.Sender
	Monitor *link.Monitor
	Handler Handler
}

// A Trunk is one rack's links to all the others. Receive is called by one goroutine.
type Trunk struct {
	Options
	sender uint32
	peers  atomic.Pointer[map[uint32]*Peer]
	body   []byte

	mu     sync.Mutex
	logged map[refusal]bool
}

// refusal is logged once, until that rack has been heard properly.
type refusal struct {
	from   netip.Addr
	reason link.Reason
}

const maxRefusalsLogged = 256

// New returns a trunk with no peers.
func New(options Options) *Trunk {
	t := &Trunk{Options: options, sender: senderOf(options.Self), body: make([]byte, 0, maxBody), logged: map[refusal]bool{}}
	t.peers.Store(&map[uint32]*Peer{})
	return t
}

// SetPeers names the other racks, and returns them. One whose address is unchanged keeps its sessions.
func (t *Trunk) SetPeers(addresses map[string]netip.AddrPort) map[string]*Peer {
	old, bySender, byName := *t.peers.Load(), map[uint32]*Peer{}, map[string]*Peer{}
	for name, address := range addresses {
		p := old[senderOf(name)]
		if p == nil || p.address != address {
			p = newPeer(t, name, address)
		}
		bySender[senderOf(name)], byName[name] = p, p
	}
	t.peers.Store(&bySender)
	return byName
}

// Tick sends the heartbeats.
func (t *Trunk) Tick(now time.Time) {
	for _, p := range *t.peers.Load() {
		p.tick(now)
	}
}

// Receive takes a datagram for which IsPacket is true.
func (t *Trunk) Receive(packet []byte, from netip.AddrPort, now time.Time) {
	switch {
	case len(packet) > 1 && packet[1] != version:
		t.Refuse(link.Unsupported, from, fmt.Sprintf("trunk protocol version %d, and this rack speaks %d; upgrade the older rack", packet[1], version), now)
	case len(packet) <= headerSize+tagSize:
		t.Refuse(link.Short, from, "too short for a trunk packet", now)
	case len(packet) > headerSize+maxBody+tagSize:
		t.Refuse(link.Long, from, "too long for a trunk packet", now)
	default:
		if p := (*t.peers.Load())[binary.BigEndian.Uint32(packet[senderOffset:])]; p != nil {
			p.receive(packet, from, now)
		} else {
			t.Refuse(link.Unauthenticated, from, "from a rack that is not in this config", now)
		}
	}
}

// Refuse counts a packet on the cluster's port, and logs it if it is the first of its kind from that host.
func (t *Trunk) Refuse(reason link.Reason, from netip.AddrPort, detail string, now time.Time) {
	mayLog := t.Monitor.Count(reason, now)
	t.mu.Lock()
	defer t.mu.Unlock()
	key := refusal{from.Addr(), reason}
	if t.logged[key] || len(t.logged) >= maxRefusalsLogged && !mayLog {
		return
	}
	if len(t.logged) < maxRefusalsLogged {
		t.logged[key] = true
	}
	t.Monitor.Report(reason, from, detail)
}

func (t *Trunk) forgive(host netip.Addr) {
	t.mu.Lock()
	defer t.mu.Unlock()
	maps.DeleteFunc(t.logged, func(r refusal, _ bool) bool { return r.from == host })
}
