package quantar

import (
	"hash/crc32"
	"net/netip"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/peers"
)

// A station is the far end of one serial line.
type station struct {
	module *module
	tunnel *tunnel
	peer   *peers.Peer
	sender uint64
	out    *writer

	// Under the lock for receiving.
	records   reader
	site      uint32
	lastHeard time.Time
	isLinked  bool
	// hasLinked keeps a station that sets its link up again and again from flooding the log.
	hasLinked bool

	// isKeyed means that it has been sent the start of a call, and no end. The line's lock guards it.
	isKeyed bool
}

func newStation(t *tunnel, group stunGroup, now time.Time) *station {
	m := t.module
	s := &station{module: m, tunnel: t, peer: m.roster.NewPeer(link.FixedRemote(t.from), now), out: newWriter(t, group), lastHeard: now}
	s.sender = m.numberFor(t.from.Addr(), group)
	receiver := m.calls.NewReceiver(s.sender, s.peer, &t.from)
	s.records = reader{receiver: receiver, takeBlock: receiver.Signal}
	return s
}

// numberFor makes a station's number from its router's address and its group, so that a radio which was heard there is
// still found after a restart. The number is never zero, nor that of another station that lives or is linking.
func (m *module) numberFor(router netip.Addr, group stunGroup) uint64 {
	taken := map[uint64]bool{0: true}
	for t := range m.tunnels {
		for _, s := range t.stations {
			taken[s.sender] = taken[s.sender] || s.peer.IsLiving() || !s.isLinked
		}
	}
	number := crc32.ChecksumIEEE(append(router.AsSlice(), byte(group)))
	for taken[uint64(number)] {
		number++
	}
	return uint64(number)
}

func (s *station) receive(kind frameKind, data []byte, now time.Time) *drop.Cause {
	m := s.module
	s.lastHeard = now
	if !s.peer.IsLiving() {
		defer m.statusChanged()
	}
	m.role.answer(s, kind, data, now)
	if kind == frameRR {
		s.peer.Pinged(now)
	} else {
		s.peer.Heard(now)
	}
	if kind != frameUI {
		return nil
	}
	receiver := s.records.receiver
	wasKeyed := receiver.IsKeyed(now)
	fault := s.records.read(data, now)
	if wasKeyed || receiver.IsKeyed(now) {
		m.calls.NoteRadio(receiver, &m.hang, now)
	}
	return fault
}

// link puts the station on the line, in the place of any silent one that had the same router and group.
func (s *station) link(site uint32, now time.Time) {
	if s.isLinked && site == s.site {
		return
	}
	m := s.module
	for _, old := range slices.Clone(m.linked) {
		if old != s && !old.peer.IsLiving() && old.tunnel.from.Addr() == s.tunnel.from.Addr() && old.out.group == s.out.group {
			old.remove("it has connected again", now)
		}
	}
	if !s.hasLinked {
		m.env.Monitor.Log.Info("station linked", "site", site, "peer", s.tunnel.from.String(), "stun_group", int(s.out.group))
	}
	s.site, s.isLinked, s.hasLinked = site, true, true
	s.records.receiver.SetPeerID(site)
	m.calls.Line.Lock()
	if !slices.Contains(m.linked, s) {
		m.linked = append(m.linked, s)
	}
	m.calls.Line.Unlock()
	s.peer.Join(peers.Description{ID: site}, now)
}

// unlink ends its calls both ways.
func (s *station) unlink(now time.Time) {
	if !s.isLinked {
		return
	}
	m := s.module
	s.isLinked = false
	s.records.receiver.Release(now)
	s.peer.Leave()
	m.calls.Line.Lock()
	m.linked = slices.DeleteFunc(m.linked, func(other *station) bool { return other == s })
	s.endCall(now)
	m.calls.Line.Unlock()
	m.statusChanged()
}

// remove leaves the station listed as silent if it was the last.
func (s *station) remove(why string, now time.Time) {
	if s.hasLinked {
		s.module.env.Monitor.Log.Info("station gone", "reason", why, "site", s.site, "peer", s.tunnel.from.String())
	}
	s.peer.Expire()
	s.unlink(now)
	delete(s.tunnel.stations, s.out.group)
	close(s.out.stopped)
}

// endCall needs the line's lock.
func (s *station) endCall(now time.Time) {
	if s.isKeyed {
		s.isKeyed = false
		s.out.queueEnd(endOfVoice, now)
	}
}
