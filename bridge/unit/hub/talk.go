package hub

import (
	"cmp"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/unit/internal/wire"
	"github.com/roipd/roipd/codec"
)

const (
	// A talk's heartbeats end it sooner. This is for one that has them, and says nothing.
	talkMargin = time.Second
	// ahead is how much faster than real time a unit may have talked, when it catches up after a gap.
	ahead = 12 * time.Second
)

// talk is what a unit is saying: to a seat's group, to a radio, or to another unit on some rack.
type talk struct {
	wire.Call
	started time.Time
	frames  int
	// isRefused is set under the group's lock.
	isRefused atomic.Bool

	seat    *seat
	dialled *bridge.Member // in place of a seat, for a call to a radio
	inGroup *bridge.Talk   // nil while the unit is missed
	next    bridge.FrameNumber

	rack string
	// failure is why a private call has not reached its unit, if it has not.
	failure string
	reason  bridge.EndReason
}

func (t *talk) isToUnit() bool { return t.seat == nil && t.dialled == nil }

func (s *session) call(m *wire.Call, now time.Time) {
	if m.Stream == wire.Overheard {
		s.overhear(m, now)
		return
	}
	m.Emergency = m.Emergency && s.Emergency
	if t := s.talk; t != nil && t.Number == m.Number {
		if t.Emergency = m.Emergency; t.inGroup != nil {
			t.inGroup.Update(s.info(t), now)
		}
		return
	}
	s.endTalk(now)
	t, answer := &talk{Call: *m, started: now, seat: s.seatIn(m.TalkGroup), reason: bridge.TimedOut}, wire.Forbidden
	isPrivate := m.TalkGroup == 0
	switch {
	case m.Stream != wire.Talking, isPrivate && !s.Private, !isPrivate && (!s.Talk || t.seat == nil):
		s.refuse("make this call", now)
	case m.Announcement && !t.seat.mayAnnounce():
		s.refuse("make an announcement", now)
	case !s.calls.Take(requestRate, requestBurst, now):
		answer = wire.TooMany
	case !isPrivate:
		s.talk = t
		return
	case s.isBarred():
		s.refuse("make a private call, since its radio ID is barred", now)
		t.failure = link.NotAllowed.String()
		s.recordPrivate(t, now)
	case s.hub.radioHost(m.Unit) != nil:
		if t.dialled = s.hub.radioHost(m.Unit).Dial(&s.Account, m.Unit, m.Format, now); t.dialled != nil {
			s.talk = t
			return
		}
		answer = wire.Unreachable
	case s.dial(t, now):
		return
	default:
		answer = wire.Unreachable
		s.recordPrivate(t, now)
	}
	s.post(&wire.Verdict{Number: m.Number, Answer: answer}, now)
}

func (s *session) info(t *talk) bridge.CallInfo {
	return bridge.CallInfo{Source: s.ID, Destination: t.TalkGroup, Alias: s.Name, Emergency: t.Emergency, Broadcast: t.Announcement}
}

func (s *session) voice(m *wire.Voice, now time.Time) {
	if m.Stream == wire.Overheard {
		s.overhear(m, now)
		return
	}
	t := s.talk
	if t == nil || m.Stream != wire.Talking {
		s.hub.Monitor.Drop(link.Stale, s.address(), "a unit's voice that is of no call", now)
		return
	}
	frames := m.Frames(t.Format)
	switch t.frames += frames; {
	case frames == 0:
		s.hub.Monitor.Drop(link.Malformed, s.address(), "a unit's voice that is not whole frames", now)
	case time.Duration(t.frames)*codec.FrameDuration > now.Sub(t.started)+ahead:
		s.withdraw(wire.TooMany, now)
	case t.isRefused.Load():
		s.endTalk(now)
	case t.isToUnit() && now.Sub(t.started) > bridge.DefaultTimeLimit:
		t.reason = bridge.TimeLimit
		s.withdraw(wire.Withdrawn, now)
	case t.isToUnit():
		m.Stream = wire.Private
		s.hub.send(t.rack, s.ID, t.Unit, m, now)
	case s.said.State.Cause == wire.OnData: // or else it has said this by radio
		s.say(t, m.Data, now)
		t.next += bridge.FrameNumber(frames)
	}
}

func (s *session) say(t *talk, frames []byte, now time.Time) {
	if t.inGroup != nil && t.inGroup.Put(t.next, frames, now) {
		return
	}
	member := cmp.Or(t.dialled, t.seat.current())
	if member == nil {
		s.withdraw(wire.Forbidden, now)
		return
	}
	_, patience := s.asked.Timers.Pace(true, wire.Calm)
	t.inGroup = member.Talk(s.info(t), bridge.TalkOptions{
		Format: t.Format, Sender: uint64(s.ID), Turn: now.UnixMicro(), Timeout: patience + talkMargin, Roams: true,
		Told: func(v bridge.Verdict, now time.Time) {
			answer := [...]Answer{bridge.Granted: wire.Granted, bridge.Queued: wire.Queued, bridge.Denied: wire.Busy, bridge.Withdrawn: wire.Withdrawn}[v.Standing]
			if v.Standing == bridge.Denied && v.Denial == bridge.DeniedBarred {
				answer = wire.Forbidden
			} else if v.Standing == bridge.Withdrawn && (v.Reason == bridge.TimedOut || v.Reason == bridge.Removed) {
				return // it goes on as a new talk
			}
			t.isRefused.Store(answer > wire.Done)
			s.post(&wire.Verdict{Number: t.Number, Answer: answer}, now)
		},
	}, now)
	t.inGroup.Put(t.next, frames, now)
}

func (s *session) end(m *wire.End, now time.Time) {
	if m.Stream == wire.Overheard {
		s.overhear(m, now)
	} else if t := s.talk; t != nil && t.isToUnit() {
		t.reason = bridge.Released
		s.hub.send(t.rack, s.ID, t.Unit, &wire.End{Stream: wire.Private}, now) // the other rack says Done
	} else if t != nil {
		s.withdraw(wire.Done, now)
	}
}

func (s *session) withdraw(answer Answer, now time.Time) {
	number := s.talk.Number
	s.endTalk(now)
	s.post(&wire.Verdict{Number: number, Answer: answer}, now)
}

// pauseTalk frees the floor. More voice takes it again.
func (s *session) pauseTalk(now time.Time) {
	if t := s.talk; t != nil && t.inGroup != nil {
		t.inGroup.End(now)
		t.inGroup = nil
	}
}

func (s *session) endTalk(now time.Time) {
	s.pauseTalk(now)
	t := s.talk
	if s.talk = nil; t != nil && t.isToUnit() {
		s.hub.send(t.rack, s.ID, t.Unit, &wire.End{Stream: wire.Private}, now)
		s.recordPrivate(t, now)
	}
}
