package hub

import (
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/unit/internal/wire"
	"github.com/roipd/roipd/codec"
)

// A seat is a unit's place in one talk group, and the sink that sends it the calls there.
type seat struct {
	session *session
	group   bridge.GroupID
	stream  wire.Stream
	leave   func()

	mu          sync.Mutex
	member      *bridge.Member
	isListening bool
	// absence is why it misses calls while it is not listening.
	absence bridge.Miss
	// resume is where it was muted, while it may yet turn out that the unit never left.
	resume bridge.Position

	// session.out guards these.
	call    wire.Call
	isOn    bool
	reached bridge.Position
}

func (s *session) join(id bridge.GroupID, resume bridge.Position) bool {
	if !slices.Contains(s.Groups, id) {
		return false
	}
	t := &seat{session: s, group: id, stream: wire.Stream(len(s.seats)), resume: resume, absence: bridge.MissOffData}
	var err error
	if t.leave, err = s.hub.Host.Join(&s.Account, id, t.seated); err == nil {
		s.seats = append(s.seats, t)
	}
	return err == nil
}

// seatIn may return nil.
func (s *session) seatIn(id bridge.GroupID) *seat {
	if i := slices.IndexFunc(s.seats, func(t *seat) bool { return t.group == id }); i >= 0 {
		return s.seats[i]
	}
	return nil
}

func (t *seat) seated(member *bridge.Member) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.member = member; member != nil && t.isListening {
		member.Listen(t, time.Now())
	} else if member != nil {
		member.Absent(t.absence, t.session.ID, time.Now())
	}
}

// current is nil for a nil seat too.
func (t *seat) current() *bridge.Member {
	if t == nil {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.member
}

func (t *seat) mayAnnounce() bool {
	member := t.current()
	return member != nil && member.MayAnnounce()
}

func (t *seat) listen(now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case t.isListening || t.member == nil:
	case t.resume.Talk != 0:
		t.member.Resume(t, t.resume, now)
	default:
		t.member.Listen(t, now)
	}
	t.isListening, t.resume = true, bridge.Position{}
}

// forget is for a unit that has heard the rest by radio.
func (t *seat) forget() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.resume = bridge.Position{}
}

// mute stops the unit's calls, and returns how far it is known to have heard them.
func (s *session) mute(now time.Time) map[bridge.GroupID]bridge.Position {
	unheard := map[bridge.GroupID]bridge.Position{}
	for _, t := range s.seats {
		if at := t.mute(s.absenceFrom(t.group), now); at.Talk != 0 {
			unheard[t.group] = at
		}
	}
	return unheard
}

// absenceFrom says whether the unit can hear a talk group without a data path, by what it last said.
func (s *session) absenceFrom(group bridge.GroupID) bridge.Miss {
	fallback := s.said.State.Fallback
	hasGroup := func(c wire.Channel) bool { return c.TalkGroup == group }
	isRadio := fallback < wire.VoIP && int(fallback) < len(s.radios)
	if fallback == wire.VoIP || isRadio && slices.ContainsFunc(s.radios[fallback].Channels, hasGroup) {
		return bridge.MissOnFallback
	}
	return bridge.MissOffData
}

func (t *seat) mute(why bridge.Miss, now time.Time) bridge.Position {
	t.mu.Lock()
	defer t.mu.Unlock()
	s, before := t.session, t.absence
	t.absence = why
	if t.member == nil {
		return bridge.Position{}
	}
	if !t.isListening {
		if why != before {
			t.member.Absent(why, s.ID, now)
		}
		return bridge.Position{}
	}
	s.out.Lock()
	wasOn := t.isOn
	s.out.Unlock()
	t.isListening = false
	t.member.Absent(why, s.ID, now)
	s.out.Lock()
	defer s.out.Unlock()
	at, isBehind := s.line.Undelivered(t.stream)
	if wasOn || isBehind {
		t.resume = t.reached
	}
	if !isBehind {
		return t.resume
	}
	return at
}

func (t *seat) Output() bridge.Output {
	return bridge.Output{Format: t.session.asked.Format, Frames: t.session.asked.Frames}
}

func (*seat) Start(*bridge.CallInfo, time.Time) bool { return true }

func (t *seat) Voice(burst *bridge.Burst, now time.Time) {
	s := t.session
	s.out.Lock()
	defer s.out.Unlock()
	call := wire.Call{
		Stream: t.stream, Number: t.call.Number, TalkGroup: t.group, Unit: burst.Call.Source, Alias: burst.Call.Alias,
		Format: s.asked.Format, Emergency: burst.Call.Emergency, Announcement: burst.Call.Announcement, From: t.call.From,
	}
	if !t.isOn {
		call.Number++
	}
	if !t.isOn || t.reached.Talk != burst.Reached.Talk {
		t.reached = bridge.Position{Talk: burst.Reached.Talk, Frame: max(burst.Reached.Frame-bridge.FrameNumber(s.asked.Frames), 0)}
		call.From = t.reached
	}
	if t.isOn = true; call != t.call {
		call.From = t.reached
		t.call = call
		s.line.Post(&t.call, now)
	}
	s.sendVoice(t.stream, burst.Data, s.asked.Frames, t.reached, now)
	t.reached = burst.Reached
}

// sendVoice needs out to be held.
func (s *session) sendVoice(stream wire.Stream, data []byte, frames int, mark bridge.Position, now time.Time) {
	if len(data) == 0 {
		data = codec.Opus.Silence() // an Opus frame that was lost
	}
	s.line.PostVoice(stream, data, mark, now)
	s.voiceTill = now.Add(time.Duration(frames+1) * codec.FrameDuration)
	s.wakeLocked(now.Add(s.asked.Timers.Quick))
}

func (t *seat) End(_ bool, now time.Time) bool {
	s := t.session
	s.out.Lock()
	defer s.out.Unlock()
	if t.isOn {
		t.isOn = false
		s.line.Post(&wire.End{Stream: t.stream}, now)
	}
	return true
}
