package trunk

import (
	"sync/atomic"
	"time"
)

// What has broken one link may have broken those to the racks that could relay, and an idle link would find that out
// too late. So a rack that doubts a living peer tells all the others. Until a link's path in use has been echoed since
// the latest such doubt, its heartbeats and what is relayed over it go by every direct path.

// doubts are since the trunk was born.
type doubts struct {
	// ownAt is when this rack last doubted a peer, and anyAt when it or another did.
	ownAt, anyAt atomic.Int64
}

func (t *Trunk) age(now time.Time) time.Duration { return now.Sub(t.born) + wireTick }

func (t *Trunk) noteOwnDoubt(now time.Time) {
	t.doubts.ownAt.Store(int64(t.age(now)))
	t.noteDoubt(now)
}

func (t *Trunk) noteDoubt(now time.Time) { t.doubts.anyAt.Store(int64(t.age(now).Truncate(wireTick))) }

// isDoubting lasts from one tick to the next.
func (t *Trunk) isDoubting(now time.Time) bool {
	at := time.Duration(t.doubts.ownAt.Load())
	return at > 0 && t.age(now)-at < Beat
}

// isInDoubt reports whether the peer is overdue, and not yet dead.
func (p *Peer) isInDoubt(now time.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := p.session.Load()
	return s != nil && p.paths.active != nil && !p.paths.active.echoedAt.IsZero() && p.isPathDoubted(s, now) && now.Before(p.deadAt(s))
}

func (p *Peer) isPathDoubted(s *session, now time.Time) bool {
	active, hurried := p.paths.active, s.pulse.hurriedSince
	if active == nil || now.Sub(active.echoedAt) > p.echoWait(s, now) {
		return true
	}
	// An idle peer answers at once when it is asked to hurry.
	return !hurried.IsZero() && active.echoedAt.Before(hurried) && now.Sub(hurried) > p.trip()+Beat/2
}

// isUnconfirmed reports whether the link has other direct paths, and the one in use may have failed. It takes no lock.
func (p *Peer) isUnconfirmed() bool {
	r := p.relay.Load()
	return r != nil && len(r.ways) > 1 && p.confirmed.Load() < p.trunk.doubts.anyAt.Load()
}

// A spread is the paths that a heartbeat takes.
type spread uint8

const (
	onDuePaths spread = iota // the one in use, and those that are due a probe
	onDirectPaths
	onAllPaths
)

func (p *Peer) spread(s *session, now time.Time) spread {
	switch {
	case p.isPathDoubted(s, now), now.Sub(s.pulse.soughtAt) < 2*Beat:
		return onAllPaths
	case p.isUnconfirmed():
		return onDirectPaths
	default:
		return onDuePaths
	}
}

// detour is how long a heartbeat takes by a relay that this rack has to reach from another of its addresses.
func (p *Peer) detour() (longest time.Duration) {
	for _, on := range p.paths.all {
		if on.route.via != nil {
			longest = max(longest, time.Duration(on.route.via.otherPortTrip.Load()))
		}
	}
	return longest
}

func (p *Peer) reviewSpare(s *session, now time.Time) {
	direct, fromOtherPort := p.paths.spareTrips(now)
	p.otherPortTrip.Store(int64(fromOtherPort))
	spare := max(direct, p.detour(), s.pulse.theirDetour)
	if p.isPathDoubted(s, now) {
		spare = max(spare, p.hearing.spare) // the relay's link may have moved to it already
	}
	p.hearing.spare = min(spare, maxPatience)
}
