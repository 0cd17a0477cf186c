package messages

import (
	"cmp"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/agency"
	"github.com/roipd/roipd/rack/internal/presence"
	"github.com/roipd/roipd/rack/internal/records"
)

const (
	// A radio's answer is waited for so long after the message has gone out. One that must find its position gets longer.
	answerTime, positionTime = 5 * time.Second, 15 * time.Second
	// ownTries is how often a message of ours is sent.
	ownTries = 3
	// missStopped is for a message that was waiting when its rack stopped.
	missStopped = "rack_stopped"
)

// A job is one message, from its first try until its fate is known.
//
//	         ┌──── no answer, or its sender tries again ────┐
//	         ▼                                              │
//	new ─► sending ─► awaiting an answer ─► settled ────────┘
//	         └──────────── none is due ───────┘
type job struct {
	message direct.Message
	from    presence.Party
	record  records.Message
	// senderName is that of the account or unit, for a message of ours.
	senderName string
	// lookIn, unless zero, is the talk group on whose legs a private message is sent.
	lookIn bridge.GroupID

	// outstanding counts the ways of this try that have not ended.
	outstanding  int
	reachedUnits map[bridge.GroupID]bool
	// timer ends the wait for an answer.
	timer     *time.Timer
	isAwaited bool
	// hasGoneOut means that some try has reached a link or a unit.
	hasGoneOut bool
	// isStray means that it is not stored, since too many like it were.
	isStray bool
}

// A pair is the sender and the destination of a private message.
type pair struct{ source, destination bridge.RadioID }

func (j *job) isOurs() bool { return j.from.Kind != presence.Radio }

func (s *Service) newJob(m direct.Message, from presence.Party, at time.Time) *job {
	return &job{message: m, from: from, reachedUnits: map[bridge.GroupID]bool{}, record: records.NewMessage(api.Message{
		Time: at, Kind: api.MessageKind(m.Kind), Source: m.Source, Destination: m.Destination, Private: m.IsPrivate,
		Text: m.Text, Position: presence.Show(m.Fix), Form: string(m.Form), Detail: m.Detail,
		Member: from.Module, Rack: from.Rack, Agency: agency.Sole(from.Agencies), State: api.MessageWaiting, Deliveries: []api.MessageDelivery{},
	})}
}

// try sends the message once, wherever it has to go now.
func (s *Service) try(j *job) {
	j.stopTimer()
	j.record.Tries++
	ways, reason := s.plan(j)
	switch {
	case reason != "":
		s.fail(j, api.MessageMissed, string(reason))
		return
	case len(ways) == 0 && j.isOurs():
		s.settle(j, api.MessageMissed, string(direct.MissUnmapped))
		return
	case len(ways) == 0:
		s.settle(j, api.MessageHeard, "")
		return
	}
	if j.record.State != api.MessageAcknowledged {
		j.record.State, j.record.Reason = api.MessageWaiting, ""
	}
	s.jobs[j] = struct{}{}
	if j.record.Revision == 0 {
		s.store(j)
	}
	s.await(j)
	deliveries := make([]api.MessageDelivery, len(ways))
	j.outstanding = len(ways)
	for i, w := range ways {
		s.follow(j, w, func(outcome direct.Outcome) {
			deliveries[i] = api.MessageDelivery{Member: w.member, Sent: outcome.Sent, Missed: outcome.Missed, Reason: string(outcome.Reason)}
			j.outstanding--
			j.hasGoneOut = j.hasGoneOut || outcome.Sent > 0
			if j.outstanding == 0 {
				j.record.Deliveries = slices.DeleteFunc(deliveries, func(d api.MessageDelivery) bool { return d.Sent+d.Missed == 0 })
				s.sent(j, w.unit != 0)
			}
		})
	}
}

// sent follows when every way of a try has ended.
func (s *Service) sent(j *job, isToUnit bool) {
	deliveries := j.record.Deliveries
	switch {
	case j.record.State != api.MessageWaiting: // the answer has overtaken the news that it was sent
		s.settle(j, j.record.State, j.record.Reason)
	case len(deliveries) == 0:
		s.settle(j, api.MessageHeard, "")
	case !slices.ContainsFunc(deliveries, func(d api.MessageDelivery) bool { return d.Sent > 0 }):
		s.fail(j, api.MessageMissed, deliveries[0].Reason)
	case isToUnit:
		s.reply(j)
		s.settle(j, api.MessageSent, "")
	case j.message.AwaitsAnswer():
		wait := answerTime
		if j.message.Kind == direct.PositionRequest {
			wait = positionTime
		}
		s.setTimer(j, wait, func() {
			if !s.mayTryAgain(j) {
				s.settle(j, api.MessageUnanswered, "")
				return
			}
			s.try(j)
		})
	default:
		s.settle(j, api.MessageSent, "")
	}
}

func (s *Service) mayTryAgain(j *job) bool {
	return j.isOurs() && j.message.IsPrivate && j.record.Tries < ownTries && time.Since(j.record.Time) < records.MessageLife/2
}

// fail settles a try that has gone nowhere, unless it is ours and a spare may have taken over by the next.
func (s *Service) fail(j *job, state api.MessageState, reason string) {
	if reason == string(bridge.MissNoPeer) && s.mayTryAgain(j) {
		s.setTimer(j, answerTime, func() { s.try(j) })
		return
	}
	s.settle(j, state, reason)
}

