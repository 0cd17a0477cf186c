package trunk

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/rack/internal/trunk/version1"
)

// olderPromise is the silence that a rack of the first release takes for death, and that we take for its death.
const olderPromise = 200 * time.Millisecond

// olderRack is a peer's version 1. It is spoken only in answer, so two racks of this version never use it.
type olderRack struct {
	// peer is nil if the site forbids version 1, or the rack has no address to send to.
	peer atomic.Pointer[version1.Peer]
	// receiving keeps the ports' goroutines apart.
	receiving sync.Mutex
}

func (o *olderRack) configure(p *Peer, addresses []Address, isAllowed bool) {
	t := p.trunk
	switch old := o.peer.Load(); {
	case !isAllowed || len(addresses) == 0 || !addresses[0].Reach.IsValid():
		o.peer.Store(nil)
	case old == nil || old.Address != addresses[0].Reach:
		o.peer.Store(version1.NewPeer(version1.Options{
			Self: t.options.Self, Name: p.Name, Key: t.options.Key, Address: addresses[0].Reach, Port: meteredPort{p}, Refuse: p.refuseOlder, Handler: olderHandler{p},
		}))
	}
}

func (o *olderRack) isAlive(now time.Time) bool {
	old := o.peer.Load()
	return old != nil && now.Sub(old.LastHeard()) < olderPromise
}

// tick reports whether the peer is alive in version 1.
func (o *olderRack) tick(now time.Time) bool {
	if old := o.peer.Load(); old != nil {
		old.Tick(now)
	}
	return o.isAlive(now)
}

func (o *olderRack) forget() {
	if old := o.peer.Load(); old != nil {
		old.Forget()
	}
}

// OlderAddress is valid while the peer is connected in version 1.
func (p *Peer) OlderAddress() netip.AddrPort {
	if old := p.older.peer.Load(); old != nil && p.Epoch()&1 == 1 {
		return old.Address
	}
	return netip.AddrPort{}
}

func (t *Trunk) receiveVersion1(packet []byte, from netip.AddrPort, now time.Time) {
	p := t.site.Load().byID[rackID(version1.SenderOf(packet))]
	if p == nil {
		t.Refuse(link.Unauthenticated, from, "from a rack that is not in this config", now)
		return
	}
	old := p.older.peer.Load()
	switch {
	case old == nil:
		why := OlderVersion
		if t.site.Load().allowsVersion1 {
			why = NoAddress
		}
		p.noteRefusal(why, now)
		t.Refuse(link.Unsupported, from, "rack "+p.Name+" speaks version 1 of the trunk, which needs its address and min_trunk_version: 1; upgrade it", now)
	case p.hasSession():
		t.Refuse(link.Stale, from, "a trunk packet of a session that is over", now)
	default:
		p.older.receiving.Lock()
		defer p.older.receiving.Unlock()
		p.meter.received.Add(uint64(len(packet) + overhead))
		old.Receive(packet, from, now)
	}
}

func (p *Peer) refuseOlder(reason link.Reason, from netip.AddrPort, detail string, now time.Time) {
	if reason == link.Unauthenticated {
		p.noteRefusal(WrongKey, now)
	}
	p.trunk.Refuse(reason, from, detail, now)
}

// hasSession is also true while one that has ended is still with the handler.
func (p *Peer) hasSession() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	select {
	case <-p.lastDone:
		return false
	default:
		return true
	}
}

type meteredPort struct{ *Peer }

func (p meteredPort) Send(packet []byte, to netip.AddrPort) { p.send(packet, route{address: to}) }

// olderHandler drops what version 1 says once a session has taken its place.
type olderHandler struct{ *Peer }

func (h olderHandler) handle(do func(Handler)) {
	h.handling.Lock()
	defer h.handling.Unlock()
	if h.session.Load() == nil {
		do(h.trunk.options.Handler)
	}
}

func (h olderHandler) Restarted(from netip.Addr, now time.Time) {
	h.trunk.forgive(from)
	h.handle(func(to Handler) { to.Restarted(h.Peer, now) })
}

func (h olderHandler) Connected(now time.Time) {
	h.handle(func(to Handler) { to.Connected(h.Peer, now) })
	go h.trunk.options.Server.Met(h.Name)
}

func (h olderHandler) Message(message []byte, now time.Time) {
	h.handle(func(to Handler) { to.Message(h.Peer, message, Voice|State, now) })
}
