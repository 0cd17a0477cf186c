package bridge

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/codec"
)

// Defaults for the zero values in Settings.
const (
	DefaultTimeLimit = 180 * time.Second
	DefaultHistory   = 10 * time.Second
)

// maxCalls bounds the calls that a group remembers, however short they are.
const maxCalls = 32

// An alarm that is stallGrace overdue shows that the process was stalled. Talkers then get as long again, for what
// is waiting in their sockets.
const stallGrace = 100 * time.Millisecond

// An Alarm wakes a group, or a link, at a time of its choosing. It may ring when it need not.
type Alarm interface {
	// Set replaces the time at which the alarm rings.
	Set(at time.Time)
	Stop()
}

// Settings are the rules of a group. They may change while it runs.
type Settings struct {
	// Talkers is how many may hold the floor at once: from one, the default, to MaxTalkers.
	Talkers int
	// Queue is how many talks may wait for the floor, and keep what they say meanwhile.
	Queue int
	// Priorities is searched from the start.
	Priorities []RadioPriority
	Steady     SteadyPolicy
	Announce   AnnouncePolicy
	// TimeLimit is the longest call.
	TimeLimit time.Duration
	// History is how much of a call is kept, and for how long after its end.
	History time.Duration
	// LoopGuard is the longest round trip in which the group's own audio is recognised. Zero turns that off.
	LoopGuard time.Duration
	Repair    RepairPolicy
	// Radios says which talkers may have the floor, whatever member they come through.
	Radios RadioFilter
}

// RepairPolicy says which calls listeners may have repaired. The zero policy covers all.
type RepairPolicy struct {
	// EmergencyOnly covers emergency calls alone, unless MinPriority is set too.
	EmergencyOnly bool
	// MinPriority covers emergency calls, and the calls of members with at least this priority.
	MinPriority Priority
	// Limit is the longest hole that links wait for. Zero stands for half the history, which is also the most.
	Limit time.Duration
}

func (p RepairPolicy) covers(call *CallInfo, priority Priority) bool {
	return call.Emergency || priority >= p.MinPriority && (!p.EmergencyOnly || p.MinPriority > 0)
}

// GroupOptions is what a group needs from outside.
type GroupOptions struct {
	Settings
	Codecs   codec.Engine
	NewAlarm func(ring func(now time.Time)) Alarm
	// The rest are optional. The observer may be a Recorder and a DeliveryObserver too.
	Observer Observer
	Mirror   Mirror
	Capacity Capacity
}

// A Group is a talk group. It is safe for concurrent use, and has no goroutine of its own.
type Group struct {
	codecs     codec.Engine
	observer   Observer
	recorder   Recorder
	deliveries DeliveryObserver
	mirror     Mirror
	capacity   Capacity
	alarm      Alarm
	newAlarm   func(ring func(now time.Time)) Alarm

	mu           sync.Mutex
	settings     Settings
	now          time.Time // never goes back, although callers read the clock before they get the lock
	alarmAt      time.Time
	graceEnd     time.Time
	floorDue     deadline // of all but the feeds
	members      []*Member
	talks        []*Talk // those that hold the floor or may yet get it, oldest first
	calls        []*call // oldest first
	holders      []*call // oldest first
	mixers       []*mixer
	checks       []offAirCheck
	floorChanged bool
	hasPlace     bool // in the capacity
	endorsed     TalkID
	replicasBy   time.Time // see ExpectReplicas
	// lastCallEnded outlasts the history.
	lastCallEnded time.Time
	counters      counters
	metering      metering
}

// NewGroup returns a group with no members.
func NewGroup(options GroupOptions) *Group {
	g := &Group{codecs: options.Codecs, observer: options.Observer, mirror: options.Mirror, capacity: options.Capacity, newAlarm: options.NewAlarm}
	if g.observer == nil {
		g.observer = nobody{}
	}
	g.recorder, _ = g.observer.(Recorder)
	g.deliveries, _ = g.observer.(DeliveryObserver)
	g.alarm = options.NewAlarm(g.wake)
	g.Configure(options.Settings)
	return g
}

// Configure changes the rules. A call in progress keeps its time limit and its history.
func (g *Group) Configure(settings Settings) {
	settings.Talkers = min(max(settings.Talkers, 1), MaxTalkers)
	settings.Announce.SafetyLimit = cmp.Or(settings.Announce.SafetyLimit, defaultSafetyLimit)
	settings.TimeLimit = cmp.Or(settings.TimeLimit, DefaultTimeLimit)
	settings.History = max(cmp.Or(settings.History, DefaultHistory), time.Second)
	g.mu.Lock()
	defer g.mu.Unlock()
	g.settings = settings
}

