package hytera

import (
	"net/netip"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/internal/drop"
)

const (
	// orphanTime is how long a repeater must keep a login alive that we do not know, before it is given one. It was
	// made before a restart, or at the rack that had this address, and nobody knows when the repeater would make another.
	orphanTime = 5 * time.Second
	maxOrphans = 1024

	// requestTime is how soon after its login a repeater is expected to ask for its other services.
	requestTime = 2 * time.Second
)

func (m *master) receiveP2P(datagram []byte, from netip.AddrPort, now time.Time) *drop.Cause {
	message, fault := parseP2P(datagram)
	switch {
	case fault != nil:
		return fault
	case message.kind == p2pRequest && message.service == serviceP2P:
		if fault = m.logIn(from, now); fault == nil {
			m.ports[p2pPort].Send(message.acceptance(), from)
		}
		return fault
	case message.kind == p2pRequest:
		return m.grant(message, from, now)
	case message.kind == p2pKeepalive:
		return m.keepAlive(from, now)
	case message.kind != p2pRedirectAck && message.kind != p2pMapAck:
		return faultNotP2P
	case m.logins.Find(from) == nil:
		return faultStranger
	}
	return nil
}

// logIn keeps the calls of a repeater that is logged in already, since a request may come twice.
func (m *master) logIn(from netip.AddrPort, now time.Time) *drop.Cause {
	if !m.logins.HasRoomFor(from) && !m.makeRoom(now) {
		return faultFull
	}
	r := m.logins.Find(from)
	if r == nil {
		r = &repeater{Peer: m.roster.NewPeer(link.FixedRemote(from), now), p2p: from, pair: m.emptiestPair(from.Addr()), key: m.madeUpKey()}
		if m.logins.Len() == 0 {
			m.expiry.Set(now.Add(loginLife))
		}
		m.logins.Add(from, r)
		delete(m.orphans, from)
		m.env.Monitor.Log.Info("repeater logged in", "peer", from.String())
	}
	r.Heard(now)
	r.loggedIn, r.dmr.isAwaited, r.rdac.isAwaited = now, true, true
	r.inquiry.renew()
	return nil
}

// makeRoom ends a login that has missed a keepalive. It may be the former one of the repeater that is asking.
func (m *master) makeRoom(now time.Time) bool {
	r := m.find(func(r *repeater) bool { return r.hasMissedKeepalive(now) })
	if r != nil {
		m.end(r, "it is silent, and another repeater needs its place", now)
	}
	return m.logins.HasRoomFor(netip.AddrPort{})
}

func (m *master) emptiestPair(host netip.Addr) pair {
	var users [pairs]int
	for _, r := range m.logins.All() {
		if r.p2p.Addr() == host && r.pair != anyPair {
			users[r.pair]++
		}
	}
	return pair(slices.Index(users[:], slices.Min(users[:])))
}

func (m *master) keepAlive(from netip.AddrPort, now time.Time) *drop.Cause {
	if m.logins.Find(from) == nil {
		if fault := m.adopt(from, now); fault != nil {
			return fault
		}
	}
	// Once a repeater has a DMR socket, only that shows that it takes calls.
	if r := m.logins.Find(from); !r.dmr.addr.IsValid() {
		r.Heard(now)
	}
	m.ports[p2pPort].Send([]byte(keepaliveAnswer), from)
	return nil
}

// adopt logs in a repeater at its second keepalive. It goes on using the ports that it was once sent to.
func (m *master) adopt(from netip.AddrPort, now time.Time) *drop.Cause {
	switch first, isKnown := m.orphans[from]; {
	case !isKnown || now.Sub(first) > loginLife:
		if len(m.orphans) == maxOrphans {
			clear(m.orphans)
		}
		m.orphans[from] = now
		return faultStranger
	case now.Sub(first) < orphanTime:
		return faultStranger
	}
	fault := m.logIn(from, now)
	if fault == nil {
		m.logins.Find(from).pair = anyPair
	}
	return fault
}

// grant answers a request for DMR or RDAC, at the repeater's P2P socket. The request comes from the service's own,
// so behind a NAT it may be any of several repeaters'. Each of those is answered, with its own port.
func (m *master) grant(request p2pMessage, from netip.AddrPort, now time.Time) *drop.Cause {
	var askers []*repeater
	best := elsewhere
	for _, r := range m.logins.All() {
		switch l := r.likelihoodOfRequest(request.service, from, now); {
		case l > best:
			askers, best = append(askers[:0], r), l
		case l == best:
			askers = append(askers, r)
		}
	}
	if best == elsewhere {
		return faultStranger
	}
	for _, r := range askers {
		if r.pair == anyPair {
			r.pair = m.emptiestPair(from.Addr())
		}
		r.redirects++
		m.ports[p2pPort].Send(request.acceptance(), r.p2p)
		m.ports[p2pPort].Send(redirect(r.redirects, request.service, m.listen+uint16(r.pair.port(request.service))), r.p2p)
	}
	return nil
}

// A likelihood is how well a request fits a repeater.
type likelihood uint8

const (
	elsewhere likelihood = iota
	sameHost
	lacksService
	hasJustLoggedIn
	sameSocket
)

func (r *repeater) likelihoodOfRequest(s service, from netip.AddrPort, now time.Time) likelihood {
	switch e := r.endpoint(s); {
	case from.Addr() != r.p2p.Addr():
		return elsewhere
	case from == r.p2p, from == e.addr && e.isAwaited:
		return sameSocket
	case !e.isAwaited:
		return sameHost
	case now.Sub(r.loggedIn) < requestTime:
		return hasJustLoggedIn
	}
	return lacksService
}

// follow returns the repeater that a hello is from, or nil. The hello's source is its socket from then on.
func (m *master) follow(from socket, now time.Time) *repeater {
	r := m.sockets[from]
	if r == nil {
		r = m.likeliestOwner(from)
	}
	if r != nil {
		m.bind(r, from, now)
	}
	return r
}

// likeliestOwner returns the repeater that an unknown socket belongs to, or nil. Of those at its host that use the
// port, that is the one whose socket was heard longest ago, or else the last to log in.
func (m *master) likeliestOwner(from socket) (owner *repeater) {
	at, s := pairAt(from.port)
	for _, r := range m.logins.All() {
		if r.p2p.Addr() != from.addr.Addr() || r.pair != at && r.pair != anyPair {
			continue
		}
		if owner == nil || !r.endpoint(s).lastHello().After(owner.endpoint(s).lastHello()) {
			owner = r
		}
	}
	return owner
}

func (m *master) bind(r *repeater, to socket, now time.Time) {
	at, s := pairAt(to.port)
	e := r.endpoint(s)
	e.heard, e.isAwaited = now, false
	if e.socket == to {
		return
	}
	// A repeater that has logged in again from another P2P socket may have kept this one.
	if old := m.find(func(other *repeater) bool { return other != r && other.endpoint(s).addr == to.addr }); old != nil {
		m.end(old, "it has logged in again", now)
	}
	if s == serviceDMR {
		m.disconnect(r, now)
		r.Peer = m.roster.NewPeer(link.FixedRemote(to.addr), now)
	}
	delete(m.sockets, e.socket)
	m.sockets[to], e.socket, r.pair = r, to, at
	m.admit(r, now)
}
