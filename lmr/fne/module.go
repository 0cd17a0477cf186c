// Package fne logs in to a DVM fixed network equipment (FNE) server as a peer, and carries its P25, DMR and
// analog calls. It is modelled on captures of dvmfne and dvmbridge.
package fne

import (
	"cmp"
	"crypto/aes"
	"encoding/binary"
	"encoding/json"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrd"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/later"
	"github.com/roipd/roipd/lmr/internal/p25direct"
	"github.com/roipd/roipd/lmr/internal/peers"
	"github.com/roipd/roipd/lmr/internal/sayagain"
)

// PeerID identifies a peer to its FNE.
type PeerID uint32

// Key is the AES-256 key of an encrypted link.
type Key [32]byte

// MaxDatagram is the limit to give the module's port. An FNE's lists can be far longer than its voice.
const MaxDatagram = 8192

const software = "roipd"

// Options configure a module.
type Options struct {
	// Remote is the FNE. Nothing is accepted from any other address or port.
	Remote   *link.Remote
	PeerID   PeerID
	Password string
	// Identity is the name that the FNE shows, and roipd if empty.
	Identity string
	// Key, if set, encrypts the link.
	Key *Key
	// GrantDemand asks trunked sites for a channel at the start of each call.
	GrantDemand bool
	// Conventional asks to hear the talk groups that otherwise need an affiliation.
	Conventional bool
	// SayAgain, unless zero, is the talk group that a radio calls to hear its own talk group's last call again.
	SayAgain bridge.RadioID

	// A rack sets these.
	rack      direct.Rack
	directory *dmrd.Directory
	// radios is a pointer so that Options can be compared. It may be nil.
	radios *bridge.RadioFilter
}

func (o *Options) radioFilter() bridge.RadioFilter {
	if o.radios == nil {
		return bridge.RadioFilter{}
	}
	return *o.radios
}

// configuration is what a login tells the FNE of us.
func (o *Options) configuration() []byte {
	text, _ := json.Marshal(struct { // strings and a flag cannot fail
		Identity     string `json:"identity"`
		Software     string `json:"software"`
		Conventional bool   `json:"conventionalPeer,omitempty"`
	}{cmp.Or(o.Identity, software), software, o.Conventional})
	return text
}

type module struct {
	env         lmr.Env
	grantDemand atomic.Bool
	wire        wire
	session     session
	dmr         *dmrd.Link

	mu       sync.Mutex // for receiving
	legs     map[lmr.Address]*leg
	receiver *receiver
	sayAgain sayAgain
}

type leg struct {
	lmr.Leg
	unlisted bool // the FNE's last list of active talk groups lacked it
}

// New returns a module that logs in at once, and keeps trying for ever. It takes any number of legs. The Format
// of a leg's address is IMBE for P25, AMBE for DMR or PCMU for analog; if it is zero, a Slot means DMR and none
// means P25.
func New(env lmr.Env, options Options) lmr.Module {
	m := &module{env: env, legs: map[lmr.Address]*leg{}}
	m.grantDemand.Store(options.GrantDemand)
	roster := peers.NewRoster(peers.Options{Env: env, Noun: "FNE", Keepalive: pingInterval})
	m.dmr = dmrd.NewLink(dmrd.Options{
		Roster: roster, Directory: options.directory, Tuning: dmrd.Tuning{Radios: options.radioFilter()},
		FarEnd: dmrd.Master, Env: env, Outlet: &dmrOutlet{module: m, sequences: map[dmrstream.StreamID]uint16{}},
	})
	m.receiver = newReceiver(m.route, m.dmr)
	m.receiver.after = later.Under(&m.mu, env.NewAlarm)
	m.wire = wire{port: env.Port, remote: options.Remote, id: options.PeerID}
	if options.Key != nil {
		m.wire.cipher, _ = aes.NewCipher(options.Key[:]) // only a wrong size fails
	}
	m.session = session{wire: &m.wire, log: env.Monitor.Log, password: options.Password, configuration: options.configuration()}
	m.session.start(env, roster, time.Now())
	m.receiver.env, m.receiver.roster, m.receiver.server = env, roster, m.session.Server()
	m.receiver.noteCaller = m.noteCaller
	m.receiver.radios = p25direct.New(p25direct.Options{Env: env, Rack: options.rack, IsNetwork: true, Send: m.sendBlock, Call: m.privateSink}, options.radioFilter())
	m.sayAgain.replays = sayagain.New(env, 0, &m.mu)
	m.setSayAgain(options.SayAgain, time.Now())
	return m
}