// Stats returns the group's counters. It takes the group's lock, which [Group.Summary] does not.
func (g *Group) Stats() Stats {
	g.mu.Lock()
	defer g.mu.Unlock()
	stats := g.Summary()
	for _, m := range g.members {
		if f := m.feed; f != nil && f.busy() {
			stats.Playing = true
			if c := f.queue[0].call; f.phase == playing && !c.over {
				stats.Backlog = max(stats.Backlog, (f.backlog() + c.talk.stream.end - c.talk.stream.settled).duration())
			} else if f.phase == playing {
				stats.Backlog = max(stats.Backlog, f.backlog().duration())
			}
		}
	}
	return stats
}

// Close removes every member, which ends all calls.
func (g *Group) Close(now time.Time) {
	g.lock(now)
	defer g.mu.Unlock()
	for len(g.members) > 0 {
		g.remove(g.members[len(g.members)-1])
	}
	for _, t := range g.talks {
		g.remove(t.member) // a visitor
	}
	g.step()
	g.calls, g.talks = nil, nil
	g.reviewPlace()
	g.alarm.Stop()
}

func (g *Group) lock(now time.Time) {
	g.mu.Lock()
	if now.After(g.now) {
		g.now = now
	}
	if !g.alarmAt.IsZero() && g.now.Sub(g.alarmAt) > stallGrace {
		g.graceEnd = g.now.Add(stallGrace)
	}
}

func (g *Group) wake(now time.Time) {
	g.lock(now)
	defer g.mu.Unlock()
	if g.alarmAt = (time.Time{}); g.now.Before(g.floorDue.at) && len(g.mixers) == 0 {
		g.playFeeds() // most rings are only for pacing, and the rest of a step would miss the cache for nothing
	} else {
		g.step()
	}
}

// converted is called by a hardware converter, which does not know the time. The alarm does.
func (g *Group) converted() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.alarmAt = g.now
	g.alarm.Set(g.now)
}

// step does all that is due. Every event ends in it, so there is one path on which calls start, play and end.
func (g *Group) step() {
	var next deadline
	// Copies come after their primaries, and go first here, so that a primary conceals no frame that a copy has.
	for _, t := range slices.Backward(g.talks) {
		t.copy.step(&next)
	}
	g.placeCandidates(&next)
	for _, t := range g.talks {
		t.advance(&next)
		t.mirror.sendFrames(&t.copy)
	}
	g.arbitrate(&next)
	if g.now.Before(g.replicasBy) {
		next.add(g.replicasBy)
	}
	g.mix(&next)
	g.forget(&next)
	g.floorDue = next
	g.playFeeds()
	if g.metering.isOn() {
		g.publishLevels()
	}
}

func (g *Group) playFeeds() {
	var next deadline
	for _, m := range g.members {
		if m.feed != nil {
			m.feed.play(&next)
		}
	}
	if !g.floorDue.at.IsZero() {
		next.add(g.floorDue.at) // only now, since a feed may have begun a check
	}
	g.counters.publishSent()
	if g.mirror != nil {
		g.mirror.Flush()
	}
	if !next.at.IsZero() && (g.alarmAt.IsZero() || next.at.Before(g.alarmAt)) {
		g.alarmAt = next.at
		g.alarm.Set(next.at)
	}
}

// forget lets old calls go, so that an idle group holds no voice.
func (g *Group) forget(next *deadline) {
	excess := len(g.calls) - len(g.holders) - maxCalls
	g.calls = slices.DeleteFunc(g.calls, func(c *call) bool {
		if !c.over {
			return false
		}
		expiry := c.ended.Add(g.settings.History)
		if excess--; excess >= 0 || !g.now.Before(expiry) {
			return true
		}
		next.add(expiry)
		return false
	})
}

// deadline collects the earliest of several times.
type deadline struct{ at time.Time }

func (d *deadline) add(at time.Time) {
	if d.at.IsZero() || at.Before(d.at) {
		d.at = at
	}
}

func framesIn(d time.Duration) FrameNumber { return FrameNumber(d / codec.FrameDuration) }

func (n FrameNumber) duration() time.Duration { return time.Duration(n) * codec.FrameDuration }
