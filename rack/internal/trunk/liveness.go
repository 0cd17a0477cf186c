package trunk

import (
	"sync/atomic"
	"time"
)

// A rack is taken for dead when it has been silent for longer than its host and its link account for. Each rack
// promises in its heartbeats how long it may stall, from how it has stalled lately. The link's share is measured by
// the receiver.
const (
	leastPromise = 90 * time.Millisecond
	// A rack promises usualPromise until it knows its host, and when that has begun to hesitate.
	usualPromise = 200 * time.Millisecond
	settleTime   = 2 * time.Second
	// Ticks are late within startTime because the rack is starting, which says nothing of its host.
	startTime = time.Second
	// Longer stalls, and longer runs of lost packets, are outages and teach nothing.
	longestHiccup = 500 * time.Millisecond
	stallHalfLife = 10 * time.Second
	linkHalfLife  = 5 * time.Minute

	// A link that is not a LAN may hold packets back at any time. It gets distantFactor times its round trip, up to
	// distantPatience, before it has been seen to.
	distantFactor   = 40
	distantPatience = 400 * time.Millisecond
	maxPatience     = 2 * time.Second

	// A rack that has been dead for maxReplay and was running meanwhile has served the same calls as we have. What
	// each had for the other is then dropped rather than played a second time. After giveUp it is dropped in any case.
	maxReplay = 1500 * time.Millisecond
	giveUp    = 5 * time.Second
	// A rack says for stallNews that it was stalled.
	stallNews = time.Second
)

// stalls is how this rack's ticks have been late.
type stalls struct {
	started  time.Time
	longest  peak // only tick uses it
	lastTick atomic.Int64
	// lateAt is when a tick or a port's reader was last late, and stalledAt a tick by more than any promise.
	// All three are since started.
	lateAt, stalledAt atomic.Int64
}

func (s *stalls) start(now time.Time) {
	s.started = now
	s.stalledAt.Store(int64(-stallNews))
	s.lateAt.Store(int64(-stallNews))
}

// tick returns the promise.
func (s *stalls) tick(now time.Time) time.Duration {
	age := now.Sub(s.started)
	gap := age - time.Duration(s.lastTick.Swap(int64(age)))
	if gap > 2*Beat {
		s.lateAt.Store(int64(age))
	}
	if gap > leastPromise {
		s.stalledAt.Store(int64(age))
	}
	if gap > longestHiccup || age < startTime {
		gap = 0
	}
	s.longest.add(gap, stallHalfLife, now)
	if age < settleTime {
		return max(usualPromise, s.longest.value*3/2)
	}
	return max(leastPromise, min(3*s.longest.value, usualPromise), s.longest.value*3/2)
}

// wasStalled also holds before the first tick after a stall.
func (s *stalls) wasStalled(now time.Time) bool {
	age := now.Sub(s.started)
	return age-time.Duration(s.lastTick.Load()) > leastPromise || age-time.Duration(s.stalledAt.Load()) < stallNews
}

// NoteBacklog takes for how long packets have been waiting at a port, so that a busy rack does not blame its links.
func (t *Trunk) NoteBacklog(backlog time.Duration, now time.Time) {
	if backlog > Beat {
		t.stalls.lateAt.Store(int64(now.Sub(t.stalls.started)))
	}
}

// isLate reports whether packets may have waited for this rack, and not for their link.
func (s *stalls) isLate(now time.Time) bool {
	age := now.Sub(s.started)
	return age-time.Duration(s.lastTick.Load()) > 2*Beat || age-time.Duration(s.lateAt.Load()) < 2*Beat
}

// hearing is what is known of a peer's life. It outlasts sessions.
type hearing struct {
	// lastHeard is when the peer last showed that it is alive and hears us.
	lastHeard time.Time
	promise   time.Duration
	// pause is the longest that the link has added to the time between two heartbeats.
	pause peak
	// spare is the round trip of the slowest path that may have to take over.
	spare time.Duration
	// endedAt is deadAt once there is no session.
	endedAt time.Time
}

// doubt is how long the peer may be silent on one path while it sends a heartbeat every Beat.
func (p *Peer) doubt() time.Duration {
	var distant time.Duration
	if active := p.paths.active; active != nil {
		distant = min(distantFactor*active.trip.least.value(), distantPatience)
	}
	return min(max(p.hearing.promise, leastPromise, distant, p.hearing.pause.value*5/4+2*Beat), maxPatience) / 2
}

// patience leaves time to try the other paths.
func (p *Peer) patience() time.Duration {
	if p.hearing.spare == 0 {
		return 2 * p.doubt()
	}
	return min(p.doubt()+max(p.doubt(), p.hearing.spare+2*Beat), maxPatience)
}

func (p *Peer) trip() time.Duration {
	if p.paths.active == nil {
		return 0
	}
	return p.paths.active.trip.smooth
}

// deadAt gives an idle peer time to answer once it has been asked to hurry.
func (p *Peer) deadAt(s *session) time.Time {
	from, answerTime := p.hearing.lastHeard, p.trip()+Beat+p.hearing.spare
	switch pulse := &s.pulse; {
	case pulse.theirInterval <= Beat:
	case pulse.hurriedSince.IsZero():
		from = from.Add(idleBeatsMissed(pulse.theirInterval) + p.doubt() + answerTime)
	case pulse.hurriedSince.Add(answerTime).After(from):
		from = pulse.hurriedSince.Add(answerTime)
	}
	return from.Add(p.patience())
}

// idleBeatsMissed is the time in which two heartbeats of an idle peer are lost.
func idleBeatsMissed(interval time.Duration) time.Duration { return 5 * (interval - Beat) / 2 }

// Life is how a peer stands.
type Life struct {
	// LastHeard is when it last showed that it is alive and hears us. At DeadAt it is dead, unless it is heard again.
	LastHeard, DeadAt time.Time
	// Patience is the time between the two in a call.
	Patience time.Duration
	// Delay is the longest that a call's frames may take from it, if they have to be asked for again.
	Delay time.Duration
	// IsMeeting means that it has been heard, and that a session is being set up.
	IsMeeting bool
	// WasStalled means that it says that it has just been.
	WasStalled bool
}

// Life is cheap.
func (p *Peer) Life(now time.Time) Life {
	p.mu.Lock()
	defer p.mu.Unlock()
	if s := p.session.Load(); s != nil {
		return Life{
			LastHeard: p.hearing.lastHeard, DeadAt: p.deadAt(s), Patience: p.patience(), Delay: p.patience() + 4*p.trip(),
			WasStalled: s.pulse.theirFlags&flagStalled != 0,
		}
	}
	life := Life{LastHeard: p.hearing.lastHeard, DeadAt: p.hearing.endedAt, Patience: olderPromise, IsMeeting: p.meeting.isOn(now)}
	if old := p.older.peer.Load(); old != nil && old.LastHeard().After(life.LastHeard) {
		life.LastHeard = old.LastHeard()
		life.DeadAt = life.LastHeard.Add(olderPromise)
	}
	return life
}

// TakenForDead says that we have acted without the peer.
func (p *Peer) TakenForDead() {
	if old := p.older.peer.Load(); old != nil {
		old.TakenForDead()
	}
}
