package hytera

import (
	"cmp"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrd"
	"github.com/roipd/roipd/lmr/internal/dmrpace"
	"github.com/roipd/roipd/lmr/internal/dmrslot"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/peers"
)

const (
	keepaliveInterval = 7 * time.Second
	// loginLife is how long a silent repeater stays logged in. The protocol has no goodbye.
	loginLife = 60 * time.Second
)

type master struct {
	env    lmr.Env
	ports  []link.Sender
	listen uint16 // the number of the P2P port
	roster *peers.Roster
	calls  *dmrd.Link
	slots  *dmrslot.Scheduler
	pacer  *dmrpace.Pacer
	wire   wire

	// mu is the lock for receiving.
	mu    sync.Mutex
	allow link.Allow
	// colour is for repeaters whose own has not been heard.
	colour dmr.ColourCode
	// logins is by the address of the P2P socket.
	logins *peers.Table[netip.AddrPort, *repeater]
	// sockets has the DMR and RDAC sockets that have been heard.
	sockets map[socket]*repeater
	// orphans has the P2P sockets that send keepalives without a login here, and when each was first heard.
	orphans map[netip.AddrPort]time.Time
	// unnamed counts the keys that have been made up for repeaters.
	unnamed  uint16
	expiry   bridge.Alarm
	isClosed bool
}

func newMaster(setup lmr.Setup) *master {
	m := &master{
		env: setup.Env, ports: setup.Senders, listen: setup.Listen.Port(),
		roster:  peers.NewRoster(peers.Options{Env: setup.Env, Noun: "repeater", Keepalive: keepaliveInterval}),
		wire:    wire{monitor: setup.Monitor, senders: map[netip.AddrPort]*sender{}},
		logins:  peers.NewTable[netip.AddrPort, *repeater](0, loginLife),
		sockets: map[socket]*repeater{},
		orphans: map[netip.AddrPort]time.Time{},
	}
	m.pacer = dmrpace.New(dmrpace.Options{Env: m.env, Wire: &m.wire, LeadIn: m.wire.wake})
	m.slots = dmrslot.New(dmrslot.Options{Writer: m.pacer, OnAir: true, Data: dmrslot.DataLimits{NoRate1: true}})
	m.calls = dmrd.NewLink(dmrd.Options{
		FarEnd: dmrd.Repeaters, Outlet: m.slots, Env: m.env, Roster: m.roster, Directory: lmr.SharedValue[dmrd.Directory](setup.Shared),
	})
	m.expiry = m.env.NewAlarm(m.expire)
	return m
}

// configure logs out only the repeaters that are no longer let in.
func (m *master) configure(s *settings, setup lmr.Setup) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.isClosed {
		return
	}
	now := time.Now()
	m.allow, m.colour = setup.Allow, s.ColourCode
	m.logins.SetLimit(s.MaxPeers)
	m.slots.Tune(s.HangTime, false)
	m.calls.Tune(dmrd.Tuning{Colour: s.ColourCode, Radios: setup.Radios}, now)
	m.roster.SetPolicy(&s.ListKeys, false, now)
	for _, r := range slices.Clone(m.logins.All()) {
		if m.allow.Admits(r.p2p.Addr()) {
			m.admit(r, now)
		} else {
			m.end(r, "it is no longer allowed", now)
		}
	}
}

var (
	faultNotAllowed = drop.New(link.NotAllowed, "the host is not in the allow list")
	faultStranger   = drop.New(link.Unauthenticated, "no repeater is logged in from this address")
	faultUnlisted   = drop.New(link.NotAllowed, "the repeater is not listed, or has not told its ID over RDAC")
	faultFull       = drop.New(link.Limit, "the master has as many repeaters as it may")
)

var refusalKinds = map[*drop.Cause]lmr.RefusalKind{faultNotAllowed: lmr.NotAllowed, faultFull: lmr.Full}

func (m *master) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	m.ReceiveOn(p2pPort, datagram, from, now)
}

