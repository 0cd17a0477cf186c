package bridge

import (
	"slices"
	"time"

	"github.com/roipd/roipd/codec"
)

// MemberOptions are a member's rights and levels. They may change while it is in the group.
type MemberOptions struct {
	// Name is for reports.
	Name     string
	Priority Priority
	// GainIn applies to what the member says, GainOut to what it hears.
	GainIn, GainOut codec.Gain
	// Radios says which talkers behind this member may have the floor.
	Radios RadioFilter
	// DefaultSource is the ID that the member's link gives to talkers that have none. Many talkers share it, so
	// the loop guard does not take it for an identity.
	DefaultSource RadioID
	// LateStart is how long the member's sink may stay not ready and still hear a call from its first word. It is
	// at least a second.
	LateStart time.Duration
	// NoCatchUp plays every frame as it is, however far behind the member falls.
	NoCatchUp bool
}

// A Member is whatever can talk or listen in a group.
type Member struct {
	group   *Group
	options MemberOptions
	feed    *feed
	talks   int
	left    bool
}

// Join adds a member. It hears nothing until Listen is called.
func (g *Group) Join(options MemberOptions) *Member {
	g.mu.Lock()
	defer g.mu.Unlock()
	m := &Member{group: g, options: options}
	g.members = append(g.members, m)
	return m
}

// Configure changes the member's options. New gains apply from the next call.
func (m *Member) Configure(options MemberOptions) {
	m.group.mu.Lock()
	defer m.group.mu.Unlock()
	m.options = options
}

// Listen plays the group's calls to sink, starting with the rest of the one in progress. An earlier sink gets
// the end of its call.
func (m *Member) Listen(sink Sink, now time.Time) {
	output := sink.Output()
	g := m.group
	g.lock(now)
	defer g.mu.Unlock()
	if m.left {
		return
	}
	if m.feed != nil {
		m.feed.close()
	}
	m.feed = newFeed(m, sink, output)
	if g.floor != nil && g.floor.talk.member != m {
		m.feed.enqueue(g.floor, g.floor.limit())
	}
	g.step()
}

// Leave takes the member out of its group and ends its calls both ways. It may be called twice.
func (m *Member) Leave(now time.Time) {
	g := m.group
	g.lock(now)
	defer g.mu.Unlock()
	if !m.left {
		g.remove(m)
		g.step()
	}
}

func (g *Group) remove(m *Member) {
	m.left = true
	g.members = slices.DeleteFunc(g.members, func(other *Member) bool { return other == m })
	if m.feed != nil {
		m.feed.close()
	}
	for _, t := range g.talks {
		if t.member == m {
			t.finish(Removed)
			t.shutOut(DropNoFloor)
		}
	}
	if g.floor != nil && g.floor.talk.member == m {
		g.release(Removed)
	}
}
