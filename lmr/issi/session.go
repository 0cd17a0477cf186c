package issi

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/later"
)

const (
	// heartbeatInterval is the shortest that real systems use, so that they soon drop a session that we have lost.
	heartbeatInterval = 2 * time.Second
	// assumedInterval is the longest that they use. A session ends after missedHeartbeats of the far end's.
	assumedInterval  = 30 * time.Second
	missedHeartbeats = 4
)

type dialogKey struct {
	peer   rfssName
	callID string
}

// A mediaKey is the index of our RTP port, and the far end's port. Nothing in a packet tells sessions apart.
type mediaKey struct {
	port int
	far  netip.AddrPort
}

type sessionState uint8

const (
	inviting sessionState = iota
	open
	closed
)

// A session is one group's call with one RFSS: a SIP dialog and its RTP. It lasts through many spurts.
type session struct {
	dialog
	group *group
	rfss  *rfss
	state sessionState
	media mediaKey
	alarm bridge.Alarm
	// invitation is our INVITE. acceptance is our answer to theirs, until that is known to have arrived.
	invitation *transaction
	acceptance []byte
	acceptAt   time.Time
	// isEmergency means that their INVITE said so, and that its spurt has yet to come.
	isEmergency bool

	// heard is when a packet last came, and active when a spurt was last going either way.
	opened, heard, active time.Time
	heartbeatAt, doubted  time.Time
	// interval is that of the far end's heartbeats.
	interval time.Duration

	sending  sending
	claim    claim
	receiver receiver
}

func (g *group) newSession(r *rfss, d dialog, port int) *session {
	m := g.module
	s := &session{dialog: d, group: g, rfss: r, media: mediaKey{port: port}, interval: assumedInterval}
	s.alarm = m.newAlarm(s.ring)
	s.receiver = receiver{listener: s, after: later.Under(&m.receiving, m.env.NewAlarm)}
	r.sessions[port]++
	g.sessions = append(g.sessions, s)
	m.dialogs[dialogKey{r.name, d.callID}] = s
	for _, o := range g.spurts {
		s.enqueue(o, o.limit)
	}
	return s
}

func (s *session) isOpen() bool { return s.state == open }

// isHome reports whether we decide who talks. With replay we do in every group.
func (s *session) isHome() bool { return s.group.isOurs() || s.rfss.isReplay() }

// invite sets up a session. A failure is noted in tries.
func (g *group) invite(r *rfss, tries *attempts, isEmergency bool, now time.Time) {
	m := g.module
	s := g.newSession(r, newDialog(m.name, r.name, g.name), r.freePort(netip.AddrPort{}))
	priority := fmt.Sprintf("Priority: %d;a", m.settings.Priority)
	if isEmergency {
		priority = fmt.Sprintf("Priority: %d;e", m.settings.Priority)
	}
	uri, headers := s.target(), []string{s.contact(), acceptHeader, priority, sdpHeader}
	if !g.isOurs() {
		uri, headers = g.name.at(domain), append(headers, "Route: <sip:TIA-P25-Groupcall@"+r.name.host()+";lr>")
	}
	offer := content{headers, describeMedia(r.ourMedia(s.media.port), now)}
	s.invitation = r.request(&s.dialog, sip.INVITE, uri, offer, now, func(answer *message, now time.Time) {
		s.invited(answer, tries, now)
	})
}

func (s *session) invited(answer *message, tries *attempts, now time.Time) {
	g, m := s.group, s.group.module
	miss := bridge.MissDenied
	var reason string
	switch {
	case answer == nil:
		s.rfss.peer.Unanswered(s.invitation.sent, now)
		miss, reason = bridge.MissNoPeer, "it does not answer"
	case answer.status >= firstRefusal:
		reason = answer.words
	default:
		s.theirTag = answer.toTag
		fault := faultMedia
		if m.name == replayName { // the module's own idea of its address may not be the one that reaches it
			answer.media = netip.AddrPortFrom(s.rfss.addr.Addr(), answer.media.Port())
		}
		if answer.media.IsValid() && m.admits(s.rfss, answer.media.Addr()) {
			fault = s.connect(answer.media)
		}
		if fault == nil {
			*tries = attempts{}
			s.begin(now)
			return
		}
		s.sendBye(now)
		reason = fault.Detail
	}
	s.close(now)
	if !tries.isFailing(now) {
		m.env.Monitor.Log.Warn("a call cannot be set up with an RFSS", "rfss", s.rfss.name, "tg", g.name.id, "reason", reason)
	}
	m.fail(reason)
	isForgotten := answer != nil && !g.isOurs() && (answer.status == sip.StatusNotFound || strings.Contains(answer.words, "ISSI-19"))
	if isForgotten && !tries.isFailing(now) && m.name != replayName {
		*tries = attempts{failures: 1, next: now, miss: bridge.MissSetUp}
		g.registerAgain(now)
	} else {
		tries.fail(miss, now)
	}
}

