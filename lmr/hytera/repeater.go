package hytera

import (
	"net/netip"
	"slices"
	"time"

	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrslot"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/peers"
)

const (
	// anyPair is that of a repeater which was sent to its ports by another master, and has not used one yet.
	anyPair = pairs
	// madeUpKeys is above the IDs that a repeater can be given.
	madeUpKeys dmrstream.Station = 0xFFFF0000
)

// A socket is a repeater's DMR or RDAC socket, with the port of ours that it sends to.
type socket struct {
	port int // an index in Driver.Ports
	addr netip.AddrPort
}

// An endpoint is where one service of a repeater is. The socket is zero until it has been heard.
type endpoint struct {
	socket
	heard time.Time
	// isAwaited means that it has not been heard since the latest login.
	isAwaited bool
}

// lastHello is zero if there has been none since the latest login.
func (e *endpoint) lastHello() time.Time {
	if e.isAwaited {
		return time.Time{}
	}
	return e.heard
}

// A repeater is one login. Its master's lock guards it.
type repeater struct {
	// Peer has the address of the DMR socket, or until that is known of the P2P socket.
	*peers.Peer
	p2p       netip.AddrPort
	pair      pair
	dmr, rdac endpoint
	loggedIn  time.Time
	redirects uint8 // numbers them

	// key names it to the scheduler: its ID, or a made-up one while that is unknown or another login's.
	key dmrstream.Station
	// isConnected means that it is on the roster, and that calls pass.
	isConnected bool

	inquiry   inquiry
	colour    dmr.ColourCode
	hasColour bool
	receiver  receiver
	lastBurst time.Time
}

func (r *repeater) endpoint(s service) *endpoint {
	if s == serviceDMR {
		return &r.dmr
	}
	return &r.rdac
}

func (r *repeater) hasMissedKeepalive(now time.Time) bool {
	return now.Sub(r.LastHeard()) > keepaliveInterval+time.Second
}

// find returns the oldest login that matches, or nil.
func (m *master) find(matches func(*repeater) bool) *repeater {
	if i := slices.IndexFunc(m.logins.All(), matches); i >= 0 {
		return m.logins.All()[i]
	}
	return nil
}

func (m *master) withKey(key dmrstream.Station) *repeater {
	return m.find(func(r *repeater) bool { return r.key == key })
}

func (m *master) madeUpKey() dmrstream.Station {
	for {
		m.unnamed++
		if key := madeUpKeys + dmrstream.Station(m.unnamed); m.withKey(key) == nil {
			return key
		}
	}
}

// identified acts on what RDAC has just told of a repeater.
func (m *master) identified(r *repeater, before identity, now time.Time) {
	log, told := m.env.Monitor.Log, &r.inquiry.identity
	if told.id != before.id {
		log.Info("repeater has told its ID", "repeater", told.id, "peer", r.p2p.String())
		if other := m.withKey(dmrstream.Station(told.id)); other != nil && other != r && !other.hasMissedKeepalive(now) {
			log.Warn("two logins have one ID; unless the repeater has restarted, give each its own",
				"repeater", told.id, "peer", r.p2p.String(), "other", other.p2p.String())
		}
	}
	if told.isAnalog && !before.isAnalog {
		log.Warn("the repeater is on an analog channel, and will pass no calls", "repeater", told.id, "peer", r.p2p.String())
	}
	m.admit(r, now)
}

// admit connects or disconnects a repeater as the config has it, and passes on all that is known of it.
func (m *master) admit(r *repeater, now time.Time) {
	if _, isAdmitted := m.roster.Admits(r.inquiry.id); !isAdmitted {
		m.disconnect(r, now)
		if r.inquiry.id != 0 || now.Sub(r.loggedIn) >= inquiryTime {
			faultUnlisted.Count(m.env.Monitor, r.p2p, now)
			m.env.Refuse(lmr.Refusal{Kind: lmr.NotAllowed, Peer: r.inquiry.id, From: r.p2p}, now)
		}
		return
	}
	if !r.dmr.addr.IsValid() {
		return
	}
	m.rekey(r, now)
	if !r.hasColour {
		r.colour = m.colour
	}
	m.wire.open(r.dmr.addr, m.ports[r.dmr.port], r.colour)
	if !r.isConnected || r.IsLiving() { // joining would revive a silent one
		r.Join(r.inquiry.description(r.colour), now)
	}
	m.slots.Connect(r.key, dmrslot.Contact{To: r.Remote(), Peer: r.Peer, ID: dmrstream.Station(r.inquiry.id)})
	r.isConnected = true
}

// rekey makes a repeater's ID its key, which the config's lists and a radio's last place go by. It waits until the
// repeater has stopped sending, because its own call would come back to it under the new key.
func (m *master) rekey(r *repeater, now time.Time) {
	id := dmrstream.Station(r.inquiry.id)
	if id == 0 || id == r.key || now.Sub(r.lastBurst) < dmrstream.Timeout {
		return
	}
	if old := m.withKey(id); old != nil {
		if old.IsLiving() && !old.hasMissedKeepalive(now) {
			return
		}
		m.end(old, "it has logged in again", now)
	}
	m.slots.Disconnect(r.key)
	r.key = id
}

func (m *master) disconnect(r *repeater, now time.Time) {
	if !r.isConnected {
		return
	}
	r.isConnected = false
	m.slots.Disconnect(r.key)
	m.pacer.Forget(r.dmr.addr, now)
	m.wire.close(r.dmr.addr)
	r.Leave()
}

func (m *master) end(r *repeater, why string, now time.Time) {
	m.disconnect(r, now)
	m.logins.Remove(r.p2p)
	delete(m.sockets, r.dmr.socket)
	delete(m.sockets, r.rdac.socket)
	m.env.Monitor.Log.Info("repeater logged out", "repeater", r.inquiry.id, "peer", r.p2p.String(), "reason", why)
}
