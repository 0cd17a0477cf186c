package cluster

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
)

// The home tells every rack of each change of a floor. That is all which a rack that does not follow the talk group knows.

// CallNews is what has happened to a call.
type CallNews uint8

// The kinds of news.
const (
	CallStarted CallNews = iota
	CallIsSteady
	CallEnded
)

const (
	// orphanTime is how long a call stays on show when the rack that told of it is not the home, for the new one to speak.
	orphanTime = 2 * time.Second
	// maxToldCalls leaves room for those of two homes.
	maxToldCalls = 2 * bridge.MaxTalkers
)

// toldFloor is a talk group's floor as other racks have described it.
type toldFloor struct {
	// talkers has the reports of calls, for readers without the lock.
	talkers atomic.Pointer[[]bridge.CallReport]
	queue   atomic.Pointer[toldQueue]

	mu    sync.Mutex
	calls []toldCall
}

type toldCall struct {
	bridge.CallReport
	from  *peer
	epoch uint64
	// isAnnounced means that the host has been told of its start.
	isAnnounced bool
	orphanedAt  time.Time
}

type toldQueue struct {
	from   *peer
	length int
}

func (f *toldFloor) publish() {
	var talkers []bridge.CallReport
	for i := range f.calls {
		talkers = append(talkers, f.calls[i].CallReport)
	}
	f.talkers.Store(&talkers)
}

func (g *group) toldTalkers() []bridge.CallReport {
	if talkers := g.told.talkers.Load(); talkers != nil {
		return *talkers
	}
	return nil
}

func (g *group) toldQueue() int {
	if q := g.told.queue.Load(); q != nil && q.from == g.homePeer.Load() {
		return q.length
	}
	return 0
}

func (g *group) takeFloor(from *peer, r *reader, now time.Time) {
	var holds bool
	call := bridge.CallReport{Talk: r.talk(), Member: g.member(r.text()), CallInfo: r.info(), Priority: bridge.Priority(r.number()), Started: now}
	r.flags(&holds, &call.Announcement, &call.IsSteady)
	if r.hasMore() {
		call.Reason, call.Frames = bridge.EndReason(r.upTo(uint64(bridge.Steady))), int(r.frame())
	}
	if r.broken {
		return
	}
	if holds {
		g.noteHolder(from, call)
	} else {
		g.noteRelease(from, call)
	}
	if holds && from != g.homePeer.Load() { // another that takes itself for the home may never say that the call is over
		g.node.agenda.addGroup(g.ID)
		g.node.Review()
	}
	if holds && !g.isHome.Load() {
		g.Core.Endorse(call.Talk, now)
	}
}

func (g *group) noteHolder(from *peer, call bridge.CallReport) {
	n, f := g.node, &g.told
	isOnlyTold := !g.isFollowed.Load() && !from.isOlder() && !n.guests.areIn(g.ID)
	f.mu.Lock()
	defer f.mu.Unlock()
	i := slices.IndexFunc(f.calls, func(c toldCall) bool { return c.Talk == call.Talk })
	if i < 0 && len(f.calls) == maxToldCalls {
		return
	}
	if i < 0 {
		i, f.calls = len(f.calls), append(f.calls, toldCall{CallReport: bridge.CallReport{Started: call.Started}, isAnnounced: isOnlyTold})
		if isOnlyTold {
			n.Host.Told(g.ID, call, CallStarted)
		}
	}
	known := &f.calls[i]
	wasSteady := known.IsSteady
	call.Started = known.Started
	*known = toldCall{CallReport: call, from: from, epoch: from.Epoch(), isAnnounced: known.isAnnounced}
	f.publish()
	if call.IsSteady && !wasSteady && isOnlyTold {
		n.Host.Told(g.ID, call, CallIsSteady)
	}
	if call.IsSteady != wasSteady {
		n.Host.Decided()
	}
}

func (g *group) noteRelease(from *peer, call bridge.CallReport) {
	f := &g.told
	f.mu.Lock()
	defer f.mu.Unlock()
	i := slices.IndexFunc(f.calls, func(c toldCall) bool { return c.Talk == call.Talk })
	if i < 0 || from != f.calls[i].from && from != g.homePeer.Load() {
		return
	}
	if f.calls[i].isAnnounced {
		g.node.Host.Told(g.ID, call, CallEnded)
	}
	f.calls = slices.Delete(f.calls, i, i+1)
	f.publish()
}

// reviewTold forgets the calls for which no home speaks. Node.mu must be held.
func (g *group) reviewTold(now time.Time) {
	if len(g.toldTalkers()) == 0 {
		return
	}
	f, own := &g.told, g.Core.Summary().Talkers
	f.mu.Lock()
	defer f.mu.Unlock()
	var kept []toldCall
	for _, c := range f.calls {
		if c.from == g.homePeer.Load() && c.from.Epoch() == c.epoch {
			c.orphanedAt = time.Time{}
		} else if c.orphanedAt.IsZero() {
			c.orphanedAt = now
		}
		switch end := c.orphanedAt.Add(orphanTime); {
		case c.orphanedAt.IsZero():
			kept = append(kept, c)
		case slices.ContainsFunc(own, func(call bridge.CallReport) bool { return call.Talk == c.Talk }): // this rack will see it end
		case now.Before(end) && !g.isHome.Load() && g.PatchedInto == 0:
			kept = append(kept, c)
			g.node.waits.groups.set(g.ID, end, now)
		case c.isAnnounced:
			c.Reason, c.Frames = bridge.TimedOut, int(c.orphanedAt.Sub(c.Started)/codec.FrameDuration)
			g.node.Host.Told(g.ID, c.CallReport, CallEnded)
		}
	}
	f.calls = kept
	f.publish()
}

// retell has the other racks told of the floor as it is.
func (g *group) retell(now time.Time) {
	if g.Core.Summary().Talking {
		g.mustRetell.Store(true)
		g.Core.Refresh(now)
	}
}

// Queued is called under the group's lock.
func (m *mirror) Queued(talks int) {
	m.queued = talks
	if g := m.group(); g != nil && g.isHome.Load() {
		m.buffer = m.buffer.start(kindQueue).number(uint64(m.id)).number(uint64(talks))
		for _, p := range m.node.site.Load().peers {
			m.append(p)
		}
	}
}

// catchUp does what had to wait for the group's lock.
func (m *mirror) catchUp(g *group) {
	if g.hasNewGuests.Load() {
		g.hasNewGuests.Store(false)
		for _, t := range m.talks {
			t.introduceTo(g, *g.guestRacks.Load())
		}
	}
	if g.mustRetell.Load() {
		g.mustRetell.Store(false)
		for _, call := range g.Core.Summary().Talkers {
			m.Floor(call, true)
		}
		m.Queued(m.queued)
	}
}
