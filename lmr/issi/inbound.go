package issi

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// receive takes an RTP packet of the session, under both of the module's locks. It lets go of mu for the talk group.
func (s *session) receive(datagram []byte, now time.Time) *drop.Cause {
	m := s.group.module
	p := &m.packet
	if fault := p.parse(datagram); fault != nil {
		if fault == faultBlock {
			m.env.Refuse(lmr.Refusal{Kind: lmr.Damaged, To: s.group.leg.Address, From: s.rfss.addr}, now)
		}
		return fault
	}
	s.heard = now
	s.rfss.peer.Heard(now)
	switch p.kind {
	case kindHeartbeat, kindQuery:
		if p.interval != 0 {
			s.interval = time.Duration(p.interval) * time.Second
		}
		if p.kind == kindQuery {
			s.sendHeartbeat(kindHeartbeat, now)
		}
	case kindGrant, kindWait, kindDeny:
		s.takeVerdict(p, now)
	case kindMute, kindUnmute:
		s.takeMute(p, now)
	default:
		s.noteSpurt(p, now)
		left := s.leftBy(p, now)
		m.mu.Unlock()
		defer m.mu.Lock()
		if left != nil {
			left.receiver.release(now)
		}
		return s.receiver.take(p, now)
	}
	s.receiver.pass(p)
	return nil
}

// leftBy returns the session in which a request's talker has just gone silent, as when a standby takes over from an RFSS.
func (s *session) leftBy(p *packet, now time.Time) *session {
	if p.kind != kindRequest || p.talker.unit == 0 || !s.isHome() {
		return nil
	}
	for _, other := range s.group.sessions {
		in := other.receiver.current
		if other != s && in != nil && in.talker.system == p.talker.system && in.talker.unit == p.talker.unit && now.Sub(in.heard) >= goneTime {
			return other
		}
	}
	return nil
}

func (s *session) noteSpurt(p *packet, now time.Time) {
	in, g := s.receiver.current, s.group
	isCurrent := in != nil && in.number == p.spurt
	switch {
	case p.kind == kindEnd && isCurrent && !s.isHome():
		g.attempts.next = earliest(g.attempts.next, now) // a talker who was denied may ask again
	case p.kind != kindEnd:
		s.active = now
		if isCurrent {
			s.answerAgain(in, p, now)
		}
	}
}

func (s *session) route(in *incoming, _ *packet, options *bridge.TalkOptions) *bridge.Member {
	g := s.group
	in.group, options.Sender = g.name.id, s.rfss.sender
	if s.isEmergency {
		in.options |= optionEmergency
		s.isEmergency = false
	}
	if s.isHome() {
		s.arbitrate(in, options)
	} else {
		in.isRequested, options.Told = false, s.noteOutranked
	}
	g.module.roster.NoteTalk(s.rfss.sender, 0, s.rfss.addr)
	return g.leg.Member
}

func (s *session) keep(in *incoming, p *packet, n bridge.FrameNumber, now time.Time) {
	if frames := bridge.FrameNumber(p.frames); frames > 0 {
		in.flow.Take(s.rfss.peer, n, frames, 1, now)
	}
	if in.relay != nil {
		s.group.module.mu.Lock()
		defer s.group.module.mu.Unlock()
		in.relay.keep(in, p, n)
	}
}
