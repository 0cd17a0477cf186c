package bridge

import (
	"slices"
	"time"
)

// elsewhereMemory is how long a talk may take to arrive after the news that another rack has played it.
const elsewhereMemory = 10 * time.Second

// elsewhere is how far another rack has played the latest talks to a feed's listener, while the two were apart.
type elsewhere struct {
	positions []Position // oldest first, one for each talk
	until     time.Time
}

// Skip says that another rack has given the member's listener everything of a talk before delivered. The sink is not
// given that again, even if it has yet to arrive here.
func (m *Member) Skip(delivered Position, now time.Time) {
	g := m.group
	g.lock(now)
	defer g.mu.Unlock()
	if m.feed != nil {
		m.feed.elsewhere.add(delivered, g.now)
		g.step()
	}
}

func (e *elsewhere) add(p Position, now time.Time) {
	e.until = now.Add(elsewhereMemory)
	if i := slices.IndexFunc(e.positions, func(old Position) bool { return old.Talk == p.Talk }); i >= 0 {
		e.positions[i].Frame = max(e.positions[i].Frame, p.Frame)
		return
	}
	if len(e.positions) > maxQueued {
		e.positions = slices.Delete(e.positions, 0, 1)
	}
	e.positions = append(e.positions, p)
}

// skipElsewhere moves on past the frames of the present call that another rack has played. That takes no time.
func (f *feed) skipElsewhere() {
	g, present := f.member.group, &f.queue[0]
	if f.member.shadow || g.now.After(f.elsewhere.until) {
		f.elsewhere.positions = f.elsewhere.positions[:0]
	}
	var end FrameNumber
	for _, p := range f.elsewhere.positions {
		p = g.locate(p)
		if m := present.call.mixer; m != nil {
			end = max(end, m.playedTo(p, max(present.from, f.burst.Reached.Frame)))
		} else if p.Talk == present.call.talk.id {
			end = max(end, p.Frame)
		}
	}
	switch f.phase {
	case waiting:
		from := max(present.from, present.call.first)
		if end = min(end, present.call.limit()); end > from {
			f.passTo(from)
			f.account(end, 0, MissElsewhere)
			present.from = end
			f.untune()
		}
	case playing:
		if f.burst.Reached.Frame < end && f.voice != nil && f.cursor >= f.voice.oldest() {
			f.discardTo(end)
		}
	case ending:
	}
}

// playedTo returns the end of the ticks from one on that another rack has played, if it has come to p. It cannot have
// played a sum with a talker that only this rack heard.
func (m *mixer) playedTo(p Position, from FrameNumber) (end FrameNumber) {
	s := &m.output.talk.stream
	for n := max(from, s.oldest()); n < s.settled; n++ {
		t := m.tick(n)
		isPlayed := t.source != nil && t.source.talk.id == p.Talk && t.frame < p.Frame
		if t.hasOwn && (t.isSum || !isPlayed) {
			break
		}
		if isPlayed {
			end = n + 1
		}
	}
	return end
}

// SentLate says that the member's sink, which was a shadow, has sent so many frames before end after all.
func (m *Member) SentLate(end Position, frames FrameNumber, now time.Time) {
	g := m.group
	g.lock(now)
	defer g.mu.Unlock()
	for _, c := range g.calls {
		if c.talk.id == end.Talk && end.Frame > c.first && end.Frame-frames < c.limit() {
			t := c.newTally()
			t.cause, t.lastSent = MissElsewhere, g.now
			t.pass(end.Frame-frames, MissElsewhere)
			t.add(end.Frame, frames, "")
			c.done(m, t)
		}
	}
}

// discardTo takes the frames rather than jump over them, so that a converter has had them all.
func (f *feed) discardTo(end FrameNumber) {
	for f.burst.Reached.Frame < end {
		if _, ok := f.take(); !ok {
			break
		}
	}
	f.account(f.taken, 0, MissElsewhere)
	f.burst.Data, f.frames, f.own, f.catchUp = f.burst.Data[:0], 0, 0, catchUp{}
}
