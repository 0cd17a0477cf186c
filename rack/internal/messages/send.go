package messages

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"time"
	"unicode/utf16"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/presence"
	"github.com/roipd/roipd/rack/internal/records"
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/route"
)

const (
	action audit.Action = "message"
	// So many of our own messages wait for one radio, and so many messages of any sender are in hand.
	maxQueued, maxJobs = 20, 10000
	maxRadioID         = 16776415
	minEvery, maxEvery = 5, 24 * 60 * 60
)

var errBusy = refusal.New(http.StatusTooManyRequests, "too many messages are waiting: %d for one radio, or %d on the rack", maxQueued, maxJobs)

// Routes are the service's part of the API. Those that search are the recorder's.
func (s *Service) Routes() []route.Route {
	return []route.Route{route.JSON(route.Route{
		Pattern: "POST messages", Summary: "Send a text, a radio check, a call alert or a request for positions", Role: configs.Dispatcher, Status: http.StatusAccepted,
	}, s.serveSend)}
}

func badRequest(format string, args ...any) error {
	return refusal.New(http.StatusBadRequest, format, args...)
}

func textLength(text string) int { return len(utf16.Encode([]rune(text))) }

func checkDraft(d *api.MessageDraft) error {
	isText, kinds := d.Kind == api.TextMessage, []api.MessageKind{api.TextMessage, api.RadioCheck, api.CallAlert, api.PositionRequest}
	switch {
	case !slices.Contains(kinds, d.Kind):
		return badRequest("kind: %.40q cannot be sent; use one of %s", d.Kind, kinds)
	case d.Radio == 0 && (!isText || d.TalkGroup == 0):
		return badRequest("give a radio, or for a text a radio or a talkgroup")
	case d.Radio > maxRadioID:
		return badRequest("radio: %d is no radio's ID; use 1 to %d", d.Radio, maxRadioID)
	case isText && (d.Text == "" || textLength(d.Text) > direct.MaxText):
		return badRequest("text: it has %d characters; use 1 to %d", textLength(d.Text), direct.MaxText)
	case !isText && (d.Text != "" || d.Form != ""):
		return badRequest("only a text has text and form")
	case d.Form != "" && !slices.Contains(direct.TextForms, direct.Form(d.Form)):
		return badRequest("form: %.40q is none of %s", d.Form, direct.TextForms)
	case d.EverySeconds == nil:
	case d.Kind != api.PositionRequest:
		return badRequest("only a request for positions has every_seconds")
	case *d.EverySeconds != 0 && (*d.EverySeconds < minEvery || *d.EverySeconds > maxEvery):
		return badRequest("every_seconds: use %d to %d, or 0 to stop the reports", minEvery, maxEvery)
	}
	return nil
}

// checkAddressee answers for a radio that the caller may not reach as for one that was never heard.
func (s *Service) checkAddressee(c *route.Caller, d *api.MessageDraft, from presence.Party) error {
	if d.TalkGroup != 0 {
		if s.options.Plan().Groups[d.TalkGroup] == nil {
			return refusal.UnknownGroup(d.TalkGroup)
		} else if err := c.MustSee(d.TalkGroup); err != nil {
			return err
		}
	}
	if d.Radio == 0 {
		return nil
	}
	to := s.options.Presence.FindRadio(d.Radio)
	if to.Kind == presence.Nobody && d.TalkGroup != 0 {
		to.Agencies = s.options.Walls().RadioOwners(d.Radio)
	}
	switch {
	case to.Kind == presence.Nobody && d.TalkGroup == 0, !s.options.Walls().Allows(from.Agencies, to.Agencies):
		return refusal.New(http.StatusNotFound, "radio %d has not been heard; give a talk group too, on whose legs to send to it", d.Radio)
	case to.Kind == presence.Unit && d.Kind != api.TextMessage && d.TalkGroup == 0:
		return refusal.New(http.StatusConflict, "%d is a unit, which takes only texts", d.Radio)
	}
	return nil
}

func (s *Service) serveSend(c *route.Caller, d api.MessageDraft) (api.Message, error) {
	d.Kind = cmp.Or(d.Kind, api.TextMessage)
	from := presence.ConsoleParty(s.options.Plan().Site.Messages.ID, c.Account.Name, c.Account.Agency, s.options.Rack)
	from.Module = "account:" + string(c.Account.Name)
	if err := checkDraft(&d); err != nil {
		return api.Message{}, err
	} else if err := s.checkAddressee(c, &d, from); err != nil {
		return api.Message{}, err
	}
	sent, err := s.send(d, from, string(c.Account.Name))
	if err == nil {
		act := c.Act(action)
		act.Subject, act.Reason = sent.ID, string(d.Kind)
		if d.Radio != 0 {
			act.Reason += fmt.Sprint(" to radio ", d.Radio)
		}
		if d.TalkGroup != 0 {
			act.TalkGroups = []bridge.GroupID{d.TalkGroup}
		}
		s.options.Audit.Record(act)
	}
	return sent, err
}

