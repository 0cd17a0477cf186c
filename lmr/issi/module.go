package issi

import (
	"maps"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/peers"
)

type module struct {
	env    lmr.Env
	ports  []link.Sender
	listen netip.AddrPort
	roster *peers.Roster
	// failed is told why a call cannot be set up. It is for replay, and otherwise nil.
	failed func(cause error)

	// receiving is held while a talk is called. It guards the sessions' receivers, and packet.
	receiving sync.Mutex
	packet    packet

	// mu guards all the rest, here and in groups, sessions and transactions. Sinks and relays take it.
	mu       sync.Mutex
	settings settings
	name     rfssName
	system   systemID
	allow    link.Allow
	systems  map[rfssName]*rfss
	groups   map[bridge.GroupID]*group
	// dialogs has every session, and media those that are open.
	dialogs      map[dialogKey]*session
	media        map[mediaKey]*session
	transactions map[string]*transaction // by branch
	// closed has the sessions whose talks have yet to be ended, and woken the members whose sinks have become ready.
	closed []*session
	woken  []*bridge.Member
	// senders counts the numbers that have been given to RFSSs.
	senders uint64
	// refusals limits the answers to strangers.
	refusals link.Allowance
	isClosed bool

	// whyDown is the reason in the status while no RFSS is on the roster.
	whyDown atomic.Pointer[string]
}

func newModule(setup lmr.Setup) *module {
	m := &module{
		env: setup.Env, ports: setup.Senders, listen: setup.Listen,
		systems: map[rfssName]*rfss{}, groups: map[bridge.GroupID]*group{},
		dialogs: map[dialogKey]*session{}, media: map[mediaKey]*session{}, transactions: map[string]*transaction{},
	}
	m.roster = peers.NewRoster(peers.Options{Env: setup.Env, Noun: "RFSS", Probe: m.probe})
	m.whyDown.Store(new(unregistered))
	return m
}

const unregistered = "no group is registered with its home, and no RFSS with us"

// lock takes both locks, for anything that may end a session.
func (m *module) lock() {
	m.receiving.Lock()
	m.mu.Lock()
}

// unlock does what had to wait until talk groups may be called.
func (m *module) unlock(now time.Time) {
	defer m.receiving.Unlock()
	closed, woken := m.closed, m.woken
	m.closed, m.woken = nil, nil
	m.mu.Unlock()
	for _, s := range closed {
		s.receiver.release(now)
	}
	for _, member := range woken {
		member.Wake(now)
	}
}

// newAlarm returns one that rings under both locks.
func (m *module) newAlarm(ring func(now time.Time)) bridge.Alarm {
	return m.env.NewAlarm(func(now time.Time) {
		m.lock()
		defer m.unlock(now)
		if !m.isClosed {
			ring(now)
		}
	})
}

// configure disturbs only the RFSSs that have moved or gone.
func (m *module) configure(s *settings, allow link.Allow) {
	now := time.Now()
	m.lock()
	defer m.unlock(now)
	if m.isClosed {
		return
	}
	m.settings, m.allow = *s, allow
	m.name, _ = parseName(s.RFSS)
	m.system = m.name.system()
	var listing peers.CallsignKeys
	gone := maps.Clone(m.systems)
	for _, listed := range s.Peers {
		name, _ := parseName(listed.RFSS)
		listing.Peers = append(listing.Peers, peers.ListedCallsign{Callsign: string(name)})
		if r := m.systems[name]; r != nil && r.addr == listed.addr() {
			delete(gone, name)
		} else {
			m.systems[name] = m.newRFSS(name, listed.addr())
		}
		m.systems[name].isAlways = listed.Always
	}
	for name, r := range gone {
		if m.systems[name] == r {
			delete(m.systems, name)
		}
	}
	m.roster.SetCallsigns(&listing, now)
	for _, g := range m.groups {
		g.reconsider(now)
	}
	for _, r := range m.systems {
		r.publish(now)
	}
}

// admits reports whether a host may speak for an RFSS, or send its voice.
func (m *module) admits(r *rfss, host netip.Addr) bool {
	return host == r.addr.Addr() || len(m.allow.Networks) > 0 && m.allow.Admits(host)
}

// probe sends SIP's empty keepalive to the RFSSs that are silent, for the network to refuse or not.
func (m *module) probe() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, r := range m.systems {
		if r.isSilent() {
			r.send([]byte(emptyKeepalive))
		}
	}
}

var faultNoSession = drop.New(link.Unauthenticated, "RTP from an address and port that no call has named")

func (m *module) ReceiveOn(port int, datagram []byte, from netip.AddrPort, now time.Time) {
	m.lock()
	defer m.unlock(now)
	fault := faultNoSession
	if s := m.media[mediaKey{port, from}]; s != nil {
		fault = s.receive(datagram, now)
	}
	fault.Count(m.env.Monitor, from, now)
}

func (m *module) Attach(leg lmr.Leg) bridge.Sink {
	now := time.Now()
	m.lock()
	defer m.unlock(now)
	g := m.newGroup(leg)
	m.groups[leg.TalkGroup] = g
	g.reconsider(now)
	return &sink{group: g}
}

func (m *module) Detach(address lmr.Address) {
	now := time.Now()
	m.lock()
	defer m.unlock(now)
	if g := m.groups[address.TalkGroup]; g != nil {
		delete(m.groups, address.TalkGroup)
		g.close(now)
	}
}

func (m *module) Roster() lmr.Roster { return m.roster }
func (m *module) Status() lmr.Status { return m.roster.Status(*m.whyDown.Load()) }

func (m *module) Close() {
	now := time.Now()
	m.lock()
	defer m.unlock(now)
	for _, g := range m.groups {
		g.close(now)
	}
	for _, t := range m.transactions {
		t.forget()
	}
	clear(m.groups)
	m.isClosed = true
	m.roster.Close()
}