var (
	errStranger  = drop.New(link.NotAllowed, "not from the FNE's address and port")
	errLoggedOut = drop.New(link.Unauthenticated, "traffic while not logged in")
	errLooped    = drop.New(link.Looped, "traffic that bears our own peer ID")
	errTurnedOff = drop.New(link.Busy, "the FNE says that a call was refused or must stop")
)

func (m *module) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	m.receive(datagram, from, now).Count(m.env.Monitor, from, now)
}

func (m *module) receive(datagram []byte, from netip.AddrPort, now time.Time) *drop.Cause {
	if !m.wire.remote.Has(from) {
		return errStranger
	}
	e, err := m.wire.open(datagram)
	if err == errWrongKey || err == errNoKey {
		m.env.Refuse(lmr.Refusal{Kind: lmr.WrongPassword, From: from}, now)
	}
	if err != nil {
		return err
	}
	switch e.opcode.function() {
	case trafficFunction:
		return m.traffic(&e, from, now)
	case announcementFunction:
		if e.opcode == opActiveGroups {
			return m.checkLegs(e.message)
		}
		return nil
	case inCallControlFunction:
		return errTurnedOff
	}
	return m.session.receive(&e, now)
}

func (m *module) traffic(e *envelope, from netip.AddrPort, now time.Time) *drop.Cause {
	switch {
	case !m.session.admits(now):
		return errLoggedOut
	case e.origin == m.wire.id:
		return errLooped
	}
	m.wire.hasCarried.Store(true)
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.receiver.receive(e, from, now)
}

// checkLegs warns of legs that the FNE does not know, because it drops their calls without a word.
func (m *module) checkLegs(list []byte) *drop.Cause {
	const countOffset, entriesOffset, entrySize = 6, 10, 5
	if len(list) < entriesOffset {
		return errShort
	}
	count := int64(binary.BigEndian.Uint32(list[countOffset:]))
	if count > int64((len(list)-entriesOffset)/entrySize) {
		return errShort
	}
	active := map[bridge.GroupID]bool{}
	for i := range count {
		active[bridge.GroupID(binary.BigEndian.Uint32(list[entriesOffset+i*entrySize:]))] = true
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, l := range m.legs {
		if !active[l.TalkGroup] && !l.unlisted {
			m.env.Monitor.Log.Warn("the FNE does not list this talk group as active", "tg", l.TalkGroup)
		}
		l.unlisted = !active[l.TalkGroup]
	}
	return nil
}

// complete fills in what an address leaves open, and clears the slot where there is none.
func complete(address lmr.Address) lmr.Address {
	switch {
	case address.Format == codec.AMBE, address.Format == 0 && address.Slot != 0:
		address.Format, address.Slot = codec.AMBE, max(address.Slot, 1)
	case address.Format == codec.PCMU:
		address.Slot = 0
	default:
		address.Format, address.Slot = codec.IMBE, 0
	}
	return address
}

func (m *module) route(address lmr.Address, private bool) *bridge.Member {
	if l := m.legs[address]; l != nil && !private {
		return l.Member
	}
	if line := m.sayAgain.lines[address]; line != nil && !private {
		return line.leg.Member
	}
	return nil
}

func (m *module) Attach(attached lmr.Leg) bridge.Sink {
	attached.Address = complete(attached.Address)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.legs[attached.Address] = &leg{Leg: attached}
	return m.newSink(attached)
}

// newSink also routes a DMR leg's calls to its member.
func (m *module) newSink(attached lmr.Leg) bridge.Sink {
	switch attached.Format {
	case codec.AMBE:
		return m.dmr.Attach(attached)
	case codec.PCMU:
		return &analogSink{module: m, leg: attached, out: outgoing{wire: &m.wire, opcode: opAnalog}}
	}
	return &p25Sink{module: m, leg: attached, out: outgoing{wire: &m.wire, opcode: opP25}}
}

func (m *module) Detach(address lmr.Address) {
	m.mu.Lock()
	defer m.mu.Unlock()
	address = complete(address)
	delete(m.legs, address)
	m.routeDMR(address)
}

func (m *module) Status() lmr.Status { return m.session.Status() }

func (m *module) Roster() lmr.Roster { return m.session.Roster() }

// hindrance says why a call cannot start, if so. It waits for its source, because the FNE takes a change of source
// for another call.
func (m *module) hindrance(call *bridge.CallInfo) bridge.Miss {
	switch {
	case !m.session.IsLoggedIn():
		return bridge.MissNoPeer
	case call.SourcePending:
		return bridge.MissNotReady
	}
	return ""
}

func (m *module) Close() {
	m.setSayAgain(0, time.Now())
	m.mu.Lock()
	m.sayAgain.replays.Close(time.Now())
	m.mu.Unlock()
	m.receiver.radios.Close()
	m.dmr.Close(time.Now())
	m.session.close()
}
