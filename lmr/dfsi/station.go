package dfsi

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/p25call"
)

var (
	errSecondHost = drop.New(link.Busy, "another host is connected")
	errParameters = drop.New(link.Malformed, "a request with a port or a period of zero, or with a part missing")
	errNoChannel  = drop.New(link.Unmapped, "a request for a channel that no leg has")
)

// A station serves one host at a time, which is known by its address and port.
type station struct {
	endpoint
	voicePort uint16
	allow     link.Allow
	// selected is zero until the host has chosen.
	selected lmr.Channel
}

func newStation(setup lmr.Setup) *station {
	s := &station{voicePort: ports[voicePort].At(setup.Listen).Port()}
	s.open(setup, "console", setup.Senders[voicePort], p25call.Options{Outlet: s}, s.ring)
	return s
}

func (s *station) configure(keys *stationSettings, setup lmr.Setup) {
	s.tune(&keys.callKeys, setup.Radios)
	s.lock()
	defer s.unlock()
	s.allow = setup.Allow
	if s.far != nil && !s.allow.Admits(s.far.control.Addr()) {
		s.release("it is no longer allowed", time.Now())
	}
}

func (s *station) release(why string, now time.Time) {
	s.far.peer.Leave()
	s.disconnect(why, now)
	s.selected = lmr.Channel{}
	s.steer()
}

func (s *station) ring(now time.Time) {
	switch {
	case s.far == nil:
	case s.far.isLost(now):
		s.far.peer.Expire()
		s.release("it has fallen silent", now)
	default:
		s.beat(now)
	}
}

func (s *station) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	s.lock()
	defer s.unlock()
	m, fault := parseMessage(datagram)
	switch {
	case s.isClosed:
	case !s.allow.Admits(from.Addr()):
		fault = errNotAllowed
		s.env.Refuse(lmr.Refusal{Kind: lmr.NotAllowed, From: from}, now)
	case fault != nil:
	case m.kind == typeAck: // which is never answered, or two ends could answer each other for ever
		fault = errUnsupported
	case m.kind == typeHeartbeat && s.isHost(from):
		s.far.peer.Heard(now)
	case m.kind == typeHeartbeat:
		fault = errNotConnected
	default:
		var answer []byte
		answer, fault = s.serve(m, from, now)
		s.env.Port.Send(answer, from)
	}
	fault.Count(s.env.Monitor, from, now)
}

func (s *station) isHost(from netip.AddrPort) bool { return s.far != nil && s.far.control == from }

func (s *station) serve(m message, from netip.AddrPort, now time.Time) (answer []byte, fault *drop.Cause) {
	switch {
	case m.version != version:
		return m.answer(versionUnsupported), errUnsupported
	case m.kind == typeConnect:
		return s.accept(m, from, now)
	case m.kind != typeSelect && m.kind != typeReport && m.kind != typeDisconnect:
		return m.answer(functionUnsupported), errUnsupported
	case s.far == nil && m.kind == typeDisconnect: // the first answer was lost
		return m.answer(accepted), nil
	case s.far == nil:
		return m.answer(refused), errNotConnected
	case !s.isHost(from):
		return m.answer(connectedElsewhere), errSecondHost
	case m.kind == typeSelect:
		return s.selectChannel(m)
	case m.kind == typeReport:
		const repeat, monitor = 0, 0
		channel := cmp.Or(s.selected, lmr.Channel{Receive: 1, Transmit: 1})
		return m.answer(accepted, version, repeat, channel.Receive, channel.Transmit, monitor), nil
	}
	s.release("it has said goodbye", now)
	return m.answer(accepted), nil
}

// accept lets another host in only if the present one is silent.
func (s *station) accept(m message, from netip.AddrPort, now time.Time) (answer []byte, fault *drop.Cause) {
	t, ok := m.terms()
	switch {
	case !ok:
		return m.answer(badParameters), errParameters
	case s.far == nil, s.isHost(from):
	case s.far.peer.IsLiving():
		s.env.Refuse(lmr.Refusal{Kind: lmr.Full, From: from}, now)
		return m.answer(connectedElsewhere), errSecondHost
	default:
		s.release("it is silent, and another host has connected", now)
	}
	peer := s.roster.NewPeer(link.FixedRemote(from), now)
	if s.far != nil {
		peer = s.far.peer
	}
	s.connect(peer, from, t.voicePort, t.stationPeriod, t.hostPeriod, now)
	s.out.ssrc = t.ssrc
	return m.answer(accepted, version, byte(s.voicePort>>8), byte(s.voicePort)), nil
}

// selectChannel takes any channel if no leg has one.
func (s *station) selectChannel(m message) (answer []byte, fault *drop.Cause) {
	channel, ok := m.channel()
	if !ok {
		return m.answer(badParameters), errParameters
	}
	isHeard := s.legOn(func(c lmr.Channel) bool { return c.Receive == channel.Receive }) != 0
	if len(s.channels) > 0 && (!isHeard || s.legToTransmit(channel) == 0) {
		return m.answer(badParameters), errNoChannel
	}
	s.selected = channel
	s.steer()
	return m.answer(accepted), nil
}

func (s *station) legToTransmit(on lmr.Channel) bridge.GroupID {
	return s.legOn(func(c lmr.Channel) bool { return c.Transmit == on.Transmit })
}

// steer gives the host's calls to the leg of the channel that it has selected, if there is one.
func (s *station) steer() { s.calls.Steer(s.legToTransmit(s.selected)) }

func (s *station) ReceiveOn(_ int, datagram []byte, from netip.AddrPort, now time.Time) {
	s.receiveVoice(datagram, from, now, func(p packet) {
		if p.has(blockStart) {
			s.out.send(s.out.begin(blockKeyAck))
		}
	})
}

func (s *station) Hindrance(group bridge.GroupID, isAnnouncement bool, now time.Time) bridge.Miss {
	if channel, hasChannel := s.channels[group]; hasChannel && s.selected.Receive != 0 && channel.Receive != s.selected.Receive {
		return bridge.MissScanning
	}
	return s.hindrance(group, isAnnouncement, now)
}

func (s *station) Attach(leg lmr.Leg) bridge.Sink {
	s.legChanged(leg.TalkGroup, leg.Channel)
	return s.calls.Attach(leg)
}

func (s *station) Detach(address lmr.Address) {
	s.calls.Detach(address)
	s.legChanged(address.TalkGroup, lmr.Channel{})
}

func (s *station) legChanged(group bridge.GroupID, channel lmr.Channel) {
	s.lock()
	defer s.unlock()
	s.setChannel(group, channel)
	s.steer()
}

func (s *station) Status() lmr.Status { return s.roster.Status("no console is connected") }

// LogOut cannot tell the host, which finds out from the missing heartbeats.
func (s *station) LogOut(p lmr.Peer) {
	s.lock()
	defer s.unlock()
	if s.isHost(p.Address) {
		s.release("an operator has logged it out", time.Now())
	}
	s.roster.ForgetLost()
}

// Close says no goodbye: the protocol gives a station no way to.
func (s *station) Close() { s.close(func(*connection) {}) }
