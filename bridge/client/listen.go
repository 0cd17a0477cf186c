package client

import (
	"context"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
)

const (
	// playoutDelay absorbs ordinary jitter.
	playoutDelay = 40 * time.Millisecond
	// maxEvents is twenty seconds of voice. A reader that is further behind loses frames, but no start or end.
	maxEvents = 1000
	reserve   = 16
)

// EventKind says what an Event is.
type EventKind uint8

// Each call is a Start, any number of Voice, and an End. Floor may come at any time, and only from an entry that
// has ptt: floor: it says that the talkers have changed.
const (
	Start EventKind = iota
	Voice
	End
	Floor
)

// An Event is one step of a call.
type Event struct {
	Kind EventKind
	// Call is what is known of the talker by now.
	Call bridge.CallInfo
	// Samples is set for Voice. They come every 20 ms, unless Options.Exact is set.
	Samples codec.Samples
	// Talkers is set for Floor, in the order of granting, and is empty when the floor is idle. Zero is a talker
	// with no ID.
	Talkers []bridge.RadioID
}

// Listen returns the calls that the client hears until ctx is done, and then closes the channel.
func (c *Client) Listen(ctx context.Context) <-chan Event {
	s := &speaker{events: make(chan Event, maxEvents), exact: c.options.Exact, audience: &c.audience}
	c.audience.join(s)
	member := c.heard.Join(bridge.MemberOptions{NoCatchUp: c.options.Exact})
	member.Listen(s, time.Now())
	context.AfterFunc(ctx, func() {
		member.Leave(time.Now())
		c.audience.leave(s)
		close(s.events)
	})
	return s.events
}

type speaker struct {
	events   chan Event
	exact    bool
	audience *audience
	call     bridge.CallInfo
}

func (s *speaker) Output() bridge.Output {
	if s.exact {
		return bridge.Output{Format: codec.L16, Frames: 1}
	}
	return bridge.Output{Format: codec.L16, Frames: 1, Steady: true, Lead: playoutDelay}
}

func (s *speaker) hasRoom() bool { return len(s.events) < maxEvents-reserve }

// describe adds what only the floor says.
func (s *speaker) describe(call *bridge.CallInfo) {
	isAnnouncement := call.Broadcast && (s.call.Announcement || s.audience.isAnnouncer(call.Source))
	s.call = *call
	s.call.Announcement = isAnnouncement
}

func (s *speaker) Start(call *bridge.CallInfo, _ time.Time) bool {
	if !s.hasRoom() {
		return false
	}
	s.call.Announcement = false
	s.describe(call)
	s.events <- Event{Kind: Start, Call: s.call}
	return true
}

func (s *speaker) Voice(burst *bridge.Burst, _ time.Time) {
	if s.describe(burst.Call); s.hasRoom() {
		event := Event{Kind: Voice, Call: s.call}
		codec.Expand(&event.Samples, codec.L16, burst.Data)
		s.events <- event
	}
}

func (s *speaker) End(bool, time.Time) bool {
	s.events <- Event{Kind: End, Call: s.call}
	return true
}
