// Package ipsc speaks MOTOTRBO IP Site Connect, as the master of a system or as one of its peers.
//
// A system is a mesh. Its master only introduces the nodes to each other, and whoever starts a call sends it to every
// other node. So a mesh is one station with two slots, and what comes from it is never sent back into it. Our master
// can run a star instead, in which each repeater knows only us, and is a station of its own.
//
// The lock for receiving comes first, then the engine's, the scheduler's, the pacer's and the sender's.
package ipsc

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrd"
	"github.com/roipd/roipd/lmr/internal/dmrpace"
	"github.com/roipd/roipd/lmr/internal/dmrslot"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/peers"
)

// dataLimits are those that an XPR 8400 has shown. It drops what breaks them without a word.
var dataLimits = dmrslot.DataLimits{
	AfterVoice: 2500 * time.Millisecond, AfterData: 1200 * time.Millisecond, Preambles: 6, NoRate1: true, NoShortData: true,
}

// A role is the part of a module in which a master and a peer differ. It is called under the lock for receiving.
type role interface {
	control(c *control, from netip.AddrPort, now time.Time) *drop.Cause
	// admits reports whether anything from the address may be read.
	admits(from netip.AddrPort) bool
}

// module is what both roles have: the nodes, and the way of calls to and from them.
type module struct {
	env    lmr.Env
	id     nodeID
	role   role
	roster *peers.Roster
	calls  *dmrd.Link
	slots  *dmrslot.Scheduler
	pacer  *dmrpace.Pacer
	sender *sender

	// mu is the lock for receiving.
	mu       sync.Mutex
	signer   signer
	allow    link.Allow
	flags    flags
	partners []uint32
	isStar   bool
	nodes    *peers.Table[nodeID, *node]
	talkers  [2]talker
	// heard, if set, is given the packets of calls in the place of the engine.
	heard    lmr.Tap
	packet   packet
	reply    []byte
	isClosed bool
}

// init takes the interval of keepalives that a node is held to until its own is known.
func (m *module) init(r role, s *commonSettings, setup lmr.Setup, keepalive time.Duration) {
	k, _ := parseKey(string(s.Password)) // it has been checked
	m.env, m.id, m.role, m.signer = setup.Env, nodeID(s.ID), r, newSigner(k)
	m.nodes = peers.NewTable[nodeID, *node](maxEntries, registrationLife)
	m.roster = peers.NewRoster(peers.Options{Env: m.env, Noun: "repeater", Keepalive: keepalive})
	m.sender = newSender(m.id, k, m.env.Port)
	m.pacer = dmrpace.New(dmrpace.Options{Env: m.env, Wire: m.sender, LeadIn: m.sender.leadIn})
	m.slots = dmrslot.New(dmrslot.Options{Writer: m.pacer, OnAir: true, Data: dataLimits})
	m.calls = dmrd.NewLink(dmrd.Options{
		FarEnd: dmrd.Repeaters, Outlet: m.slots, Env: m.env, Directory: lmr.SharedValue[dmrd.Directory](setup.Shared), Roster: m.roster,
	})
}

// tune takes what may change while the module runs.
func (m *module) tune(s *commonSettings, setup lmr.Setup, now time.Time) {
	m.allow, m.partners = setup.Allow, setup.Partners
	m.flags = flagVoice | flagData | flagControlBlocks
	if m.signer.hasKey() {
		m.flags |= flagAuthenticates
	}
	if s.CallMonitoring {
		m.flags |= flagMonitor | flagApplication
	}
	m.slots.Tune(s.HangTime, false)
	m.calls.Tune(dmrd.Tuning{Colour: ourColour, Radios: setup.Radios, SayAgain: s.SayAgain}, now)
	for _, n := range m.nodes.All() {
		if n.isPartner != m.isPartner(n.id) && n.isListed {
			n.Leave()
			m.list(n, now)
		}
	}
}

func (m *module) isPartner(id nodeID) bool { return slices.Contains(m.partners, uint32(id)) }

