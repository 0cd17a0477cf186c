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
		if p = g.locate(p); p.Talk == present.call.talk.id {
			end = max(end, p.Frame)
		}
	}
	switch f.phase {
	case waiting:
		from := max(present.from, present.call.first)
		if end = min(end, present.call.limit()); end > from {
			f.passTo(from)
			present.tally.pass(end, MissElsewhere)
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
