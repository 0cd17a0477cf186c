package bridge

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/codec"
)

// meteringTime is how long a group goes on measuring its talks after Activity was called.
const meteringTime = 5 * time.Second

// Activity is what a member is doing at this moment, for lamps and meters.
type Activity struct {
	Talking, Hearing bool
	// Level is that of the newest frame of the call, as in [codec.Sound]. It is the least there is if it cannot be told.
	Level float32
}

// Activity takes no lock. Measuring is costly, so a group does it only for some seconds after this is called: the
// first call after a longer pause gives the least Level, and the level is known from the next frame on.
func (m *Member) Activity() Activity {
	metering := &m.group.metering
	metering.isAsked.Store(true)
	a := Activity{Talking: m.activity.openTalks.Load() > 0, Hearing: m.activity.isHearing.Load(), Level: codec.MinLevel}
	if a.Talking {
		a.Level = m.activity.level.load()
	}
	if a.Hearing {
		a.Level = max(a.Level, metering.floorLevel.load())
	}
	return a
}

// IsHearing is the Hearing of [Member.Activity], and costs the group nothing.
func (m *Member) IsHearing() bool { return m.activity.isHearing.Load() }

// memberActivity is written under the group's lock, and read without it.
type memberActivity struct {
	openTalks atomic.Int32
	isHearing atomic.Bool
	level     atomicLevel // of the loudest open talk
}

func (a *memberActivity) closeTalk() {
	if a.openTalks.Add(-1) == 0 {
		a.level.store(codec.MinLevel)
	}
}

// metering is a group's measuring of levels for Activity.
type metering struct {
	isAsked    atomic.Bool
	until      time.Time   // zero while nothing is measured
	floorLevel atomicLevel // of the loudest holder of the floor
}

// An atomicLevel starts at codec.MinLevel.
type atomicLevel struct{ bits atomic.Uint32 }

func (l *atomicLevel) load() float32 {
	return math.Float32frombits(l.bits.Load() ^ math.Float32bits(codec.MinLevel))
}

func (l *atomicLevel) store(level float32) {
	l.bits.Store(math.Float32bits(level) ^ math.Float32bits(codec.MinLevel))
}

func (m *Member) publishHearing() {
	m.activity.isHearing.Store(m.feed != nil && m.feed.busy() && !m.shadow)
}

func (m *metering) isOn() bool { return m.isAsked.Load() || !m.until.IsZero() }

// publishLevels runs once more after the metering time, to leave every level at the least.
func (g *Group) publishLevels() {
	if g.metering.isAsked.Swap(false) {
		g.metering.until = g.now.Add(meteringTime)
	} else if g.now.After(g.metering.until) {
		g.metering.until = time.Time{}
	}
	g.metering.floorLevel.store(g.loudest(func(t *Talk) bool { return t.claim.isHolding() }))
	for _, t := range g.talks {
		t.member.activity.level.store(g.loudest(func(other *Talk) bool { return other.member == t.member && other.stream.isOpen() }))
	}
}

// loudest returns the highest level among the newest frames of some talks.
func (g *Group) loudest(counts func(*Talk) bool) float32 {
	level := float32(codec.MinLevel)
	for _, t := range g.talks {
		if g.metering.until.IsZero() || !counts(t) || !t.stream.begun() || t.info.Encrypted || !t.stream.measure(g.codecs) {
			continue
		}
		if newest := t.stream.note(t.stream.measured - 1); newest != nil {
			level = max(level, newest.sound.Level)
		}
	}
	return level
}
