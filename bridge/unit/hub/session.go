package hub

import (
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/unit/internal/wire"
)

// What one unit may send in a second, and at once.
const (
	packetRate, packetBurst   = 400, 1200
	requestRate, requestBurst = 10, 30 // calls, alarms, and changes of state, each
	textRate, textBurst       = 1, 10
)

// A session is one login of a unit.
type session struct {
	*account
	hub  *Hub
	port link.Sender

	// Hub.mu guards these.
	hello, welcome []byte
	asked          *wire.Register // nil until it has registered
	radios         []Radio
	settings       wire.Settings
	limits         Limits
	said           wire.Heartbeat
	active         Path
	paths          [wire.MaxPaths]pathState
	seats          []*seat
	talk           *talk
	caller         *caller
	overheard      *overhearing
	textsSent      []uint64
	isClosed       bool
	// isUntold means that the host should hear of the unit at its next heartbeat, changed or not.
	isUntold bool
	liveness

	packets, calls, alarms, changes, texts, checks, refusals link.Allowance

	// out guards the rest, which talk groups use under their own locks.
	out       sync.Mutex
	line      *wire.Line
	addresses [wire.MaxPaths]netip.AddrPort
	private   privateUse
	voiceTill time.Time // when the next packet of a call is overdue
	alarm     bridge.Alarm
	alarmAt   time.Time
}

type pathState struct {
	heardAt time.Time
	heard   Conditions // by the unit
	level   wire.Level // the worse of the two ends'
	warning warning
}

func (s *session) transmit(path Path, datagram []byte) {
	if s.addresses[path].IsValid() {
		s.port.Send(datagram, s.addresses[path])
	}
}

func (s *session) gauge(path Path) *wire.Gauge {
	if window := s.asked.Timers.Window; s.gauges[path] == nil || s.gauges[path].Window != window {
		s.gauges[path] = &wire.Gauge{Window: window}
	}
	return s.gauges[path]
}

// post may be called under any lock but out.
func (s *session) post(m wire.Message, now time.Time) {
	s.out.Lock()
	defer s.out.Unlock()
	s.line.Post(m, now)
	s.wakeLocked(now.Add(s.asked.Timers.Quick))
}

func (s *session) address() netip.AddrPort {
	s.out.Lock()
	defer s.out.Unlock()
	return s.addresses[s.active]
}

func (s *session) receive(datagram []byte, from netip.AddrPort, now time.Time) {
	s.out.Lock()
	a, err := s.line.Open(datagram, now)
	if a.IsNewest {
		s.addresses[a.Path] = from
	}
	s.out.Unlock()
	isAllowed := !errors.Is(err, wire.ErrForged) && s.packets.Take(packetRate, packetBurst, now)
	switch {
	case errors.Is(err, wire.ErrForged):
		s.hub.Monitor.Drop(link.Unauthenticated, from, "a unit's packet that is forged or replayed", now)
		return
	case !isAllowed:
		s.hub.Monitor.Drop(link.Limit, from, "a unit sends too much, and is cut off", now)
		s.refuse("send so many packets", now)
		s.lose(now)
		return
	case err != nil:
		s.hub.Monitor.Drop(link.Malformed, from, "a unit's message that makes no sense", now)
	}
	if s.asked != nil {
		s.hear(&a, now)
	}
	s.handle(a.Signal, &a, from, now)
	for more := true; more && !s.isClosed; {
		var m wire.Message
		s.out.Lock()
		m, more, err = s.line.Next()
		s.out.Unlock()
		if s.handle(m, &a, from, now); err != nil {
			s.hub.Monitor.Drop(link.Malformed, from, "a unit's message that makes no sense", now)
		}
	}
	if s.asked != nil && !s.isClosed {
		s.answer(&a, now)
		s.review(now)
	}
}

// answer leaves a heartbeat to the next packet of a call, if one is coming that way.
func (s *session) answer(a *wire.Arrival, now time.Time) {
	s.out.Lock()
	defer s.out.Unlock()
	s.line.Levels[a.Path] = s.gauge(a.Path).Level
	if a.WantsAck || a.IsProbe && (a.Path != s.line.Active || !now.Before(s.voiceTill)) {
		s.line.Signal(a.Path, &wire.Ack{}, false, now)
	}
}

func (s *session) handle(m wire.Message, a *wire.Arrival, from netip.AddrPort, now time.Time) {
	if s.asked == nil {
		s.handleFirst(m, a, from, now)
		return
	}
	switch m := m.(type) {
	case nil, *wire.Ack, *wire.Gaps:
	case *wire.Heartbeat:
		s.paths[a.Path].heard = m.Heard
		s.gauge(a.Path).NoteBuffer(m.Buffer, now)
		s.take(m, now)
	case *wire.Change:
		s.take(&m.Heartbeat, now)
	case *wire.Bye:
		s.close(now)
		s.hub.noteLeaver(s.line.Session)
		s.hub.Host.SignedOff(&s.Account)
	case *wire.Call:
		s.call(m, now)
	case *wire.Voice:
		s.voice(m, now)
	case *wire.End:
		s.end(m, now)
	case *wire.Text:
		s.text(m, now)
	case *wire.Alarm:
		s.raise(m, now)
	case *wire.Receipt:
		if i := slices.Index(s.textsSent, m.ID); i >= 0 {
			s.textsSent = slices.Delete(s.textsSent, i, i+1)
			s.hub.Host.Delivered(&s.Account, m.ID)
			s.brief(now)
		}
	default:
		s.refuse("send a message that is not a registered unit's", now)
	}
}

