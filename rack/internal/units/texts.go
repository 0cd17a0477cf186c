package units

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/route"
	"github.com/roipd/roipd/rack/internal/shared"
)

const (
	maxTextsForUnit = 100

	auditText audit.Action = "text"
)

var errNobody = errors.New("the talk group has no unit to send a text to")

func showText(m *shared.Text) api.Text {
	return api.Text{ID: fmt.Sprintf("%016x", m.ID), Time: m.Time, From: m.From, TalkGroup: m.TalkGroup, Text: m.Text, Waiting: []string{}}
}

// send keeps a text for one unit, or with zero for each that may join its talk group, and returns when it is on the
// disk. The same text may come twice, when a unit has missed the receipt.
func (s *Service) send(m shared.Text, to bridge.RadioID) (api.Text, error) {
	s.sending.Lock()
	defer s.sending.Unlock()
	m.Time = time.Now().UTC()
	text := showText(&m)
	var keys []string
	s.mu.Lock()
	for _, v := range s.order {
		switch isMeant := v.id == to || to == 0 && v.id != m.FromUnit && !v.config.Disabled && slices.Contains(v.config.TalkGroups, m.TalkGroup); {
		case isMeant && len(v.texts) < maxTextsForUnit:
			keys, text.Waiting = append(keys, textKey(v.id, m.ID)), append(text.Waiting, string(v.config.Name))
		case isMeant:
			text.Full = append(text.Full, string(v.config.Name))
		}
	}
	s.mu.Unlock()
	table := s.options.Table.Texts
	switch {
	case len(keys) == 0 && len(text.Full) > 0:
		return text, refusal.New(http.StatusTooManyRequests, "%d texts wait for the addressee already", maxTextsForUnit)
	case len(keys) == 0:
		return text, refusal.New(http.StatusNotFound, "%w", errNobody)
	case slices.ContainsFunc(keys, table.Knows):
		return text, table.Save()
	case table.Len()+len(keys) > shared.MaxTexts:
		return text, refusal.New(http.StatusTooManyRequests, "the site keeps at most %d texts, counted once for each unit", shared.MaxTexts)
	}
	for _, key := range keys {
		table.Update(key, m.Time, func(*shared.Text) *shared.Text { return &m })
	}
	event := api.Event{Kind: api.TextSent, Subject: m.From, Agency: m.Agency, TalkGroup: m.TalkGroup}
	if to == 0 {
		event.Reason = m.Text
	}
	s.options.Events.Publish(event)
	if err := table.Save(); err != nil {
		return text, fmt.Errorf("the text is on its way, but is not on this rack's disk yet: %w", err)
	}
	return text, nil
}

func (s *Service) sendText(c *route.Caller, draft api.Draft) (text api.Text, err error) {
	act := c.Act(auditText)
	var to bridge.RadioID
	switch {
	case (draft.Unit == "") == (draft.TalkGroup == 0):
		return text, refusal.New(http.StatusBadRequest, "give either unit or talkgroup")
	case draft.Unit == "":
		act.TalkGroups, err = []bridge.GroupID{draft.TalkGroup}, c.MustSee(draft.TalkGroup)
	default:
		config, missing := s.find(c, draft.Unit)
		to, act.Subject, err = config.ID, string(config.Name), missing
	}
	if err != nil {
		return text, err
	} else if draft.Text == "" || len(draft.Text) > api.MaxText {
		return text, refusal.New(http.StatusBadRequest, "text: it has %d bytes; use 1 to %d", len(draft.Text), api.MaxText)
	}
	text, err = s.send(shared.Text{ID: rand.Uint64(), From: string(c.Account.Name), Agency: string(c.Account.Agency), TalkGroup: draft.TalkGroup, Text: draft.Text}, to)
	if err != nil {
		return text, err
	}
	s.options.Audit.Record(act)
	s.mu.Lock()
	defer s.mu.Unlock()
	isHidden := func(name string) bool { return s.named(c, name) == nil } // a shared talk group has other agencies' units
	text.Waiting, text.Full = slices.DeleteFunc(text.Waiting, isHidden), slices.DeleteFunc(text.Full, isHidden)
	return text, nil
}

func (s *Service) listTexts(c *route.Caller, _ route.Nothing) ([]api.Text, error) {
	texts, places := []api.Text{}, map[uint64]int{}
	for v := range s.listed {
		if !v.isSeenBy(c) {
			continue
		}
		for _, m := range v.texts {
			if _, isKnown := places[m.ID]; !isKnown {
				places[m.ID], texts = len(texts), append(texts, showText(m))
			}
			texts[places[m.ID]].Waiting = append(texts[places[m.ID]].Waiting, string(v.config.Name))
		}
	}
	slices.SortFunc(texts, func(a, b api.Text) int { return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.ID, b.ID)) })
	return texts, nil
}
