// Package unit is a vehicle's or a desk's end of roipd's unit protocol. A [Unit] registers with a rack over up to
// three data paths, and keeps its talk groups on the best of them. When none will do, it moves voice to a local
// radio or to another site, in mid-call if need be, and comes back by itself. docs/reference/units.md describes it.
//
// Locks: Unit.mu, then a talk group's. Sinks take neither.
package unit

import (
	"context"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/unit/internal/wire"
	"github.com/roipd/roipd/codec/transcode"
)

const (
	// An alarm that is so late shows that the process was stalled, which is not held against a path.
	stall = 100 * time.Millisecond
	// Signing off is tried so often.
	byes, byeInterval = 4, 150 * time.Millisecond
	noTimeLimit       = 24 * time.Hour
)

// A Unit is safe for concurrent use.
type Unit struct {
	options Options
	monitor *link.Monitor
	alarm   bridge.Alarm
	life    context.Context
	end     context.CancelFunc
	running sync.WaitGroup
	closing sync.Once
	turn    chan struct{} // held by the talk that has the microphone

	// heard decides what the speaker plays. It has an ear for each talk group, and under zero for private calls.
	heard *bridge.Group
	ears  map[bridge.GroupID]*bridge.Member

	mu       sync.Mutex
	alarmAt  time.Time
	isClosed bool
	state    State
	// services are the unit's own site, and then the other VoIP service if it has one.
	services []*service
	radios   []*radio
	turns    int64

	// busySince and busyTill bound the time of quick heartbeats.
	busySince, busyTill, excusedAt time.Time

	talk, overheard *speech
	calls           uint8
	stopOverhearing context.CancelFunc
	emergency       bool
	requests        []*request
	texts           []uint64 // the latest that were received
}

// Open starts a unit. It does not wait for a rack.
func Open(options Options) (*Unit, error) {
	if err := options.complete(); err != nil {
		return nil, err
	}
	u := &Unit{
		options: options, monitor: link.NewMonitor(options.Log), turn: make(chan struct{}, 1), ears: map[bridge.GroupID]*bridge.Member{},
		state: State{Path: NoPath, Fallback: NoFallback, Cause: Missed}, heard: newGroup(0, nil), stopOverhearing: func() {},
	}
	u.life, u.end = context.WithCancel(context.Background())
	u.alarm = link.NewAlarm(u.ring)
	u.ears[0] = u.heard.Join(bridge.MemberOptions{Priority: MaxGroups + 1})
	for i, id := range options.Groups {
		u.ears[id] = u.heard.Join(bridge.MemberOptions{Priority: bridge.Priority(MaxGroups - i)})
	}
	if options.Speaker != nil {
		u.heard.Join(bridge.MemberOptions{NoCatchUp: !options.Speaker.Output().Steady}).Listen(options.Speaker, time.Now())
	}
	for _, described := range options.Radios {
		u.radios = append(u.radios, u.newRadio(described))
	}
	for _, described := range []Service{options.Service, options.VoIP} {
		if len(described.Paths) == 0 {
			continue
		}
		if err := u.addService(described); err != nil {
			u.Close()
			return nil, err
		}
	}
	u.do(func(time.Time) {})
	return u, nil
}

func newGroup(queue int, observer bridge.Observer) *bridge.Group {
	return bridge.NewGroup(bridge.GroupOptions{
		Settings: bridge.Settings{TimeLimit: noTimeLimit, Queue: queue}, Codecs: transcode.Software{}, NewAlarm: link.NewAlarm, Observer: observer,
	})
}

// State returns the present one.
func (u *Unit) State() State {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.state
}

// do makes a change, and then does all that follows from it. It reports whether the unit is still open.
func (u *Unit) do(change func(now time.Time)) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	if now := time.Now(); !u.isClosed {
		if !u.alarmAt.IsZero() && now.Sub(u.alarmAt) > stall && now.Sub(u.excusedAt) > 10*stall {
			u.excusedAt = now
		}
		change(now)
		u.step(now)
	}
	return !u.isClosed
}

func (u *Unit) ring(time.Time) { u.do(func(time.Time) { u.alarmAt = time.Time{} }) }

