package client

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/mcpt"
)

// A Taken or an Idle that is up to maxOvertaken numbers behind the last, and within overtakeTime of it, is old.
const (
	maxOvertaken = 16
	overtakeTime = 500 * time.Millisecond
)

// audience is the client's listeners, and what they have been told of the floor. A group calls it under its lock.
type audience struct {
	mu       sync.Mutex
	speakers []*speaker
	floor    Event
	// latest is the call of the last Taken. Its Idle may come before its voice has been played.
	latest bridge.CallInfo

	from     netip.AddrPort
	sequence uint16
	at       time.Time
}

func (a *audience) join(s *speaker) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.speakers = append(a.speakers, s)
	a.floor = Event{} // the rack repeats it within a second
}

func (a *audience) leave(s *speaker) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.speakers = slices.DeleteFunc(a.speakers, func(other *speaker) bool { return other == s })
}

// note takes an Idle, or the Taken of one datagram, and reports whether anybody is listening.
func (a *audience) note(messages []mcpt.Message, from netip.AddrPort, now time.Time) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	m := &messages[0]
	if behind := a.sequence - m.Sequence; from == a.from && behind > 0 && behind <= maxOvertaken && now.Sub(a.at) < overtakeTime {
		return false
	}
	a.from, a.sequence, a.at = from, m.Sequence, now
	if event := floorEvent(messages); event.Call != a.floor.Call || !slices.Equal(event.Talkers, a.floor.Talkers) {
		if a.floor = event; len(event.Talkers) > 0 {
			a.latest = event.Call
		}
		for _, s := range a.speakers {
			if s.hasRoom() {
				s.events <- Event{Kind: Floor, Call: event.Call, Talkers: slices.Clone(event.Talkers)}
			}
		}
	}
	return len(a.speakers) > 0
}

func floorEvent(messages []mcpt.Message) (event Event) {
	first := &messages[0]
	if first.Kind == mcpt.Idle {
		return event
	}
	for i := range messages {
		for _, user := range messages[i].Users {
			event.Talkers = append(event.Talkers, mcpt.RadioOf(user))
		}
	}
	isAnnouncement := first.Indicator&mcpt.Broadcast != 0
	event.Call = bridge.CallInfo{
		Source: mcpt.RadioOf(first.Party), Emergency: first.Indicator&mcpt.Emergency != 0,
		Broadcast: isAnnouncement, Announcement: isAnnouncement,
	}
	if event.Talkers == nil {
		event.Talkers = []bridge.RadioID{event.Call.Source}
	}
	return event
}

func (a *audience) isAnnouncer(source bridge.RadioID) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.latest.Announcement && a.latest.Source == source
}
