package ipsc

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
)

const (
	keepaliveInterval = 5 * time.Second
	// After so many keepalives without an answer we register with a node again, and after unlinkAfter we stop sending
	// it calls.
	registerAfter = 3
	unlinkAfter   = 12
)

var (
	faultNotMaster = drop.New(link.Unauthenticated, "a message that only the master sends has come from another address")
	faultListHost  = drop.New(link.NotAllowed, "the peer list names a host that is not in allow")
	faultListEntry = drop.New(link.Malformed, "the peer list names an address or an ID that no peer can have")
	faultListLong  = drop.New(link.Limit, "the peer list has more than 32 entries")

	noAnswer = "the master has not answered, as it does not if the key is wrong"
	unheard  = "no repeater has answered"
)

// A peer registers with the master, and with each node on its list. It keeps those nodes when it loses the master,
// since calls go on without it.
type peer struct {
	module
	remote *link.Remote
	alarm  bridge.Alarm
	// reason says what a peer without repeaters waits for.
	reason atomic.Pointer[string]

	// master is nil until it has answered.
	master  *node
	hasList bool
	// isAsking means that the last tick sent the master a registration.
	isAsking bool
}

// newPeer starts at once, and tries again for ever. heard may be nil.
func newPeer(s *commonSettings, setup lmr.Setup, heard lmr.Tap) *peer {
	p := &peer{remote: setup.Remote}
	p.init(p, s, setup, keepaliveInterval)
	p.heard = heard
	p.reason.Store(&noAnswer)
	p.alarm = p.env.NewAlarm(p.tick)
	p.reload(s, setup)
	p.alarm.Set(time.Now())
	return p
}

func (p *peer) reload(s *commonSettings, setup lmr.Setup) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	p.tune(s, setup, now)
	p.hasList = false // it may name hosts that are allowed now
	for _, n := range slices.Clone(p.nodes.All()) {
		if !p.admits(n.Addr()) {
			p.forget(n, "its host is no longer allowed", now)
		}
	}
}

// Receive takes what the master sends from another address of its name as if it came from the one that we call. A
// node of the mesh may have such an address too.
func (p *peer) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	if called := p.remote.Addr(); from != called && p.remote.Has(from) && p.isMasters(datagram) {
		from = called
	}
	p.module.Receive(datagram, from, now)
}