// isDue has the unit woken at a time that has not come yet.
func (u *Unit) isDue(at, now time.Time) bool {
	if now.Before(at) && (u.alarmAt.IsZero() || at.Before(u.alarmAt)) {
		u.alarmAt = at
		u.alarm.Set(at)
	}
	return !now.Before(at)
}

// hurry makes heartbeats quick, for long enough to find that every path is dead.
func (u *Unit) hurry(now time.Time) {
	if !now.Before(u.busyTill) {
		u.busySince = now
	}
	_, patience := u.options.Timers.Pace(true, wire.Calm)
	u.busyTill = now.Add(2*patience + time.Second)
}

func (u *Unit) step(now time.Time) {
	own := u.services[0]
	f := facts{paths: own.review(now), isOrdered: own.isOrdered, inCall: u.isFallbackBusy()}
	for i, r := range u.radios {
		f.fallbacks[i] = r.health(u, now)
	}
	for _, other := range u.services[1:] {
		paths := other.review(now)
		if other.path = Path(best(paths, int(other.path))); other.path != NoPath {
			f.fallbacks[VoIP] = paths[other.path]
		}
	}
	if next := choose(u.state, f); next != u.state {
		u.move(next, now)
	}
	for i, s := range u.services {
		switch {
		case i == 0:
			s.path = u.state.Path
			s.report(u.state, now)
		case u.voiceService() == s:
			s.report(State{Path: s.path, Fallback: NoFallback}, now)
		default:
			s.report(State{Path: s.path, Fallback: NoFallback, Cause: wire.Standby}, now)
		}
		s.beat(now)
	}
	u.talk.carry(now)
	u.overheard.carry(now)
	u.sendRequests(now)
	for _, s := range u.services {
		s.resend(now)
	}
}

// voiceService is nil while voice is on a radio. With nothing to fall back on, it waits for its own site.
func (u *Unit) voiceService() *service {
	switch {
	case u.state.Cause == OnData || u.state.Fallback == NoFallback:
		return u.services[0]
	case u.state.Fallback == VoIP:
		return u.services[1]
	}
	return nil
}

// voiceRadio is nil unless voice is on one.
func (u *Unit) voiceRadio() *radio {
	if u.voiceService() == nil {
		return u.radios[u.state.Fallback]
	}
	return nil
}

// dataService is for what no radio can carry. It may have no path.
func (u *Unit) dataService() *service {
	if s := u.voiceService(); s != nil && u.state.Path == NoPath {
		return s
	}
	return u.services[0]
}

func (u *Unit) isFallbackBusy() bool {
	if s := u.voiceService(); s == u.services[0] {
		return false
	} else if s != nil {
		return u.talk != nil || s.isHearing()
	}
	return u.talk != nil || u.voiceRadio().isHearing()
}

func (u *Unit) move(next State, now time.Time) {
	wasOn, wasRadio := u.voiceService(), u.voiceRadio()
	u.state = next
	for _, s := range u.services {
		// What a dead path still has of a call is heard through the fallback instead.
		if s == u.voiceService() {
			s.isCut = false
		} else if s != u.services[0] || next.Cause == Missed {
			s.isCut, s.unheard = true, nil
			s.endCalls(wire.Private, now)
		}
	}
	if r := u.voiceRadio(); r != wasRadio {
		wasRadio.mute(now)
		if wasOn != nil && next.Cause == Missed {
			r.replay(u, wasOn.answeredAt.Add(-inFlight), now)
		} else if wasOn != nil {
			r.replay(u, wasOn.answeredAt, now)
		}
	}
	if u.options.Changed != nil {
		u.options.Changed(next)
	}
}

// Close signs off, so that the rack starts no fallback, and ends all calls. It may be called twice.
func (u *Unit) Close() { u.closing.Do(u.close) }

// Network is that of the unit's options, which its radios share.
func (u *Unit) Network() link.Network { return u.options.Network }

func (u *Unit) close() {
	u.end()
	u.mu.Lock()
	u.isClosed = true
	u.alarm.Stop()
	for _, r := range u.requests {
		r.done <- ErrClosed
	}
	u.mu.Unlock()
	for _, s := range u.services {
		s.signOff()
	}
	u.running.Wait()
	now := time.Now()
	u.heard.Close(now)
	for _, r := range u.radios {
		for _, c := range r.channels {
			c.air.Close(now)
		}
	}
}