func (m *master) ReceiveOn(port int, datagram []byte, from netip.AddrPort, now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	var fault *drop.Cause
	switch _, s := pairAt(port); {
	case m.isClosed:
	case !m.allow.Admits(from.Addr()):
		fault = faultNotAllowed
	case port == p2pPort:
		fault = m.receiveP2P(datagram, from, now)
	case s == serviceDMR:
		fault = m.receiveDMR(datagram, socket{port, from}, now)
	default:
		fault = m.receiveRDAC(datagram, socket{port, from}, now)
	}
	if fault == nil {
		return
	}
	fault.Count(m.env.Monitor, from, now)
	if kind := refusalKinds[fault]; kind != "" {
		m.env.Refuse(lmr.Refusal{Kind: kind, From: from}, now)
	}
}

func (m *master) receiveDMR(datagram []byte, from socket, now time.Time) *drop.Cause {
	if string(datagram) == hello {
		return m.greetDMR(from, now)
	}
	var p packet
	if fault := p.parse(datagram); fault != nil {
		return fault
	}
	r := m.sockets[from]
	if r == nil {
		// Only a hello moves a socket, but a call may come before the first.
		if r = m.likeliestOwner(from); r == nil || !r.dmr.isAwaited {
			return faultStranger
		}
		m.bind(r, from, now)
	}
	r.Heard(now)
	switch {
	case !r.isConnected:
		return faultUnlisted
	case !p.kind.hasBurst():
		return nil
	}
	var burst dmrstream.Packet
	if fault := r.receiver.convert(&p, &burst, now); fault != nil {
		return fault
	}
	if !r.hasColour || r.colour != p.colour {
		r.colour, r.hasColour = p.colour, true
		m.admit(r, now)
	}
	r.lastBurst = now
	m.wire.heard(from.addr, now)
	burst.Station = dmrstream.Station(r.inquiry.id)
	m.calls.Receive(&burst, dmrstream.Origin{Addr: from.addr, Peer: r.Peer, Station: r.key}, now)
	return nil
}

func (m *master) greetDMR(from socket, now time.Time) *drop.Cause {
	r := m.follow(from, now)
	if r == nil {
		return faultStranger
	}
	m.ports[from.port].Send([]byte(helloAnswer), from.addr)
	r.Pinged(now)
	m.admit(r, now)
	return nil
}

// receiveRDAC has no bearing on calls, unless the config lists repeaters by their IDs.
func (m *master) receiveRDAC(datagram []byte, from socket, now time.Time) *drop.Cause {
	if string(datagram) == hello {
		r := m.follow(from, now)
		if r == nil {
			return faultStranger
		}
		m.sendRDAC(r.inquiry.hello(now), from)
		return nil
	}
	p, fault := parseRDAC(datagram)
	r := m.sockets[from]
	if fault != nil || r == nil {
		return cmp.Or(fault, faultStranger)
	}
	before := r.inquiry.identity
	m.sendRDAC(r.inquiry.receive(p), from)
	if r.inquiry.identity != before {
		m.identified(r, before, now)
	}
	return nil
}

func (m *master) sendRDAC(packets []rdacPacket, to socket) {
	for _, p := range packets {
		m.ports[to.port].Send(p.datagram(toRepeater), to.addr)
	}
}

// expire rings when the quietest repeater may have run out of time, and never while there is none.
func (m *master) expire(now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if next := m.logins.Expire(now, func(r *repeater) { m.end(r, "it has fallen silent", now) }); !next.IsZero() {
		m.expiry.Set(next)
	}
}

func (m *master) Attach(leg lmr.Leg) bridge.Sink { return m.calls.Attach(leg) }
func (m *master) Detach(address lmr.Address)     { m.calls.Detach(address) }
func (m *master) Roster() lmr.Roster             { return m.roster }
func (m *master) Status() lmr.Status             { return m.roster.Status("no repeater is logged in") }

func (m *master) LogOut(p lmr.Peer) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if r := m.find(func(r *repeater) bool { return r.dmr.addr == p.Address }); r != nil {
		m.end(r, "an operator has logged it out", time.Now())
	} else {
		m.roster.ForgetLost()
	}
}

func (m *master) Close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	m.isClosed = true
	m.expiry.Stop()
	m.roster.Close()
	m.calls.Close(now)
	for _, r := range slices.Clone(m.logins.All()) {
		m.end(r, "the master is closing", now)
	}
	m.pacer.Close(now)
}
