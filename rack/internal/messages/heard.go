package messages

import (
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/agency"
	"github.com/roipd/roipd/rack/internal/presence"
)

const (
	// The same message is a copy if another receiver has it within copyTime, or the same one within doubleTime.
	copyTime, doubleTime = time.Second, 150 * time.Millisecond
	// Later, from a place that did not hear the first, it has come round a loop of bridges.
	loopTime = 10 * time.Second
	// retryTime is how long it may be its sender's next try.
	retryTime = time.Minute
	// maxPasses within retryTime stop a loop that comes back where it began.
	maxPasses = 8
)

// recent is a message that has been heard lately.
type recent struct {
	// places heard its latest transmission, at last.
	places []direct.Place
	last   time.Time
	passes int
	job    *job
}

// route gives a message that this rack has heard to the rack that handles it.
func (s *Service) route(h *heard) {
	rack := s.handlerOf(&h.Message, h.From)
	if rack == s.options.Rack || rack == "" {
		s.handle(h)
		return
	}
	s.post(rack, letter{Heard: h, failed: func() { s.handle(h) }})
}

func (s *Service) handlerOf(m *direct.Message, from direct.Place) string {
	var rack string
	if m.IsPrivate {
		rack = s.options.Presence.FindRadio(bridge.RadioID(m.Destination)).Rack
	} else {
		status, _ := s.options.Cluster.GroupStatus(s.options.Presence.GroupAt(from.Module, from.Leg))
		rack = status.Home
	}
	if s.options.Cluster.IsReachable(rack) {
		return rack
	}
	return s.firstReachable()
}

func (s *Service) firstReachable() string {
	racks := s.options.Plan().Site.Racks
	if i := slices.IndexFunc(racks, func(r configs.Rack) bool { return s.options.Cluster.IsReachable(string(r.Name)) }); i >= 0 {
		return string(racks[i].Name)
	}
	return ""
}

// admit returns what is known of the message, or nil if it is a copy or an echo.
func (s *Service) admit(h *heard, now time.Time) *recent {
	digest := h.Message.Digest
	r := s.recent[digest]
	if r == nil {
		r = &recent{}
		s.recent[digest] = r
		s.after(retryTime, func() { delete(s.recent, digest) })
	}
	isKnownPlace, age := slices.ContainsFunc(r.places, h.From.IsAt), now.Sub(r.last)
	switch {
	case r.passes == 0:
	case isKnownPlace && age < doubleTime:
		s.countLost("copy")
		return nil
	case !isKnownPlace && age < copyTime:
		r.places = append(r.places, h.From)
		s.countLost("copy")
		return nil
	case !isKnownPlace && age < loopTime, r.passes >= maxPasses && !h.Message.IsPrivate && h.Message.Raw != nil:
		s.countLost("looped")
		s.options.Log.Debug("a message has come back, and is not passed on again", "module", h.From.Module, "source", h.Message.Source)
		return nil
	}
	if !isKnownPlace {
		r.places = []direct.Place{h.From}
	}
	r.last = now
	r.passes++
	return r
}

func (s *Service) handle(h *heard) {
	m := &h.Message
	r := s.admit(h, time.Now())
	if r == nil {
		return
	}
	if m.Source != direct.FixedNetwork {
		s.options.Presence.HeardMessage(m, h.From, h.Time)
	}
	if m.Kind == direct.Response || m.Answers != "" {
		answer := *m
		answer.Raw, answer.Replies = nil, nil
		s.takeAnswer(&answer)
		s.postToAll(letter{Answer: &answer})
	}
	j := r.job
	switch {
	case j == nil || !j.isRetriedBy(m):
		j = s.newHeardJob(h)
		r.job = j
	case j.outstanding > 0:
		j.record.Tries++
		return
	default:
		j.from.Place = h.From
	}
	s.try(j)
}

// isRetriedBy is given a message with the same content.
func (j *job) isRetriedBy(m *direct.Message) bool {
	return m.IsConfirmed || m.Kind == direct.Alarm || m.AwaitsAnswer() && j.record.State != api.MessageAcknowledged
}

func (s *Service) newHeardJob(h *heard) *job {
	j := s.newJob(h.Message, s.options.Presence.RadioAt(h.Message.Source, h.From), h.Time)
	j.record.Peer, j.record.Slot = h.From.Peer, int(h.From.Slot)
	if !h.Message.IsPrivate {
		j.record.TalkGroup = s.options.Presence.GroupAt(h.From.Module, h.From.Leg)
	}
	return j
}

// plan decides where this try of a message goes. With no reason and no way, it is for the site or needs no help.
func (s *Service) plan(j *job) (ways []way, reason bridge.Miss) {
	switch m := &j.message; {
	case m.Form == direct.InCall: // its call carries it
		return nil, ""
	case !m.IsPrivate && j.record.TalkGroup == 0:
		return nil, direct.MissUnmapped
	case !m.IsPrivate:
		return s.waysToGroup(j), ""
	case j.isOurs():
	case bridge.RadioID(m.Destination) == direct.FixedNetwork && j.from.IsNetwork: // which has consoles of its own
		return nil, ""
	case bridge.RadioID(m.Destination) == direct.FixedNetwork, bridge.RadioID(m.Destination) == s.options.Plan().Site.Messages.ID:
		if m.Kind != direct.CallRequest { // nobody would hear the call
			s.reply(j)
		}
		return nil, ""
	}
	return s.waysToOne(j)
}

func (s *Service) waysToOne(j *job) ([]way, bridge.Miss) {
	m, id := &j.message, bridge.RadioID(j.message.Destination)
	var to presence.Party
	switch m.Kind {
	case direct.CallRequest:
		to = s.options.Presence.Find(id)
	case direct.AlarmAnswer:
		to = s.options.Presence.FindOnAir(id) // also if it is a unit's radio
	default:
		to = s.options.Presence.FindRadio(id)
	}
	isAllowed := s.options.Walls().Allows(j.from.Agencies, to.Agencies)
	if isAllowed {
		j.record.DestinationAgency = agency.Sole(to.Agencies)
	}
	switch {
	case j.lookIn != 0:
		return s.waysToLegs(j, j.lookIn), ""
	case to.Kind == presence.Nobody:
		return nil, direct.MissUnmapped
	case !isAllowed:
		return nil, direct.MissNotAllowed
	case to.Kind == presence.Radio && s.options.Presence.AreOneNetwork(j.from.Place, to.Place):
		return nil, ""
	case to.Kind == presence.Radio:
		return []way{s.wayTo(j, to.Module, direct.Target{Place: to.Place})}, ""
	case m.Kind == direct.Text:
		return []way{{member: to.Module, isUnits: true, unit: id}}, ""
	case m.Kind == direct.CallRequest && to.Rack != "":
		s.reply(j)
		return nil, ""
	case m.Kind == direct.Response, m.Kind == direct.TextReceipt, m.Answers != "":
		return nil, ""
	}
	return nil, direct.MissUnsupported
}

// reply answers a radio in the name of the ID that it has sent to.
func (s *Service) reply(j *job) {
	m := &j.message
	for _, raw := range m.Replies {
		back := direct.Message{Source: bridge.RadioID(m.Destination), Destination: uint32(m.Source), IsPrivate: true, Raw: raw}
		s.transmit(back, direct.Target{Place: j.from.Place}, func(outcome direct.Outcome) {
			if outcome.Sent == 0 {
				s.options.Log.Warn("a radio's message is not answered", "radio", m.Source, "module", j.from.Module, "reason", outcome.Reason)
			}
		})
	}
}
