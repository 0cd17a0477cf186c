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
	// registrationLife is how long a silent repeater stays registered.
	registrationLife = 2 * time.Minute
	// assumedKeepalive lets a repeater's first keepalive take 30 s, which is the longest usual setting.
	assumedKeepalive = 10 * time.Second
	// strayGap is the least time between two keepalives of a repeater. Closer ones are copies.
	strayGap = 2 * time.Second
)

var (
	faultUnlisted = drop.New(link.NotAllowed, "the repeater is not listed")
	faultFull     = drop.New(link.Limit, "the master has as many repeaters as it may")
	faultIPv6     = drop.New(link.Unsupported, "a peer list has no room for an IPv6 address")
)

type master struct {
	module
	expiry bridge.Alarm
	// strays has the first signed keepalive of each repeater that is not registered.
	strays map[entry]time.Time
	// turnedAway says why the last repeater of another kind of system was.
	turnedAway atomic.Pointer[string]
}

func newMaster(s *masterSettings, setup lmr.Setup) *master {
	m := &master{strays: map[entry]time.Time{}}
	m.init(m, &s.commonSettings, setup, assumedKeepalive)
	m.expiry = m.env.NewAlarm(m.expire)
	m.reload(s, setup)
	return m
}

// reload forgets only the repeaters that are no longer let in.
func (m *master) reload(s *masterSettings, setup lmr.Setup) {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	m.tune(&s.commonSettings, setup, now)
	m.flags |= flagMaster
	m.nodes.SetLimit(s.MaxPeers)
	m.roster.SetPolicy(&s.ListKeys, false, now)
	for i, n := range slices.Clone(m.nodes.All()) {
		if _, isAdmitted := m.roster.Admits(uint32(n.id)); !isAdmitted || !m.admits(n.Addr()) || !s.Star && i >= maxEntries {
			m.dismiss(n, "the config no longer lets it in", now)
		}
	}
	if s.Star != m.isStar {
		m.setStar(s.Star, now)
		for _, n := range m.nodes.All() {
			m.sendList(n)
		}
	}
}

func (m *master) admits(from netip.AddrPort) bool { return m.allows(from.Addr()) }

func (m *master) control(c *control, from netip.AddrPort, now time.Time) *drop.Cause {
	n := m.find(c.sender, from, now)
	switch {
	case c.messageType == typeRegister, n == nil && c.messageType == typeKeepalive && m.isReturning(c, from, now):
		return m.register(c, n, from, now)
	case n == nil:
		return faultStranger
	}
	switch c.messageType {
	case typeListRequest:
		n.Heard(now)
		m.sendList(n)
	case typeKeepalive:
		n.Pinged(now)
		m.send(control{messageType: typeKeepaliveReply}, from)
		m.update(n, c.mode, now)
	case typeLeave:
		m.send(control{messageType: typeLeaveReply}, from)
		m.remove(n, "it said goodbye", now)
		m.announce()
	default:
		return faultRole
	}
	return nil
}

// isReturning reports whether a keepalive counts as a registration. A repeater that has not noticed our restart goes on
// sending them, for a time that is not known. The second counts, if it is signed and takes no living repeater's place.
func (m *master) isReturning(c *control, from netip.AddrPort, now time.Time) bool {
	if old := m.nodes.Find(c.sender); !m.signer.hasKey() || old != nil && old.IsLiving() {
		return false
	}
	stray := entry{id: c.sender, addr: from}
	first, isKnown := m.strays[stray]
	if isKnown && now.Sub(first) < registrationLife {
		return now.Sub(first) >= strayGap
	}
	if len(m.strays) >= maxStarPeers {
		clear(m.strays)
	}
	m.strays[stray] = now
	return false
}

// register takes n if the repeater is known at that address already, and otherwise nil.
func (m *master) register(c *control, n *node, from netip.AddrPort, now time.Time) *drop.Cause {
	if fault := c.versions.check(); fault != nil {
		m.turnedAway.Store(&fault.Detail)
		return fault
	}
	switch _, isAdmitted := m.roster.Admits(uint32(c.sender)); {
	case !isAdmitted:
		return faultUnlisted
	case !from.Addr().Is4():
		return faultIPv6
	case !m.nodes.HasRoomFor(c.sender) && m.at(from) == nil:
		return faultFull
	}
	if n == nil {
		if m.nodes.Len() == 0 {
			m.expiry.Set(now.Add(registrationLife))
		}
		n = m.add(entry{c.sender, from, c.mode}, now)
		delete(m.strays, entry{id: c.sender, addr: from})
	}
	m.turnedAway.Store(nil)
	reply := control{messageType: typeRegisterReply, count: uint16(len(m.listFor(n)))}
	if c.messageType == typeKeepalive {
		reply = control{messageType: typeKeepaliveReply}
	}
	m.send(reply, from) // before any call
	m.update(n, c.mode, now)
	return nil
}

// update links a repeater, and sends the list to all whose list that changes.
func (m *master) update(n *node, as mode, now time.Time) {
	isNews := !n.isLinked || n.mode != as
	m.link(n, as, now)
	if isNews && m.isStar {
		m.sendList(n)
	} else if isNews {
		m.announce()
	}
}

// listFor returns the nodes that a repeater is told of. In a star that is only itself.
func (m *master) listFor(n *node) []*node {
	if m.isStar {
		return []*node{n}
	}
	return m.nodes.All()
}

func (m *master) sendList(to *node) {
	var list []byte
	for _, n := range m.listFor(to) {
		list = entry{n.id, n.Addr(), n.mode}.appendTo(list)
	}
	m.send(control{messageType: typeList, list: list}, to.Addr())
}

// announce tells every repeater of a mesh that the list has changed.
func (m *master) announce() {
	if m.isStar {
		return
	}
	for _, n := range m.nodes.All() {
		m.sendList(n)
	}
}

func (m *master) dismiss(n *node, why string, now time.Time) {
	m.remove(n, why, now)
	m.send(control{messageType: typeLeave}, n.Addr())
	m.announce()
}

// expire rings when the quietest repeater may have run out of time, and never while there is none.
func (m *master) expire(now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	before := m.nodes.Len()
	next := m.nodes.Expire(now, func(n *node) { m.remove(n, "it has fallen silent", now) })
	if m.nodes.Len() != before {
		m.announce()
	}
	if !next.IsZero() {
		m.expiry.Set(next)
	}
}

func (m *master) Status() lmr.Status {
	if why := m.turnedAway.Load(); why != nil {
		return m.roster.Status(*why)
	}
	return m.roster.Status("no repeater is registered")
}

func (m *master) LogOut(p lmr.Peer) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if n := m.nodes.Find(nodeID(p.ID)); n != nil {
		m.dismiss(n, "an operator has logged it out", time.Now())
	} else {
		m.roster.ForgetLost()
	}
}

func (m *master) Close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.expiry.Stop()
	m.close(time.Now())
}