func (p *peer) isMasters(datagram []byte) bool {
	if len(datagram) < prefixSize {
		return false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return messageType(datagram[0]) == typeRegisterReply || p.master != nil && senderOf(datagram) == p.master.id
}

func (p *peer) admits(from netip.AddrPort) bool {
	return from == p.remote.Addr() || p.allows(from.Addr())
}

func (p *peer) forget(n *node, why string, now time.Time) {
	p.remove(n, why, now)
	if n == p.master {
		p.master = nil
		p.reason.Store(&noAnswer)
	}
}

// tick sends every node what is due.
func (p *peer) tick(now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.isClosed {
		return
	}
	if p.isAsking && p.master == nil || p.master != nil && p.master.unanswered > registerAfter {
		p.remote.TryNext()
	}
	addr := p.remote.Addr()
	if p.master != nil && p.master.Addr() != addr {
		p.forget(p.master, "its name has another address", now)
	}
	p.isAsking = p.master == nil && addr.IsValid()
	if p.isAsking {
		p.send(control{messageType: typeRegister}, addr)
	}
	for _, n := range p.nodes.All() {
		p.ask(n, now)
	}
	wait := keepaliveInterval
	if !addr.IsValid() {
		wait /= 10 // the name is being looked up
	}
	p.alarm.Set(now.Add(wait))
}

// ask sends a node a keepalive, or a registration if it has not been answering.
func (p *peer) ask(n *node, now time.Time) {
	if n.unanswered > registerAfter && !n.isListed {
		p.list(n, now) // as a silent one, so that a site which cannot be reached is an alarm
	}
	if n.unanswered == unlinkAfter {
		p.unlink(n, "it has stopped answering", now)
	}
	isRegistered := n.isLinked && n.unanswered < registerAfter
	n.unanswered++
	n.Asked(now)
	switch {
	case n != p.master && isRegistered:
		p.send(control{messageType: typePeerKeepalive}, n.Addr())
	case n != p.master:
		p.send(control{messageType: typePeerRegister}, n.Addr())
	case isRegistered:
		p.send(control{messageType: typeKeepalive}, n.Addr())
		if !p.hasList {
			p.send(control{messageType: typeListRequest}, n.Addr())
		}
	default:
		p.remote.Refresh()
		p.send(control{messageType: typeRegister}, n.Addr())
	}
}

func (p *peer) control(c *control, from netip.AddrPort, now time.Time) *drop.Cause {
	n := p.find(c.sender, from, now)
	switch {
	case c.messageType == typeRegisterReply:
		return p.registered(c, from, now)
	case c.messageType == typeLeave:
		p.leaving(n, from, now)
		return nil
	case n == nil:
		return faultStranger
	}
	switch c.messageType {
	case typeKeepaliveReply, typePeerKeepaliveReply:
		p.link(n, c.mode, now)
	case typeList:
		if n != p.master {
			return faultNotMaster
		}
		p.takeList(c.list, now)
	case typePeerRegister, typePeerRegisterReply:
		return p.introduced(n, c, now)
	case typePeerKeepalive:
		n.Heard(now)
		p.send(control{messageType: typePeerKeepaliveReply}, from)
	default:
		return faultRole
	}
	return nil
}

// leaving takes nil for a node whose goodbye comes after the list that no longer has it.
func (p *peer) leaving(n *node, from netip.AddrPort, now time.Time) {
	p.send(control{messageType: typeLeaveReply}, from)
	if n != nil {
		p.forget(n, "it said goodbye", now)
		p.hasList = false // if the master has missed the goodbye, it sends no list when the node is back
	}
}

func (p *peer) registered(c *control, from netip.AddrPort, now time.Time) *drop.Cause {
	if from != p.remote.Addr() {
		return faultNotMaster
	}
	if fault := c.versions.check(); fault != nil {
		p.reason.Store(&fault.Detail)
		return fault
	}
	if p.master == nil || p.master != p.find(c.sender, from, now) {
		p.master = p.add(entry{c.sender, from, c.mode}, now)
	}
	p.reason.Store(&unheard)
	p.link(p.master, c.mode, now)
	p.hasList = false
	p.send(control{messageType: typeListRequest}, from)
	return nil
}

// introduced takes a node's registration, or its answer to ours.
func (p *peer) introduced(n *node, c *control, now time.Time) *drop.Cause {
	if fault := c.versions.check(); fault != nil {
		return fault
	}
	if c.messageType == typePeerRegisterReply {
		p.link(n, n.mode, now)
		return nil
	}
	n.Heard(now)
	p.send(control{messageType: typePeerRegisterReply}, n.Addr())
	if !n.isLinked && n.unanswered == 1 {
		p.ask(n, now) // our first may have come before the node had the list
	}
	return nil
}

// takeList puts a list in the place of the last one.
func (p *peer) takeList(list []byte, now time.Time) {
	p.hasList = true
	if len(list) > maxEntries*entrySize {
		list = list[:maxEntries*entrySize]
		faultListLong.Count(p.env.Monitor, p.master.Addr(), now)
	}
	var entries []entry
	for b := range slices.Chunk(list, entrySize) {
		if e := parseEntry(b); e.id != p.id && p.accepts(e, entries, now) {
			entries = append(entries, e)
		}
	}
	for _, n := range slices.Clone(p.nodes.All()) {
		if n != p.master && !slices.ContainsFunc(entries, func(e entry) bool { return e.id == n.id && e.addr == n.Addr() }) {
			p.remove(n, "the master's list no longer has it", now)
		}
	}
	for _, e := range entries {
		n := p.nodes.Find(e.id)
		if n == nil {
			p.ask(p.add(e, now), now)
			continue
		}
		n.mode = e.mode
		if n.isListed && n.IsLiving() {
			p.list(n, now)
		}
	}
}

// accepts counts an entry that must be left out.
func (p *peer) accepts(e entry, earlier []entry, now time.Time) bool {
	host := e.addr.Addr()
	// A loopback address in the list of a master elsewhere would make us send to a port of our own host.
	isHost := host.IsGlobalUnicast() || host.IsLinkLocalUnicast() || host.IsLoopback() && p.master.Addr().Addr().IsLoopback()
	clashes := func(other entry) bool { return other.id == e.id || other.addr == e.addr }
	switch {
	case !p.allows(host):
		faultListHost.Count(p.env.Monitor, e.addr, now)
		p.env.Refuse(lmr.Refusal{Kind: lmr.NotAllowed, Peer: uint32(e.id), From: e.addr}, now)
	case !isHost, e.addr.Port() == 0, e.id == 0, clashes(entry{id: p.master.id, addr: p.master.Addr()}), slices.ContainsFunc(earlier, clashes):
		faultListEntry.Count(p.env.Monitor, e.addr, now)
	default:
		return true
	}
	return false
}

func (p *peer) Status() lmr.Status { return p.roster.Status(*p.reason.Load()) }

func (p *peer) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.alarm.Stop()
	p.close(time.Now())
}