// connect makes far the session's other end.
func (s *session) connect(far netip.AddrPort) *drop.Cause {
	all, key := s.group.module.media, mediaKey{s.media.port, far}
	if other := all[key]; other != nil && other != s {
		return faultNoPort
	}
	delete(all, s.media)
	s.media, all[key] = key, s
	return nil
}

// accept answers an INVITE. The port is ready first, since RTP comes before the ACK.
func (s *session) accept(invite *message, now time.Time) *drop.Cause {
	if fault := s.connect(invite.media); fault != nil {
		return fault
	}
	answer := content{[]string{s.contact(), sdpHeader}, describeMedia(s.rfss.ourMedia(s.media.port), cmp.Or(s.opened, now))}
	s.acceptance, s.acceptAt = invite.response(accepted, s.self, s.ourTag, answer), now.Add(firstRepeat)
	s.rfss.send(s.acceptance)
	if !s.isOpen() {
		s.begin(now)
	}
	return nil
}

func (s *session) begin(now time.Time) {
	s.state, s.opened, s.active = open, now, now
	s.sendHeartbeat(kindQuery, now)
	s.pump(now)
	s.schedule()
	s.group.module.woken = append(s.group.module.woken, s.group.leg.Member)
}

func (s *session) sendHeartbeat(k kind, now time.Time) {
	s.heartbeatAt = now.Add(heartbeatInterval)
	s.send(&packet{kind: k, isMuted: s.sending.isMuted, interval: byte(heartbeatInterval / time.Second)})
}

func (s *session) sendBye(now time.Time) {
	s.rfss.request(&s.dialog, sip.BYE, s.target(), content{}, now, ignoreAnswer)
}

// hangUp ends the session from our side.
func (s *session) hangUp(now time.Time) {
	if len(s.sending.queue) > 0 || s.claim.state != floorIdle {
		s.endSpurt(s.sending.number, 0, now)
	}
	if s.isOpen() {
		s.sendBye(now)
	}
	s.close(now)
}

func (s *session) close(now time.Time) {
	g, m := s.group, s.group.module
	s.state = closed
	s.alarm.Stop()
	s.invitation.abandon(now)
	s.rfss.sessions[s.media.port]--
	g.sessions = slices.DeleteFunc(g.sessions, func(other *session) bool { return other == s })
	delete(m.dialogs, dialogKey{s.rfss.name, s.callID})
	delete(m.media, s.media)
	m.closed = append(m.closed, s)
}

// doubt has an open session end soon, unless the far end shows that it still has it.
func (s *session) doubt(now time.Time) {
	if s.isOpen() && !s.heard.Before(s.doubted) {
		s.doubted = now
		s.sendHeartbeat(kindQuery, now)
		s.schedule()
	}
}

// deadline is when a session that is not heard ends.
func (s *session) deadline() time.Time {
	if s.heard.Before(s.doubted) {
		return s.doubted.Add(heartbeatInterval)
	}
	return cmp.Or(s.heard, s.opened).Add(missedHeartbeats * max(s.interval, heartbeatInterval))
}

func (s *session) hangEnd() time.Time { return s.active.Add(s.group.module.settings.HangTime) }

// schedule sets the alarm for the first thing that is due.
func (s *session) schedule() {
	if !s.isOpen() {
		return
	}
	out, due := &s.sending, earliest(s.heartbeatAt, s.deadline())
	if s.isHome() {
		due = earliest(due, s.hangEnd())
	}
	if s.acceptance != nil {
		due = earliest(due, s.acceptAt)
	}
	if out.endsLeft > 0 {
		due = earliest(due, out.endAt)
	}
	if len(out.queue) > 0 && out.queue[0].next < out.queue[0].limit {
		due = earliest(due, out.frameAt)
	}
	if at, isDue := s.claimDue(); isDue {
		due = earliest(due, at)
	}
	s.alarm.Set(due)
}

func (s *session) ring(now time.Time) {
	if !s.isOpen() {
		return
	}
	s.repeatEnd(now)
	s.pump(now)
	if !now.Before(s.heartbeatAt) {
		s.sendHeartbeat(kindHeartbeat, now)
	}
	if s.acceptance != nil && !now.Before(s.acceptAt) {
		s.rfss.send(s.acceptance)
		if s.acceptAt = now.Add(now.Sub(s.opened)); now.Sub(s.opened) >= answerTime {
			s.acceptance = nil
		}
	}
	switch {
	case !now.Before(s.deadline()):
		s.group.module.env.Monitor.Log.Warn("a call has ended, since no RTP comes from its RFSS", "rfss", s.rfss.name, "tg", s.group.name.id)
		s.hangUp(now)
	case s.isHome() && !now.Before(s.hangEnd()):
		s.hangUp(now)
	default:
		s.reviewClaim(now)
	}
	s.schedule()
}
