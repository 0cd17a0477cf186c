package trunk

import (
	"cmp"
	"net/netip"
	"slices"
	"time"
)

// A pathID is the sender's number for one way to a peer.
type pathID uint8

const (
	// MaxAddresses is the most that a rack has.
	MaxAddresses = 4

	// The paths from each of our addresses to each of the peer's come first. Then come those back to where its packets
	// have come from, as through a NAT, and then one through each other rack.
	firstLearnt pathID = MaxAddresses * MaxAddresses
	firstRelay         = 2 * firstLearnt
	maxPaths           = firstRelay + 64

	// maxRelaysTried at once. A larger site takes them in turns.
	maxRelaysTried = 4
	// A path that has failed must work for holdDown before it is used again in place of one that works.
	holdDown = 2 * time.Second
	// A better path than the one in use is tried every betterProbe, and another direct one every spareProbe.
	betterProbe  = 500 * time.Millisecond
	spareProbe   = 5 * time.Second
	meteredProbe = 30 * time.Second
	// A probe that is not answered is repeated every betterProbe. After probeTime of that, the path has failed.
	probeTime = 4 * time.Second
)

// A route is where a packet is handed: to one of our ports, or to another rack.
type route struct {
	port    int
	address netip.AddrPort
	via     *Peer
}

// A path is one way to a peer, and what its heartbeats have shown of it.
type path struct {
	id        pathID
	route     route
	isMetered bool
	// leadsToSpare means that it is learnt, from another of the peer's addresses than the best.
	leadsToSpare bool
	trip         roundTrip

	// probedAt is when it was last sent a heartbeat, and awaitedSince the first time since its last echo.
	probedAt, awaitedSince time.Time
	// stamp is that of the latest heartbeat that the peer has echoed, at echoedAt.
	stamp    time.Duration
	echoedAt time.Time
	// usableAt is when it will have worked for long enough after a failure.
	usableAt  time.Time
	hasFailed bool
}

func (p *path) isLearnt() bool { return firstLearnt <= p.id && p.id < firstRelay }

// bestOf returns the index of the address that a rack prefers.
func bestOf(addresses []Address) int {
	return max(slices.IndexFunc(addresses, func(a Address) bool { return !a.IsMetered }), 0)
}

func (p *path) costsMoney() bool {
	if p.route.via == nil {
		return p.isMetered
	}
	r := p.route.via.relay.Load()
	return p.isMetered || r != nil && r.isMetered
}

// compare puts the better path first: one that is free, then a direct one, then by the config's order.
func (p *path) compare(other *path) int {
	if p.costsMoney() != other.costsMoney() {
		if p.costsMoney() {
			return 1
		}
		return -1
	}
	return cmp.Compare(p.id, other.id)
}

func (p *path) String() string {
	if p.route.via != nil {
		return "via " + p.route.via.Name
	}
	return p.route.address.String()
}

// paths are the ways to one peer.
type paths struct {
	all []*path
	// active carries all but probes. It is nil until the peer has been heard.
	active      *path
	own, theirs []Address
}

// configure keeps what is known of the paths that stay.
func (ps *paths) configure(own, theirs []Address, peer *Peer, others []*Peer) {
	old := ps.all
	ps.all, ps.own, ps.theirs = nil, own, theirs
	add := func(id pathID, r route, isMetered bool) {
		p := &path{route: r}
		if i := slices.IndexFunc(old, func(p *path) bool { return p.route == r && p.id == id }); i >= 0 {
			p = old[i]
		}
		p.id, p.isMetered, ps.all = id, isMetered, append(ps.all, p)
	}
	for i, from := range own {
		for j, to := range theirs {
			if to.Reach.IsValid() && (!from.Reach.IsValid() || from.Reach.Addr().Is4() == to.Reach.Addr().Is4()) {
				add(pathID(i*MaxAddresses+j), route{port: i, address: to.Reach}, from.IsMetered || to.IsMetered)
			}
		}
	}
	for _, p := range old {
		if p.isLearnt() && ps.find(p.route) == nil {
			ps.all = append(ps.all, p)
		}
	}
	for i, other := range others[:min(len(others), int(maxPaths-firstRelay))] {
		if other != peer {
			add(firstRelay+pathID(i), route{via: other}, false)
		}
	}
	if ps.active != nil {
		ps.active = ps.find(ps.active.route)
	}
}

func (ps *paths) find(r route) *path {
	if ps.active != nil && ps.active.route == r && slices.Contains(ps.all, ps.active) {
		return ps.active
	}
	if i := slices.IndexFunc(ps.all, func(p *path) bool { return p.route == r }); i >= 0 {
		return ps.all[i]
	}
	return nil
}