// SendUnitText sends a unit's text to a radio, or to the legs of a talk group. One that is too long for a radio goes in
// parts. It reports whether the text is on its way.
func (s *Service) SendUnitText(from presence.Party, name string, to bridge.RadioID, group bridge.GroupID, text string) bool {
	if to != 0 {
		if radio := s.options.Presence.FindRadio(to); radio.Kind != presence.Radio || !s.options.Walls().Allows(from.Agencies, radio.Agencies) {
			return false
		}
	} else if len(s.waysToGroup(&job{from: from, message: direct.Message{Kind: direct.Text}, record: records.Message{Message: api.Message{TalkGroup: group}}})) == 0 {
		return false
	}
	for rest := []rune(text); len(rest) > 0; {
		count := min(len(rest), direct.MaxText)
		for textLength(string(rest[:count])) > direct.MaxText {
			count--
		}
		if _, err := s.send(api.MessageDraft{Kind: api.TextMessage, Radio: to, TalkGroup: group, Text: string(rest[:count])}, from, name); err != nil {
			return false
		}
		rest = rest[count:]
	}
	return true
}

// Watch tells a P25 radio that its alarm has been acknowledged, if that was done on this rack. It may be called under any lock.
func (s *Service) Watch(event api.Event) {
	e := event.Emergency
	if event.Kind != api.EmergencyAcknowledged || event.Rack != s.options.Rack || e == nil {
		return
	}
	s.do(func() {
		// The alarm and its emergency may have been timed by different racks.
		const leeway = 5 * time.Second
		if s.options.Presence.AlarmedAt(e.Source).After(e.Raised.Add(-leeway)) {
			from := presence.Party{Kind: presence.Console, ID: direct.FixedNetwork, Place: direct.Place{Rack: s.options.Rack, Module: "dispatch"}}
			s.try(s.newOwnJob(api.MessageDraft{Kind: api.MessageKind(direct.AlarmAnswer), Radio: e.Source}, from))
		}
	})
}

// send returns when the message is in hand.
func (s *Service) send(d api.MessageDraft, from presence.Party, name string) (api.Message, error) {
	taken := make(chan *api.Message, 1)
	isOffered := s.offer(func() {
		if len(s.jobs) >= maxJobs || len(s.queues[d.Radio]) >= maxQueued {
			taken <- nil
			return
		}
		j := s.newOwnJob(d, from)
		j.senderName = name
		s.enqueue(j)
		taken <- new(j.record.Message)
	})
	if !isOffered {
		return api.Message{}, errBusy
	}
	select {
	case m := <-taken:
		if m == nil {
			return api.Message{}, errBusy
		}
		return *m, nil
	case <-s.life.Done():
		return api.Message{}, refusal.New(http.StatusServiceUnavailable, "the rack is stopping")
	}
}

func (s *Service) newOwnJob(d api.MessageDraft, from presence.Party) *job {
	m := direct.Message{Kind: direct.Kind(d.Kind), Source: from.ID, Destination: uint32(d.Radio), IsPrivate: d.Radio != 0, Text: d.Text}
	if m.Kind == direct.Text {
		m.Form = cmp.Or(direct.Form(d.Form), s.options.Presence.FormOf(d.Radio), direct.Form(s.options.Plan().Site.Messages.Form))
		m.IsConfirmed, m.Number = m.IsPrivate, s.nextNumber(d.Radio)
	}
	if m.IsConfirmed && m.Form != direct.Hytera { // which has no sequence
		m.Sequence = m.Number % direct.Sequences
	}
	if d.EverySeconds != nil {
		m.Every, m.Detail = new(time.Duration(*d.EverySeconds)*time.Second), fmt.Sprintf("every %d s", *d.EverySeconds)
		if *m.Every == 0 {
			m.Detail = "no more reports"
		}
	}
	if !m.IsPrivate {
		m.Destination = uint32(d.TalkGroup)
	}
	j := s.newJob(m, from, time.Now().UTC())
	if m.IsPrivate {
		j.lookIn = d.TalkGroup
	} else {
		j.record.TalkGroup = d.TalkGroup
	}
	return j
}

// nextNumber counts the texts to a radio. It starts anywhere, since a radio takes one with the number of the last
// for a repeat, and another rack may have sent that.
func (s *Service) nextNumber(radio bridge.RadioID) uint8 {
	const maxCounted = 65536
	number, isKnown := s.numbers[radio]
	if !isKnown {
		number = uint8(rand.Uint32())
		if len(s.numbers) >= maxCounted {
			clear(s.numbers)
		}
	}
	s.numbers[radio] = number + 1
	return number
}

// enqueue sends one message at a time to each radio, so that an answer cannot be taken for another's.
func (s *Service) enqueue(j *job) {
	radio := bridge.RadioID(j.message.Destination)
	if !j.message.IsPrivate {
		s.try(j)
		return
	}
	if s.queues[radio] = append(s.queues[radio], j); len(s.queues[radio]) == 1 {
		s.try(j)
		return
	}
	s.jobs[j] = struct{}{}
	j.record.DestinationAgency = s.queues[radio][0].record.DestinationAgency
	s.store(j)
}

// sendNext follows a job that has settled.
func (s *Service) sendNext(settled *job) {
	radio := bridge.RadioID(settled.message.Destination)
	queue := s.queues[radio]
	switch {
	case len(queue) == 0 || queue[0] != settled:
	case len(queue) == 1:
		delete(s.queues, radio)
	case time.Since(queue[1].record.Time) > records.MessageLife/2:
		s.queues[radio] = queue[1:]
		s.settle(queue[1], api.MessageMissed, string(direct.MissQueueFull))
	default:
		s.queues[radio] = queue[1:]
		s.try(queue[1])
	}
}