// handleFirst is handle until the unit has registered.
func (s *session) handleFirst(m wire.Message, a *wire.Arrival, from netip.AddrPort, now time.Time) {
	switch m := m.(type) {
	case nil, *wire.Ack, *wire.Gaps, *wire.Heartbeat: // they may overtake the Register
	case *wire.Radio:
		if len(s.radios) < wire.MaxRadios {
			s.radios = append(s.radios, *m)
		}
	case *wire.Register:
		s.active, s.isUntold, s.heardAt, s.paths[a.Path].heardAt = a.Path, true, now, now
		s.out.Lock()
		s.line.Use(a.Path, now)
		s.out.Unlock()
		s.register(m, from, now)
	default:
		s.hub.Monitor.Drop(link.NotAllowed, from, "a unit that has not registered", now)
	}
}

func (s *session) refuse(what string, now time.Time) {
	s.hub.Monitor.Drop(link.NotAllowed, s.address(), "a unit asks for what it may not do", now)
	if s.refusals.Take(textRate, textBurst, now) {
		s.hub.Host.Refused(&s.Account, s.address(), what)
	}
}

// brief sends what is new of the unit's settings and texts.
func (s *session) brief(now time.Time) {
	const maxUnanswered = 8
	briefing := s.hub.Host.Brief(&s.Account)
	s.limits = s.asked.Limits.Learn(briefing.Outages)
	if old := s.settings; old.Groups == nil || old.Limits != s.limits || old.IsOrdered != briefing.IsOrdered {
		s.settings = wire.Settings{Groups: make([]bridge.GroupID, len(s.seats)), Limits: s.limits, IsOrdered: briefing.IsOrdered}
		for i, seat := range s.seats {
			s.settings.Groups[i] = seat.group
		}
		s.post(&s.settings, now)
	}
	for _, text := range briefing.Texts {
		if len(s.textsSent) < maxUnanswered && !slices.Contains(s.textsSent, text.ID) {
			s.textsSent = append(s.textsSent, text.ID)
			s.post(&text, now)
		}
	}
}

// reach returns the unit that this one may call or write to. Another agency's is as one that does not exist.
func (s *session) reach(id bridge.RadioID, now time.Time) bool {
	to := s.hub.accounts[id]
	if to != nil && !s.hub.Host.Reaches(&s.Account, &to.Account) {
		s.refuse("reach a unit of another agency", now)
		return false
	}
	return to != nil && to != s.account
}

func (s *session) text(m *wire.Text, now time.Time) {
	done := func(answer Answer) { s.post(&wire.Receipt{ID: m.ID, Answer: answer}, time.Now()) }
	switch {
	case !s.Text || m.Body == "" || m.TalkGroup != 0 && (m.Unit != 0 || s.seatIn(m.TalkGroup) == nil):
		s.refuse("send this text", now)
		done(wire.Forbidden)
	case !s.texts.Take(textRate, textBurst, now):
		done(wire.TooMany)
	case m.TalkGroup == 0 && s.hub.radioHost(m.Unit) == nil && !s.reach(m.Unit, now):
		done(wire.Unreachable)
	default:
		s.hub.Host.Post(&s.Account, *m, done)
	}
}

func (s *session) raise(m *wire.Alarm, now time.Time) {
	answer := wire.Done
	switch member := s.seatIn(m.TalkGroup).current(); {
	case !s.Emergency || member == nil:
		s.refuse("raise this alarm", now)
		answer = wire.Forbidden
	case !s.alarms.Take(requestRate, requestBurst, now):
		answer = wire.TooMany
	default:
		member.Alarm(s.ID, now)
	}
	s.post(&wire.Receipt{ID: m.ID, Answer: answer}, now)
}

// dismiss ends the session, and tells the unit so that it looks for another rack at once.
func (s *session) dismiss(now time.Time) {
	s.lose(now)
	s.out.Lock()
	defer s.out.Unlock()
	for path := range wire.NoPath {
		s.line.Signal(path, &wire.Bye{}, false, now)
	}
}

// lose ends a session that the unit has not signed off from.
func (s *session) lose(now time.Time) {
	if s.asked != nil && !s.isMissed {
		s.miss(now)
	}
	s.close(now)
}

func (s *session) close(now time.Time) {
	s.isClosed = true
	s.endTalk(now)
	s.stopOverhearing(now)
	s.hangUp(wire.Unreachable, now)
	for _, seat := range s.seats {
		seat.leave()
	}
	delete(s.hub.sessions, s.line.Session)
	if s.pending = slices.DeleteFunc(s.pending, func(other *session) bool { return other == s }); s.session == s {
		s.session = nil
		s.shown.Store(nil)
	}
	s.alarm.Stop()
}
