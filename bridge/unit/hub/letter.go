package hub

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/unit/internal/wire"
)

// A letter is a message of a private call or an open microphone on its way between two hubs: the version, the
// message's kind, the unit that it is from, the one that it is for, and the message. A supervisor is unit zero.
const (
	letterHeader = 10
	supervisor   = 0
	// A private call that is silent for so long no longer keeps others out.
	privateTimeout = 3 * time.Second
)

func (h *Hub) send(rack string, from, to bridge.RadioID, m wire.Message, now time.Time) {
	if rack == h.Rack {
		h.deliver(rack, from, to, m, now)
		return
	}
	h.letter = binary.BigEndian.AppendUint32(append(h.letter[:0], wire.Version, byte(m.Kind())), uint32(from))
	h.letter = h.parser.Append(binary.BigEndian.AppendUint32(h.letter, uint32(to)), m)
	h.Host.Forward(rack, h.letter)
}

// Deliver takes what another rack's Host.Forward was given.
func (h *Hub) Deliver(rack string, letter []byte, now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(letter) >= letterHeader && letter[0] == wire.Version {
		if m, err := h.parser.Parse(wire.Kind(letter[1]), letter[letterHeader:]); err == nil {
			h.deliver(rack, bridge.RadioID(binary.BigEndian.Uint32(letter[2:])), bridge.RadioID(binary.BigEndian.Uint32(letter[6:])), m, now)
			return
		}
	}
	h.Monitor.Drop(link.Malformed, netip.AddrPort{}, "a letter from another rack that makes no sense", now)
}

func (h *Hub) deliver(rack string, from, to bridge.RadioID, m wire.Message, now time.Time) {
	if to == supervisor {
		h.taps[from].take(m)
		return
	}
	s, verdict := h.registered(to), wire.Verdict{Answer: wire.Unreachable}
	switch m := m.(type) {
	case *wire.Call:
		if verdict.Number = m.Number; s != nil && !s.isMissed {
			verdict.Answer = s.accept(rack, from, m, now)
		}
	case *wire.Listen:
		if verdict.Number = m.Number; s != nil && !s.isMissed {
			verdict.Answer = s.openMicrophone(rack, m, now)
		}
	default:
		if s != nil {
			s.deliver(from, m, now)
		}
		return
	}
	h.send(rack, to, from, new(verdict), now)
}

// caller is the private call that a unit is hearing.
type caller struct {
	wire.Call
	rack string
}

// dial reports whether the call is on its way.
func (s *session) dial(t *talk, now time.Time) (ok bool) {
	t.rack, ok = s.hub.Host.Locate(t.Unit)
	if !s.reach(t.Unit, now) || !ok {
		t.failure = link.Unmapped.String()
		return false
	}
	s.talk = t
	s.hub.send(t.rack, s.ID, t.Unit, &wire.Call{Stream: wire.Private, Number: t.Number, Unit: s.ID, Alias: s.Name, Format: t.Format, Emergency: t.Emergency}, now)
	return true
}

func (s *session) accept(rack string, from bridge.RadioID, m *wire.Call, now time.Time) Answer {
	if !s.claimPrivate(from, now) {
		return wire.Busy
	} else if s.caller != nil {
		s.post(&wire.End{Stream: wire.Private}, now)
	}
	s.caller = &caller{Call: *m, rack: rack}
	s.post(m, now)
	return wire.Granted
}

// deliver takes the rest of a private call, at either end.
func (s *session) deliver(from bridge.RadioID, m wire.Message, now time.Time) {
	c := s.caller
	isCaller := c != nil && c.Unit == from
	switch m := m.(type) {
	case *wire.Verdict:
		if t := s.talk; t != nil && t.isToUnit() && t.Unit == from && t.Number == m.Number {
			s.post(m, now)
			if m.Answer >= wire.Done {
				s.talk, t.failure = nil, failures[m.Answer]
				s.recordPrivate(t, now)
			}
		}
	case *wire.Voice:
		if isCaller {
			s.out.Lock()
			defer s.out.Unlock()
			s.private.heardAt = now
			s.sendVoice(wire.Private, m.Data, m.Frames(c.Format), bridge.Position{}, now)
		}
	case *wire.End:
		if isCaller {
			s.hangUp(wire.Done, now)
		}
	}
}

func (s *session) hangUp(answer Answer, now time.Time) {
	if c := s.caller; c != nil {
		s.caller = nil
		s.endPrivate(now)
		s.hub.send(c.rack, s.ID, c.Unit, &wire.Verdict{Number: c.Number, Answer: answer}, now)
	}
}
