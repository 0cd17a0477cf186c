package bridge

import (
	"slices"
	"sync/atomic"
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
	// GroupRadios is a second filter, for a member whose own group is patched into another.
	GroupRadios RadioFilter
	// HalfDuplex means that the member is sent nothing while it shares the floor, and has one talker at a time.
	HalfDuplex bool
	// MayAnnounce makes the member's broadcast calls announcements.
	MayAnnounce bool
	// Announcers, if not empty, limits MayAnnounce to these radios.
	Announcers []RadioRange
	// Acknowledgers is how many of its listeners are able to acknowledge an announcement.
	Acknowledgers int
	// DefaultSource is the ID that the member's link gives to talkers that have none. Many talkers share it, so
	// the loop guard does not take it for an identity.
	DefaultSource RadioID
	// LateStart is how long the member's sink may stay not ready and still hear a call from its first word. It is
	// at least a second.
	LateStart time.Duration
	// NoCatchUp plays every frame as it is, however far behind the member falls.
	NoCatchUp bool
	// Leg, if not empty, is shared by the members that reach one radio system through different modules. They
	// do not hear each other, and what two of them hear at once is one call.
	Leg  string
	Vote VoteOptions
	// Monitors names the leg whose transmissions the member's receiver hears. Unless that is its own Leg, nothing that
	// it hears gets the floor.
	Monitors string
	// Transmitter is set for a member whose transmissions its leg's monitors are to confirm.
	Transmitter Transmitter
	// Guest means that only this rack has the member, as with a SIP call. Other racks follow its talks through
	// [Group.Visitor].
	Guest bool
	// To is who hears the member's talks.
	To Addressee
	// Yields puts its talks below every priority.
	Yields bool
	// Panicked, if set, is given a panic in the relay of one of the member's talks, under the group's lock.
	Panicked func(value any)
}

// A Member is whatever can talk or listen in a group.
type Member struct {
	group   *Group
	options MemberOptions
	feed    *feed
	talks   int
	left    bool
	standby bool
	shadow  bool
	// absence is why it has no sink, if it has said.
	absence  Miss
	ownRadio RadioID
	watcher  Watcher
	scanner  atomic.Pointer[scanner]
	steering atomic.Pointer[steering]

	activity memberActivity
}

// Join adds a member. It hears nothing until Listen is called.
func (g *Group) Join(options MemberOptions) *Member {
	g.mu.Lock()
	defer g.mu.Unlock()
	m := &Member{group: g, options: options}
	m.publishSteering()
	g.members = append(g.members, m)
	return m
}

// Configure changes the member's options. New gains apply from the next call.
func (m *Member) Configure(options MemberOptions) {
	m.group.mu.Lock()
	defer m.group.mu.Unlock()
	m.options = options
	m.publishSteering()
	m.group.publishTalkers()
}

func (m *Member) sharesLeg(other *Member) bool {
	return m == other || m.options.Leg != "" && m.options.Leg == other.options.Leg
}

// Listen plays the group's calls to sink, starting with the rest of the one in progress. An earlier sink gets
// the end of its call. With a nil sink the member is on standby: it may talk, but neither hears nor relays.
func (m *Member) Listen(sink Sink, now time.Time) {
	m.listen(sink, now, func(g *Group) {
		for _, c := range g.holders {
			if c.isFor(m) {
				m.feed.enqueue(c, c.limit())
			}
		}
	})
}

// maxResumed is how far back Resume goes.
const maxResumed = 2 * time.Second

// Resume is Listen for a member that takes over from another, whose sink was given everything before delivered.
func (m *Member) Resume(sink Sink, delivered Position, now time.Time) {
	m.listen(sink, now, func(g *Group) {
		if delivered = g.locate(delivered); len(g.mixers) > 0 {
			m.feed.resumeAt = delivered
		}
		last := slices.IndexFunc(g.calls, func(c *call) bool {
			return c.talk.id == delivered.Talk && (!c.over || c.end >= delivered.Frame)
		})
		if last < 0 { // its sink was given the tail of an encoder too, or nothing of these calls
			last = slices.IndexFunc(g.calls, func(c *call) bool { return c.talk.id == delivered.Talk })
		}
		for i, c := range g.calls {
			from := max(c.first, c.limit()-framesIn(maxResumed))
			if i == last {
				from = max(from, delivered.Frame)
			}
			isRecent := !c.over || last >= 0 && g.now.Sub(c.ended) < maxResumed && from < c.end
			if i >= last && isRecent && c.isFor(m) {
				t := m.feed.enqueue(c, from)
				if i == last {
					t.pass(delivered.Frame, MissElsewhere)
				}
			}
		}
	})
}

func (m *Member) listen(sink Sink, now time.Time, cue func(*Group)) {
	if s := m.scanner.Load(); s != nil {
		sink = s.listen(sink, now)
	}
	var fresh *feed
	if sink != nil {
		fresh = newFeed(m, sink, sink.Output())
	}
	g := m.group
	g.lock(now)
	defer g.mu.Unlock()
	if m.left {
		return
	}
	if fresh != nil {
		m.absence = ""
	}
	if m.feed != nil {
		m.feed.close()
	}
	if m.feed, m.standby = fresh, fresh == nil; fresh != nil {
		cue(g)
	}
	g.step()
}

// Shadow says whether the member's sink only keeps up with one on another rack, ready to take over. A shadow
// is given every frame as it is, and at once.
func (m *Member) Shadow(shadow bool, now time.Time) {
	m.tune(func(s *scanner) { s.isShadow = shadow }, func(other *Member) { other.Shadow(shadow, now) })
	g := m.group
	g.lock(now)
	defer g.mu.Unlock()
	m.shadow = shadow
	m.publishHearing()
	g.step()
}

// Disconnect is for a member whose link has failed: it ends what the link was hearing, and puts the member on
// standby. A call that another receiver hears too goes on.
func (m *Member) Disconnect(now time.Time) {
	m.tune(func(s *scanner) { s.output = nil }, func(other *Member) { other.Disconnect(now) })
	g := m.group
	g.lock(now)
	defer g.mu.Unlock()
	for _, t := range g.talks {
		if t.member == m && t.origin == "" && t.stream.isOpen() {
			t.close(Removed)
		}
	}
	if m.feed != nil {
		m.feed.close()
	}
	m.feed, m.standby = nil, true
	g.step()
}

// Leave takes the member out of its group and ends its calls both ways. Those through which it scans leave too. It
// may be called twice.
func (m *Member) Leave(now time.Time) {
	m.tune(func(s *scanner) { s.output = nil }, func(other *Member) { other.Leave(now) })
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
		m.feed = nil
	}
	for _, t := range g.talks {
		if t.member == m {
			t.finish(Removed)
			t.claim.impose(banDismissed)
			if t.claim.isHolding() {
				g.release(t.claim.call, Removed)
			}
		}
	}
}
