package ipsc

import (
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/internal/dmrslot"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/peers"
)

// A node is another member of the system. The lock for receiving guards it.
type node struct {
	*peers.Peer
	id   nodeID
	mode mode
	// isLinked means that it is sent calls, and isListed that it is on the roster.
	isLinked, isListed bool
	// isPartner means that it is a module of this site which shares a leg with ours. What it sends is the site's own.
	isPartner bool
	// unanswered counts the keepalives and registrations that a peer has sent it since its last answer.
	unanswered int
	receivers  [2]receiver
	activity   activity
}

// everyNode stands for the address of a mesh.
var everyNode = link.FixedRemote(netip.AddrPortFrom(netip.IPv4Unspecified(), 0))

// find returns the node that has the ID at that address, or nil.
func (m *module) find(id nodeID, from netip.AddrPort, now time.Time) *node {
	n := m.nodes.Find(id)
	if n != nil && n.Addr() != from {
		n.HeardElsewhere(from, now)
		return nil
	}
	return n
}

// add enters a node in the place of any other with its ID or its address.
func (m *module) add(e entry, now time.Time) *node {
	n := &node{Peer: m.roster.NewPeer(link.FixedRemote(e.addr), now), id: e.id, mode: e.mode}
	if old := m.nodes.Find(e.id); old != nil {
		n.Displace(old.Peer, now)
		m.remove(old, "it has registered from another address", now)
	}
	if old := m.at(e.addr); old != nil {
		m.remove(old, "another ID has registered from its address", now)
	}
	n.isPartner, n.receivers = m.isPartner(n.id), newReceivers(m.calls, m.originOf(n))
	m.nodes.Add(n.id, n)
	return n
}

// at returns the node that has the address, or nil.
func (m *module) at(addr netip.AddrPort) *node {
	for _, n := range m.nodes.All() {
		if n.Addr() == addr {
			return n
		}
	}
	return nil
}

// originOf gives a mesh our own ID for its station, since no other node can have that.
func (m *module) originOf(n *node) dmrstream.Origin {
	if m.isStar {
		return dmrstream.Origin{Addr: n.Addr(), Peer: n.Peer, Station: n.id}
	}
	return dmrstream.Origin{Addr: n.Addr(), Peer: n.Peer, Station: m.id, IsMesh: true}
}

// list puts the node on the roster, or brings its entry up to date.
func (m *module) list(n *node, now time.Time) {
	n.isListed, n.isPartner = true, m.isPartner(n.id)
	n.Join(peers.Description{ID: uint32(n.id), Unlinked: n.mode.unlinked(), IsPartner: n.isPartner}, now)
}

// link takes a node's answer or its registration, and lets calls reach it.
func (m *module) link(n *node, as mode, now time.Time) {
	n.mode, n.unanswered = as, 0
	n.Heard(now)
	m.list(n, now)
	if !n.isLinked {
		n.isLinked = true
		m.env.Monitor.Log.Info("repeater linked", "repeater", n.id, "peer", n.Addr().String(), "partner", n.isPartner)
		m.connect(n)
	}
}

func (m *module) connect(n *node) {
	if !m.isStar {
		m.connectMesh()
		return
	}
	m.sender.connect(n.id, []*peers.Peer{n.Peer})
	m.slots.Connect(n.id, dmrslot.Contact{To: n.Remote(), Peer: n.Peer, ID: n.id})
}

func (m *module) connectMesh() {
	members := make([]*peers.Peer, 0, m.nodes.Len())
	for _, n := range m.nodes.All() {
		if n.isLinked {
			members = append(members, n.Peer)
		}
	}
	m.sender.connect(m.id, members)
	m.slots.Connect(m.id, dmrslot.Contact{To: everyNode, Mesh: members, ID: m.id})
}

// disconnect ends what is being sent to a station.
func (m *module) disconnect(station nodeID, addr netip.AddrPort, now time.Time) {
	m.slots.Disconnect(station)
	m.pacer.Forget(addr, now)
	m.sender.disconnect(station)
}

func (m *module) unlink(n *node, why string, now time.Time) {
	if !n.isLinked {
		return
	}
	n.isLinked = false
	if m.isStar {
		m.disconnect(n.id, n.Addr(), now)
	} else {
		m.connectMesh()
	}
	m.env.Monitor.Log.Info("repeater unlinked", "repeater", n.id, "peer", n.Addr().String(), "reason", why)
}

func (m *module) remove(n *node, why string, now time.Time) {
	m.unlink(n, why, now)
	m.nodes.Remove(n.id)
	n.Leave()
}

// setStar turns a mesh into a star or back. The calls that are being sent go on after a new header.
func (m *module) setStar(isStar bool, now time.Time) {
	m.disconnect(m.id, everyNode.Addr(), now)
	m.isStar = isStar
	for _, n := range m.nodes.All() {
		m.disconnect(n.id, n.Addr(), now)
		n.receivers = newReceivers(m.calls, m.originOf(n))
		m.connect(n)
	}
}