func (ps *paths) withID(id pathID) *path {
	if i := slices.IndexFunc(ps.all, func(p *path) bool { return p.id == id }); i >= 0 {
		return ps.all[i]
	}
	return nil
}

// learn follows the source of the peer's packets on one of its paths, and reports whether any of ours has changed.
func (ps *paths) learn(theirs pathID, back route) bool {
	known := ps.find(back)
	if known == nil && back.via == nil {
		id := firstLearnt + theirs%firstLearnt
		if known = ps.withID(id); known == nil {
			known = &path{id: id}
			ps.all = append(ps.all, known)
		}
		known.route = back
		known.isMetered = back.port < len(ps.own) && ps.own[back.port].IsMetered
		ps.active = cmp.Or(ps.active, known)
		return true
	}
	if ps.active == nil && known != nil {
		ps.active = known
		return true
	}
	return false
}

// each yields the paths that are worth a try while it is not known which works.
func (ps *paths) each(now time.Time, do func(*path)) {
	relays := 0
	for _, p := range ps.all {
		if p.route.via != nil && p.route.via.relay.Load() != nil {
			relays++
		}
	}
	turn := int(now.UnixMilli() / Beat.Milliseconds() * maxRelaysTried % int64(max(relays, 1)))
	for _, p := range ps.all {
		switch {
		case p.route.via == nil, p == ps.active:
			do(p)
		case p.route.via.relay.Load() != nil:
			if turn = (turn + 1) % max(relays, 1); turn < maxRelaysTried {
				do(p)
			}
		}
	}
}

// isProbeDue is for a path that is not in use.
func (ps *paths) isProbeDue(p *path, now time.Time) bool {
	interval := spareProbe
	switch isBetter := ps.active == nil || p.compare(ps.active) < 0; {
	case p.route.via != nil && (!isBetter || p.route.via.relay.Load() == nil):
		return false
	case !p.awaitedSince.IsZero() && !p.isDown(now):
		interval = betterProbe
	case p.costsMoney():
		interval = meteredProbe
	case isBetter:
		interval = betterProbe
	}
	return now.Sub(p.probedAt) >= interval
}

// echoed notes that a heartbeat has reached the peer by a path.
func (p *path) echoed(stamp, trip time.Duration, now time.Time) {
	if stamp <= p.stamp {
		return
	}
	if p.hasFailed && stamp-p.stamp > 2*betterProbe+Beat || p.usableAt.IsZero() && p.hasFailed {
		p.usableAt = now.Add(holdDown)
	}
	p.stamp, p.echoedAt, p.awaitedSince = stamp, now, time.Time{}
	p.trip.add(trip, now)
}

func (p *path) probed(now time.Time) {
	if p.probedAt = now; p.awaitedSince.IsZero() {
		p.awaitedSince = now
	}
}

func (p *path) isDown(now time.Time) bool {
	return !p.awaitedSince.IsZero() && now.Sub(p.awaitedSince) >= p.trip.smooth+probeTime
}

func (p *path) works(now time.Time) bool { return !p.echoedAt.IsZero() && !p.isDown(now) }

// choose moves to the best other path that works if the one in use has not been echoed for doubt, or to a better one
// that has worked for long enough. It reports whether it has.
func (ps *paths) choose(doubt time.Duration, now time.Time) bool {
	old, best := ps.active, ps.active
	isLost := old == nil || now.Sub(old.echoedAt) > doubt
	if isLost {
		best = nil
	}
	for _, p := range ps.all {
		isFresh := now.Sub(p.echoedAt) < min(doubt, betterProbe)
		if p != old && isFresh && (isLost || !now.Before(p.usableAt)) && (best == nil || p.compare(best) < 0) {
			best = p
		}
	}
	if best == nil || best == old {
		return false
	}
	if isLost && old != nil && !old.echoedAt.IsZero() {
		old.hasFailed, old.usableAt = true, time.Time{}
	}
	ps.active = best
	return true
}

// spareTrips returns the longest round trip of the direct paths that could stand in for the one in use, and of those
// among them that start at another of our addresses. A quicker one may fail together with it.
func (ps *paths) spareTrips(now time.Time) (longest, fromOtherPort time.Duration) {
	for _, p := range ps.all {
		if p == ps.active || p.route.via != nil || !p.works(now) {
			continue
		}
		longest = max(longest, p.trip.smooth)
		if ps.active != nil && p.route.port != ps.active.route.port {
			fromOtherPort = max(fromOtherPort, p.trip.smooth)
		}
	}
	return longest, fromOtherPort
}
