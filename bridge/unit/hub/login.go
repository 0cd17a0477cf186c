package hub

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/unit/internal/wire"
)

// Rates are in a second.
const (
	// A login costs four X25519 operations, on the goroutine that carries voice.
	loginRate, loginBurst = 1000, 100
	// A unit's hellos that are no newer than an earlier one may be recordings, and have less.
	repeatRate, repeatBurst = 1, 4
	failureRate             = 100
	recallRate              = 1000

	maxPending  = 4
	pendingTime = 15 * time.Second
)

// greet judges the proof before any slowing. That costs little, and nobody can then lock a unit out by failing
// under its ID and address.
func (h *Hub) greet(id bridge.RadioID, hello []byte, from netip.AddrPort, now time.Time) {
	a := h.accounts[id]
	if a == nil {
		h.refuse(id, hello, from, "no such unit, or a disabled one", now)
		return
	}
	if a.bond == nil {
		if !h.logins.Take(loginRate, loginBurst, now) {
			h.Monitor.Drop(link.Limit, from, "too many units log in at once", now)
			return
		}
		bond, err := wire.NewBond(h.key, a.Key)
		if err != nil {
			h.refuse(id, hello, from, "its key in the config is unusable", now)
			return
		}
		a.bond = bond
	}
	stamp, ok := a.bond.Check(hello)
	i := slices.IndexFunc(a.pending, func(s *session) bool { return bytes.Equal(s.hello, hello) })
	switch {
	case !ok:
		h.refuse(id, hello, from, "the wrong key, or the wrong site_key", now)
	case i >= 0 && a.pending[i].packets.Take(loginBurst, loginBurst, now):
		h.port.Send(a.pending[i].welcome, from)
	case i >= 0, stamp <= a.stamp && !a.logins.Take(repeatRate, repeatBurst, now), !h.logins.Take(loginRate, loginBurst, now):
		h.Monitor.Drop(link.Limit, from, "too many logins of units", now)
	default:
		a.stamp = max(a.stamp, stamp)
		h.welcome(a, hello, from, now)
	}
}

func (h *Hub) refuse(id bridge.RadioID, hello []byte, from netip.AddrPort, reason string, now time.Time) {
	h.Monitor.Drop(link.Unauthenticated, from, "a unit's login failed", now)
	if h.failures.Take(failureRate, failureRate, now) && h.Host.Failed(id, from, reason) {
		h.port.Send(wire.Refusal.Begin(wire.Tag(hello)), from)
	}
}

// welcome starts a session that counts for nothing until its Register has shown that the hello was no recording.
func (h *Hub) welcome(a *account, hello []byte, from netip.AddrPort, now time.Time) {
	var id wire.Session
	for id == 0 || h.sessions[id] != nil {
		id = wire.NewSession(rand.Uint32())
	}
	welcome, keys, err := a.bond.Answer(hello, id)
	if err != nil {
		h.refuse(a.ID, hello, from, "its fresh key is unusable", now)
		return
	}
	if len(a.pending) == maxPending {
		a.pending[0].close(now)
	}
	s := &session{hub: h, account: a, port: h.port, hello: slices.Clone(hello), welcome: welcome}
	s.line, s.alarm = wire.NewLine(keys, s.transmit, now), link.NewAlarm(s.ring)
	h.sessions[id], a.pending = s, append(a.pending, s)
	s.wake(now.Add(pendingTime))
	h.port.Send(welcome, from)
}

func (s *session) register(m *wire.Register, from netip.AddrPort, now time.Time) {
	h, a := s.hub, s.account
	unheard := map[bridge.GroupID]bridge.Position{}
	if old := a.session; old != nil {
		unheard = old.mute(now)
		old.close(now)
	}
	for _, b := range m.Unheard {
		unheard[b.TalkGroup] = b.Position
	}
	a.session, a.pending = s, slices.DeleteFunc(a.pending, func(other *session) bool { return other == s })
	s.asked, s.limits, s.hello, s.welcome = m, m.Limits, nil, nil
	h.Host.LoggedIn(&a.Account, from)
	for _, id := range m.Groups {
		if s.seatIn(id) == nil && !s.join(id, unheard[id]) {
			s.refuse("join a talk group that is not its own", now)
		}
	}
	s.brief(now)
	s.take(&m.Heartbeat, now)
}
