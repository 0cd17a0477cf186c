package trunk

import (
	"slices"
	"time"
)

// Status is how the link to a peer stands.
type Status struct {
	Rack string
	// Version is that of the trunk, or zero while there is no session. Version 1 measures only the rates.
	Version int
	// Path is the one in use, and Via the rack that relays on it, if any.
	Path, Via string
	IsMetered bool
	// IsSpare means that the path is a direct one, and that the config has a better.
	IsSpare bool
	// SpareDown names the rack, of the two, that has an address by which no path works, while the best one does.
	SpareDown string
	// Refusal is set while the peer is not connected, and packets in its name are refused.
	Refusal Refusal
	// RoundTrip includes Queue, which is how much longer than usual our packets take.
	RoundTrip, Queue time.Duration
	// Patience is the silence in a call after which the peer is taken for dead.
	Patience time.Duration
	// LossOut and LossIn are shares of the last few hundred packets.
	LossOut, LossIn float64
	// The rates are in bytes a second. They and the totals include IP and UDP, and what is relayed for other racks.
	SendRate, ReceiveRate float64
	Sent, Received        uint64
	// Paths are the direct ones.
	Paths []PathStatus
}

// PathStatus is how one direct path to a peer stands.
type PathStatus struct {
	// From is the index of this rack's address.
	From int
	To   string
	// IsLearnt means that it goes back to where the peer's packets came from, which is not in the config.
	IsLearnt, IsMetered, Works bool
	RoundTrip                  time.Duration
}

// Status takes no lock, and is at most half a second old.
func (p *Peer) Status() Status { return *p.status.Load() }

func (p *Peer) publishStatus(now time.Time) {
	m, s := &p.meter, p.session.Load()
	m.sendRate.total, m.receiveRate.total = m.sent.Load(), m.received.Load()
	m.receiveRate.review(now)
	if !m.sendRate.review(now) {
		return
	}
	status := &Status{Rack: p.Name, SendRate: m.sendRate.perSecond, ReceiveRate: m.receiveRate.perSecond, Sent: m.sendRate.total, Received: m.receiveRate.total}
	status.Refusal = p.refusalAt(now)
	switch active := p.paths.active; {
	case s != nil && active != nil:
		status.Version, status.Path, status.IsMetered = version, active.String(), p.isMetered(s)
		status.RoundTrip, status.Queue, status.Patience = active.trip.smooth, s.load.queueOut, p.patience()
		status.LossOut, status.LossIn = s.load.lossOut, s.load.lossIn.share()
		if active.route.via != nil {
			status.Via = active.route.via.Name
		}
		if status.IsSpare = p.paths.isOnSpare(); !status.IsSpare && status.Via == "" {
			status.SpareDown = p.spareDown(now)
		}
	case p.OlderAddress().IsValid():
		status.Version, status.Path, status.Patience = 1, p.OlderAddress().String(), olderPromise
	}
	for _, on := range p.paths.all {
		if on.route.via == nil && status.Version != 1 {
			status.Paths = append(status.Paths, PathStatus{
				From: on.route.port, To: on.String(), IsLearnt: on.isLearnt(), IsMetered: on.isMetered, Works: s != nil && on.works(now), RoundTrip: on.trip.smooth,
			})
		}
	}
	p.status.Store(status)
}

// isOnSpare needs a path in use.
func (ps *paths) isOnSpare() bool {
	active := ps.active
	if active.isLearnt() {
		return active.leadsToSpare || active.route.port != bestOf(ps.own)
	}
	return active.id < firstLearnt && slices.ContainsFunc(ps.all, func(other *path) bool { return other.id < firstLearnt && other.compare(active) < 0 })
}

// spareDown goes by addresses and not by paths, since not every address need reach every other.
func (p *Peer) spareDown(now time.Time) (rack string) {
	areDown := func(isOfAddress func(*path) bool) bool {
		return slices.ContainsFunc(p.paths.all, isOfAddress) &&
			!slices.ContainsFunc(p.paths.all, func(on *path) bool { return isOfAddress(on) && !on.isDown(now) })
	}
	for i := range MaxAddresses {
		if areDown(func(on *path) bool { return on.route.via == nil && on.route.port == i }) {
			return p.trunk.options.Self
		}
		if i != bestOf(p.paths.theirs) && areDown(func(on *path) bool { return on.id < firstLearnt && int(on.id)%MaxAddresses == i }) {
			return p.Name
		}
	}
	return ""
}
