package units

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"time"
	"unicode/utf8"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/unit"
	"github.com/roipd/roipd/bridge/unit/hub"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/messages"
	"github.com/roipd/roipd/rack/internal/presence"
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/shared"
)

// Radios is the way from a unit to whatever is no unit.
type Radios interface {
	// DialFor returns the member that takes the talk, or nil. It may be called under the hub's lock.
	DialFor(from presence.Party, called bridge.RadioID, format codec.Format, now time.Time) (*bridge.Member, lmr.RefusalKind)
	// SendUnitText reports whether the text is on its way to any radio.
	SendUnitText(from presence.Party, name string, to bridge.RadioID, group bridge.GroupID, text string) bool
}

// maxSentTexts is how many of the units' texts to radios are remembered, in case one comes again.
const maxSentTexts = 4096

func partyOf(id bridge.RadioID, name, agency, rack string) presence.Party {
	return presence.Party{Kind: presence.Unit, ID: id, Place: direct.Place{Rack: rack, Module: memberOfUnit(name)}, Agencies: []configs.Agency{configs.Agency(agency)}}
}

// Find returns the zero Party unless the ID is a unit's.
func (s *Service) Find(id bridge.RadioID) presence.Party {
	s.mu.Lock()
	defer s.mu.Unlock()
	v := s.units[id]
	if v == nil || v.config == nil || v.config.Disabled {
		return presence.Party{}
	}
	found := partyOf(id, string(v.config.Name), string(v.config.Agency), "")
	if v.state == api.UnitOnData && v.shown.Path != unit.NoPath.String() {
		found.Rack = v.shown.Rack
	}
	return found
}

// Ring returns what plays a private call to a unit of this rack, or nil.
func (s *Service) Ring(id bridge.RadioID) bridge.Sink { return s.hub.Ring(id) }

// Dial implements hub.RadioHost.
func (h unitHost) Dial(from *hub.Account, called bridge.RadioID, format codec.Format, now time.Time) *bridge.Member {
	member, _ := h.options.Radios.DialFor(partyOf(from.ID, from.Name, from.Agency, h.options.Rack), called, format, now)
	return member
}

// textRadios reports whether a unit's text is on its way to any radio.
func (s *Service) textRadios(from *hub.Account, text hub.Text) bool {
	s.sending.Lock()
	defer s.sending.Unlock()
	if s.sentTexts[text.ID] {
		return true
	}
	if len(s.sentTexts) >= maxSentTexts {
		clear(s.sentTexts)
	}
	isSent := s.options.Radios.SendUnitText(partyOf(from.ID, from.Name, from.Agency, s.options.Rack), from.Name, text.Unit, text.TalkGroup, text.Body)
	if isSent {
		s.sentTexts[text.ID] = true
	}
	return isSent
}

// TakeText keeps a radio's text for one unit, or with zero for those of its talk group. One that is too long for a unit
// goes in parts.
func (s *Service) TakeText(text messages.UnitText, to bridge.RadioID) (outcome direct.Outcome) {
	for rest := text.Text; ; {
		size := min(len(rest), api.MaxText)
		for size < len(rest) && !utf8.RuneStart(rest[size]) {
			size--
		}
		kept, err := s.send(shared.Text{
			ID: rand.Uint64(), From: cmp.Or(text.From, unitKey(text.Source)), FromUnit: text.Source, Agency: text.Agency, TalkGroup: text.TalkGroup, Text: rest[:size],
		}, to)
		outcome = direct.Outcome{Sent: len(kept.Waiting), Missed: len(kept.Full)}
		if errors.As(err, new(refusal.Error)) && !errors.Is(err, errNobody) {
			outcome = direct.Outcome{Missed: max(outcome.Sent+outcome.Missed, 1)}
		}
		if outcome.Missed > 0 {
			outcome.Reason = direct.MissQueueFull
		}
		if rest = rest[size:]; rest == "" || err != nil {
			return outcome
		}
	}
}