func (s *Service) setTimer(j *job, delay time.Duration, step func()) {
	var timer *time.Timer
	timer = s.after(delay, func() {
		if j.timer == timer {
			step()
		}
	})
	j.timer = timer
}

func (j *job) stopTimer() {
	if j.timer != nil {
		j.timer.Stop()
		j.timer = nil
	}
}

// await has answers looked for, for as long as one may come late.
func (s *Service) await(j *job) {
	if j.isAwaited || !j.message.AwaitsAnswer() {
		return
	}
	key := pair{j.message.Source, bridge.RadioID(j.message.Destination)}
	j.isAwaited, s.awaiting[key] = true, append(s.awaiting[key], j)
	s.after(records.MessageLife, func() {
		if s.awaiting[key] = slices.DeleteFunc(s.awaiting[key], func(other *job) bool { return other == j }); len(s.awaiting[key]) == 0 {
			delete(s.awaiting, key)
		}
	})
}

// takeAnswer gives it to the latest message that it fits.
func (s *Service) takeAnswer(answer *direct.Message) {
	for _, j := range slices.Backward(s.awaiting[pair{bridge.RadioID(answer.Destination), answer.Source}]) {
		if (j.hasGoneOut || j.outstanding > 0) && j.message.IsAnsweredBy(answer) {
			s.answered(j, answer)
			return
		}
	}
}

func (s *Service) answered(j *job, answer *direct.Message) {
	state := api.MessageAcknowledged
	switch {
	case j.record.State == api.MessageAcknowledged, j.record.State == api.MessageRefused, answer.Verdict == direct.Resend:
		return // the next try is the answer to a Resend
	case answer.Verdict == direct.Refused:
		state = api.MessageRefused
	}
	reason := ""
	if state == api.MessageRefused {
		reason = answer.Detail
	}
	if j.record.State, j.record.Reason = state, reason; j.outstanding == 0 {
		s.settle(j, state, reason)
	}
}

func (s *Service) settle(j *job, state api.MessageState, reason string) {
	j.stopTimer()
	j.record.State, j.record.Reason = state, reason
	delete(s.jobs, j)
	if j.record.Revision == 0 && reason == string(direct.MissUnmapped) && j.message.Fix == nil && j.message.Kind != direct.Alarm && !j.isOurs() {
		j.isStray = !s.strays.Allow()
	}
	if s.store(j) {
		s.mu.Lock()
		s.counts[[2]string{string(j.message.Kind), string(state)}]++
		s.mu.Unlock()
		s.log(&j.record.Message)
	}
	s.sendNext(j)
}

// abandon is for a job that is in hand when the rack stops.
func (s *Service) abandon(j *job) {
	j.stopTimer()
	j.record.State, j.record.Reason = api.MessageUnknown, missStopped
	if s.store(j) {
		s.log(&j.record.Message)
	}
}

// store keeps and announces the message as it stands, and reports whether it is of those that are kept.
func (s *Service) store(j *job) bool {
	if !slices.Contains(direct.Stored, j.message.Kind) {
		return false
	} else if j.isStray {
		s.countLost("flood")
		return false
	}
	j.record.Revision += ownStep
	j.record.Audience = s.audienceOf(&j.record.Message)
	record := j.record
	s.options.Records.AddMessage(record)
	s.postToAll(letter{Record: &record})
	event := s.eventOf(&record)
	s.options.Publish(event)
	s.options.Notify(event)
	return true
}

func (s *Service) audienceOf(m *api.Message) records.Audience {
	g := s.options.Plan().Groups[m.TalkGroup]
	if g == nil {
		return records.NewAudience(m.Agency, m.DestinationAgency)
	}
	agencies := []string{string(g.Config.Agency)}
	for _, guest := range g.Config.SharedWith {
		agencies = append(agencies, string(guest))
	}
	return records.NewAudience(agencies...)
}

func (s *Service) eventOf(record *records.Message) api.Event {
	m := record.Message
	m.Name = s.options.Records.RadioName(m.Source)
	event := api.Event{Kind: api.MessageSeen, Time: time.Now().UTC(), Rack: m.Rack, TalkGroup: m.TalkGroup, Message: &m}
	if record.Revision > ownStep {
		event.Kind = api.MessageSettled
	}
	return event
}

// log leaves out the text, which the log's readers may have no right to, and the positions that went well.
func (s *Service) log(m *api.Message) {
	fields := []any{"id", m.ID, "kind", m.Kind, "member", m.Member, "source", m.Source, "destination", m.Destination, "state", m.State}
	var missed api.MessageDelivery
	if i := slices.IndexFunc(m.Deliveries, func(d api.MessageDelivery) bool { return d.Missed > 0 }); i >= 0 {
		missed = m.Deliveries[i]
		fields = append(fields, "missed_by", missed.Member)
	}
	switch reason := cmp.Or(m.Reason, missed.Reason); {
	case m.Latitude != nil && (reason == "" || reason == string(direct.MissUnmapped)):
	case reason != "" || m.State == api.MessageUnanswered:
		s.options.Log.Warn("a message has not arrived", append(fields, "reason", reason)...)
	default:
		s.options.Log.Info("message", fields...)
	}
}
