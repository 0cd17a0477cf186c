package issi

import (
	"time"

	"github.com/roipd/roipd/bridge"
)

const (
	requestRepeat = 500 * time.Millisecond
	// requestTime is how long a request may go unanswered, and waitTime how long the home may have it wait.
	requestTime = time.Second
	waitTime    = 5 * time.Second
	// wantTime is how long a request outlives its call, whose sink is asked every 60 ms.
	wantTime = 200 * time.Millisecond
)

// floorState is where we stand with a group's home.
//
//	      a talker           grant, or no answer
//	idle ─────────▶ asking ─────────────────────▶ granted
//	 ▲               │  └─ wait ─▶ waiting ─ grant ─┘ │
//	 └───────────────┴───────────────┴────────────────┘
//	       deny, too long a wait, or the talker stops
type floorState uint8

const (
	floorIdle floorState = iota
	floorAsking
	floorWaiting
	floorGranted
)

// A claim is our request for the floor, in a session with a group's home.
type claim struct {
	state  floorState
	number spurtNumber
	// options and talker are those of the request.
	options serviceOptions
	talker  talker
	// began is when it was first sent or told to wait, and wanted when a call last needed it.
	began, repeatAt, wanted time.Time
	// isUsed means that its spurt has been queued.
	isUsed bool
	// outranked is when the home's talker last lost our own floor to a higher one.
	outranked time.Time
}

// pursue takes the next step towards sending a spurt to the home, and says why that cannot be done now, if so.
func (g *group) pursue(o *outgoing, isNamed bool, now time.Time) (*session, bridge.Miss) {
	if g.home == nil {
		return nil, bridge.MissNoPeer
	}
	s, miss := g.sessionWith(g.home), bridge.MissSetUp
	switch reg := &g.registration; {
	case s == nil && !reg.isRegistered && g.module.name != replayName:
		if reg.failure != "" {
			miss = reg.miss
		}
	case s != nil && s.claim.isUsed && s.sending.queue[0].outgoing != o: // the last spurt is still leaving
	case s != nil && s.claim.state == floorGranted:
		s.claim.wanted, miss = now, s.grantedMiss()
	case s != nil && s.claim.state != floorIdle:
		s.claim.wanted = now
	case !g.attempts.isDue(now):
	case s == nil:
		g.invite(g.home, &g.attempts, o.options&optionEmergency != 0, now)
	case s.isOpen() && isNamed && len(s.sending.queue) == 0:
		s.ask(o, now)
	}
	switch isWaiting := s != nil && s.claim.state == floorWaiting; {
	case g.home.isSilent():
		miss = bridge.MissNoPeer
	case miss == bridge.MissSetUp && g.attempts.isFailing(now) && !isWaiting:
		miss = g.attempts.miss
	}
	return s, miss
}

func (s *session) grantedMiss() bridge.Miss {
	switch {
	case s.sending.isMuted:
		return bridge.MissMuted
	case s.heard.IsZero(): // we talk without a grant, and nothing shows that RTP gets through
		return bridge.MissNoPeer
	}
	return ""
}

func (s *session) ask(o *outgoing, now time.Time) {
	c := &s.claim
	if precedence(o.talker.rank)&precedenceMask == precedenceNormal && now.Sub(c.outranked) < requestTime {
		o.talker.rank |= byte(precedencePriority)
	}
	*c = claim{state: floorAsking, number: s.nextSpurt(), options: o.options, talker: o.talker, began: now, wanted: now}
	s.sendRequest(now)
	s.schedule()
}

func (s *session) sendRequest(now time.Time) {
	c := &s.claim
	c.repeatAt = now.Add(requestRepeat)
	s.send(&packet{kind: kindRequest, options: c.options, spurt: c.number, talker: c.talker})
}

// takeVerdict ignores a grant, a wait or a deny that is not for our request.
func (s *session) takeVerdict(p *packet, now time.Time) {
	switch c := &s.claim; {
	case c.state == floorIdle || p.spurt != c.number:
	case p.kind == kindDeny:
		s.group.attempts.fail(bridge.MissDenied, now)
		s.group.module.fail("the talk group is busy, or the radio may not talk")
		s.yield(now)
	case c.state == floorGranted:
	case p.kind == kindGrant:
		s.proceed()
	case c.state == floorAsking:
		c.state, c.began = floorWaiting, now
	}
	s.schedule()
}

func (s *session) proceed() {
	s.claim.state, s.group.attempts = floorGranted, attempts{}
	s.group.module.woken = append(s.group.module.woken, s.group.leg.Member)
}

// yield gives up the request, or the floor.
func (s *session) yield(now time.Time) {
	s.sending.queue = s.sending.queue[:0]
	s.endSpurt(s.claim.number, s.claim.options, now)
}

// claimDue is when reviewClaim has something to do, if it has.
func (s *session) claimDue() (time.Time, bool) {
	c := &s.claim
	due := c.wanted.Add(wantTime)
	switch c.state {
	case floorAsking:
		due = earliest(due, earliest(c.repeatAt, c.began.Add(requestTime)))
	case floorWaiting:
		due = earliest(due, c.began.Add(waitTime))
	}
	return due, c.state != floorIdle && !c.isUsed
}

func (s *session) reviewClaim(now time.Time) {
	c := &s.claim
	switch due, isDue := s.claimDue(); {
	case !isDue || now.Before(due):
	case now.Sub(c.wanted) >= wantTime:
		s.yield(now)
	case c.state == floorWaiting:
		s.group.attempts.fail(bridge.MissSlotBusy, now)
		s.yield(now)
	case now.Sub(c.began) < requestTime:
		s.sendRequest(now)
	case s.heard.Before(c.began) && c.began.Sub(s.opened) > requestTime:
		s.hangUp(now) // the home may have restarted, so the call is set up afresh
	default:
		s.proceed()
	}
}

// noteOutranked has our next request say that its talker ranks above the home's.
func (s *session) noteOutranked(verdict bridge.Verdict, now time.Time) {
	if verdict.Standing == bridge.Withdrawn && verdict.Reason == bridge.Preempted {
		s.group.module.mu.Lock()
		defer s.group.module.mu.Unlock()
		s.claim.outranked = now
	}
}
