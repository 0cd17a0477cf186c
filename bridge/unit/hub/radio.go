package hub

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/unit/internal/wire"
	"github.com/roipd/roipd/codec"
)

// A RadioHost is a Host through which units reach IDs that are no unit's. Its Post is given their texts to those too.
type RadioHost interface {
	// Dial returns the member that takes a private call, or nil. The host records the call, either way.
	Dial(from *Account, called bridge.RadioID, format codec.Format, now time.Time) *bridge.Member
}

// radioHost returns nil if the ID is a unit's, or the host reaches nothing else.
func (h *Hub) radioHost(id bridge.RadioID) RadioHost {
	if host, ok := h.Host.(RadioHost); ok && h.accounts[id] == nil && id != 0 {
		return host
	}
	return nil
}

// privateUse says whose private call a unit is hearing. session.out guards it.
type privateUse struct {
	caller  bridge.RadioID
	heardAt time.Time
}

// claim reports whether the unit is free for the caller, and if so keeps it for that one.
func (u *privateUse) claim(caller bridge.RadioID, now time.Time) bool {
	if u.caller != caller && now.Sub(u.heardAt) < privateTimeout {
		return false
	}
	*u = privateUse{caller, now}
	return true
}

func (s *session) claimPrivate(caller bridge.RadioID, now time.Time) bool {
	s.out.Lock()
	defer s.out.Unlock()
	return s.private.claim(caller, now)
}

// Ring returns the sink that plays a private call to a unit, or nil unless the unit is registered here.
func (h *Hub) Ring(id bridge.RadioID) bridge.Sink {
	h.mu.Lock()
	defer h.mu.Unlock()
	if s := h.registered(id); s != nil && !s.isMissed {
		return &privateSink{session: s, output: bridge.Output{Format: s.asked.Format, Frames: s.asked.Frames}}
	}
	return nil
}

type privateSink struct {
	session *session
	output  bridge.Output
}

func (p *privateSink) Output() bridge.Output { return p.output }
func (*privateSink) Hindrance() bridge.Miss  { return bridge.MissSlotBusy }

func (p *privateSink) Start(call *bridge.CallInfo, now time.Time) bool {
	s := p.session
	if !s.claimPrivate(call.Source, now) {
		return false
	}
	s.post(&wire.Call{Stream: wire.Private, Unit: call.Source, Alias: call.Alias, Format: p.output.Format, Emergency: call.Emergency}, now)
	return true
}

func (p *privateSink) Voice(burst *bridge.Burst, now time.Time) {
	s := p.session
	s.out.Lock()
	defer s.out.Unlock()
	s.private.heardAt = now
	s.sendVoice(wire.Private, burst.Data, p.output.Frames, bridge.Position{}, now)
}

func (p *privateSink) End(_ bool, now time.Time) bool {
	p.session.endPrivate(now)
	return true
}

func (s *session) endPrivate(now time.Time) {
	s.post(&wire.End{Stream: wire.Private}, now)
	s.out.Lock()
	defer s.out.Unlock()
	s.private = privateUse{}
}
