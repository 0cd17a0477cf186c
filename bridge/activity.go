package bridge

import "github.com/roipd/roipd/codec"

// Activity is what a member is doing at this moment, for lamps and meters.
type Activity struct {
	Talking, Hearing bool
	// Level is that of the newest frame of the call, as in [codec.Sound]. It is the least there is if it cannot be told.
	Level float32
}

// Activity measures the call, which otherwise is seldom done.
func (m *Member) Activity() Activity {
	g := m.group
	g.mu.Lock()
	defer g.mu.Unlock()
	a := Activity{Level: codec.MinLevel, Hearing: m.feed != nil && m.feed.busy() && !m.shadow}
	for _, t := range g.talks {
		isOwn := t.member == m && !t.closed
		a.Talking = a.Talking || isOwn
		if (isOwn || a.Hearing && t.holds()) && t.begun() && !t.info.Encrypted && t.measure(g.codecs) {
			if newest := t.note(t.measured - 1); newest != nil {
				a.Level = max(a.Level, newest.sound.Level)
			}
		}
	}
	return a
}
