package bridge

import (
	"slices"
	"time"
)

// Absent is Listen with no sink, for a member whose deliveries are to say why it misses calls meanwhile.
func (m *Member) Absent(why Miss, now time.Time) {
	m.group.mu.Lock()
	m.absence = why
	m.group.mu.Unlock()
	m.Listen(nil, now)
}

// addAbsentMembers adds a delivery for each that has missed all of a call for a cause of its own.
func (g *Group) addAbsentMembers(deliveries []Delivery, c *call) []Delivery {
	for _, m := range g.members {
		if m.absence == "" || c.end == c.first || !c.talk.addresses(m) {
			continue
		}
		if !slices.ContainsFunc(c.audience.receipts, func(r receipt) bool { return r.member == m }) {
			deliveries = append(deliveries, m.newDelivery([]Span{{End: c.end - c.first, Missed: m.absence}}))
		}
	}
	return deliveries
}
