package bridge

import (
	"slices"
	"time"
)

// Absent is Listen with no sink, for a member whose deliveries are to say why it misses calls meanwhile. It does
// not miss the calls of its own radio, if it has one, which come in by another way.
func (m *Member) Absent(why Miss, own RadioID, now time.Time) {
	m.group.mu.Lock()
	m.absence, m.ownRadio = why, own
	m.group.mu.Unlock()
	m.Listen(nil, now)
}

// addAbsentMembers adds a delivery for each that has missed all of a call for a cause of its own.
func (g *Group) addAbsentMembers(deliveries []Delivery, c *call) []Delivery {
	for _, m := range g.members {
		if m.absence == "" || c.end == c.first || !c.talk.addresses(m) || m.ownRadio != 0 && m.ownRadio == c.talk.info.Source {
			continue
		}
		if !slices.ContainsFunc(c.audience.receipts, func(r receipt) bool { return r.member == m }) {
			deliveries = append(deliveries, m.newDelivery([]Span{{End: c.end - c.first, Missed: m.absence}}))
		}
	}
	return deliveries
}

// ListeningGuests names the guests that would be sent a call.
func (g *Group) ListeningGuests() (names []string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, m := range g.members {
		if m.options.Guest && m.feed != nil && !m.shadow {
			names = append(names, m.options.Name)
		}
	}
	return names
}
