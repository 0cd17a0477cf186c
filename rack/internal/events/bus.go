package events

import (
	"cmp"
	"time"

	"github.com/roipd/roipd/rack/api"
)

// A Bus passes one rack's events to its clients and to its own services.
type Bus struct {
	Hub
	Rack string
	// Watchers are set before the rack starts. They are given every event, maybe under a talk group's lock.
	Watchers []func(api.Event)
}

// Publish fills in the time, and the rack unless that is another. It never waits.
func (b *Bus) Publish(event api.Event) {
	event.Time, event.Rack = time.Now().UTC(), cmp.Or(event.Rack, b.Rack)
	b.Hub.Publish(event)
	for _, watch := range b.Watchers {
		watch(event)
	}
}
