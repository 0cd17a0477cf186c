package bridge

import (
	"slices"
	"sync/atomic"
)

// counters is the part of Stats that is written under the group's lock, and read without it.
type counters struct {
	talkers atomic.Pointer[[]CallReport] // replaced, never changed
	queued  atomic.Int64

	calls     atomic.Uint64
	ended     [Steady + 1]atomic.Uint64
	airtime   atomic.Int64 // in frames
	framesIn  atomic.Uint64
	framesOut atomic.Uint64
	concealed atomic.Uint64
	mixed     atomic.Uint64
	loops     atomic.Uint64
	dropped   [dropReasons]atomic.Uint64

	// sent is added to framesOut once for all listeners, since an atomic write for each would be slow.
	sent uint64
}

// Summary is Stats without Playing and Backlog. It takes no lock, so it neither waits for voice nor delays it. While
// the group is handling an event, some of the figures may include that event and others not yet.
func (g *Group) Summary() Stats {
	c := &g.counters
	stats := Stats{
		Queued:    int(c.queued.Load()),
		Calls:     c.calls.Load(),
		Airtime:   FrameNumber(c.airtime.Load()).duration(),
		FramesIn:  c.framesIn.Load(),
		FramesOut: c.framesOut.Load(),
		Concealed: c.concealed.Load(),
		Mixed:     c.mixed.Load(),
		Loops:     c.loops.Load(),
	}
	if talkers := c.talkers.Load(); talkers != nil {
		stats.Talking, stats.Talkers = len(*talkers) > 0, slices.Clone(*talkers)
	}
	for reason := range c.ended {
		stats.Ended[reason] = c.ended[reason].Load()
	}
	for reason := range c.dropped {
		stats.Dropped[reason] = c.dropped[reason].Load()
	}
	return stats
}

// publishTalkers allocates, so it is called only when the report of a holder of the floor may have changed.
func (g *Group) publishTalkers() {
	talkers := g.floor().Holders
	g.counters.talkers.Store(&talkers)
}

func (g *Group) publishQueueLength() {
	var queued int64
	for _, t := range g.talks {
		if t.claim.isQueued() {
			queued++
		}
	}
	if queued != g.counters.queued.Load() {
		g.counters.queued.Store(queued)
		if mirror, ok := g.mirror.(QueueMirror); ok {
			mirror.Queued(int(queued))
		}
	}
}

func (c *counters) publishSent() {
	if c.sent > 0 {
		c.framesOut.Add(c.sent)
		c.sent = 0
	}
}

func (g *Group) drop(reason DropReason, frames FrameNumber) {
	if frames > 0 {
		g.counters.dropped[reason].Add(uint64(frames))
	}
}