// allows lets a key stand in for the list of hosts, if there is none.
func (m *module) allows(host netip.Addr) bool {
	return m.signer.hasKey() && len(m.allow.Networks) == 0 || m.allow.Admits(host)
}

var (
	faultHost     = drop.New(link.NotAllowed, "the host is not in allow, which is needed without a key")
	faultKey      = drop.New(link.Unauthenticated, "the datagram is signed with another key, or with none")
	faultNoKey    = drop.New(link.Unauthenticated, "the node has a key, and this module has no password")
	faultStranger = drop.New(link.Unauthenticated, "no node with this ID is known at this address")
	faultOwnID    = drop.New(link.Malformed, "the node's ID is zero, or that of this module")
	faultRole     = drop.New(link.Unsupported, "the message is not for a node in this module's role")
)

var refusalKinds = map[*drop.Cause]lmr.RefusalKind{
	faultHost: lmr.NotAllowed, faultUnlisted: lmr.NotAllowed, faultKey: lmr.WrongPassword, faultNoKey: lmr.WrongPassword,
	faultFull: lmr.Full, faultOwnID: lmr.SameID, faultCapacityPlus: lmr.CapacityPlus, faultOtherSystem: lmr.OtherSystem,
}

func (m *module) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.isClosed {
		return
	}
	fault := m.receive(datagram, from, now)
	if fault == nil {
		return
	}
	fault.Count(m.env.Monitor, from, now)
	// The protocol has no refusal, so this is all that tells a wrong key from a dead repeater.
	if kind := refusalKinds[fault]; kind != "" && messageType(datagram[0]).isRegistration() {
		m.env.Refuse(lmr.Refusal{Kind: kind, Peer: uint32(senderOf(datagram)), From: from}, now)
	}
}

func (t messageType) isRegistration() bool {
	return t == typeRegister || t == typeRegisterReply || t == typePeerRegister || t == typePeerRegisterReply || t == typeKeepalive
}

func (m *module) receive(datagram []byte, from netip.AddrPort, now time.Time) *drop.Cause {
	switch {
	case len(datagram) < prefixSize:
		return faultShort
	case len(datagram) > maxDatagram:
		return faultLong
	case !m.role.admits(from):
		return faultHost
	}
	message, ok := m.signer.open(datagram)
	if !ok {
		return faultKey
	}
	t := messageType(message[0])
	if t.isIgnored() {
		return nil
	}
	if !t.isCall() && !t.isStatus() {
		return m.receiveControl(message, from, now)
	}
	n := m.find(senderOf(message), from, now)
	switch {
	case n == nil:
		return faultStranger
	case t.isCall():
		return m.receiveCall(n, message, now)
	}
	fault := n.activity.take(message)
	n.SetActivity(n.activity)
	return fault
}

func (m *module) receiveControl(message []byte, from netip.AddrPort, now time.Time) *drop.Cause {
	c, fault := parseControl(message)
	switch {
	case fault != nil:
		return fault
	case c.sender == 0, c.sender == m.id:
		return faultOwnID
	case c.flags&flagAuthenticates != 0 && !m.signer.hasKey():
		return faultNoKey
	}
	return m.role.control(&c, from, now)
}

// send completes a message with what we say of ourselves.
func (m *module) send(c control, to netip.AddrPort) {
	c.sender, c.mode, c.flags, c.versions = m.id, ourMode, m.flags, ourVersions
	m.reply = m.signer.sign(c.appendTo(m.reply[:0]))
	m.env.Port.Send(m.reply, to)
}

func (m *module) Attach(leg lmr.Leg) bridge.Sink { return m.calls.Attach(leg) }
func (m *module) Detach(address lmr.Address)     { m.calls.Detach(address) }
func (m *module) Roster() lmr.Roster             { return m.roster }

// close ends the calls both ways, and then takes leave of every node.
func (m *module) close(now time.Time) {
	m.isClosed = true
	m.roster.Close()
	m.calls.Close(now)
	m.pacer.Close(now)
	for _, n := range slices.Clone(m.nodes.All()) {
		m.send(control{messageType: typeLeave}, n.Addr())
		m.remove(n, "the module is closing", now)
	}
}
