package homebrew

import (
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrd"
)

// onlyStation is the key of the station on a link that has just one.
const onlyStation dmrd.Station = 0

// A contact says how to reach a station.
type contact struct {
	to *link.Remote
	// id goes into every packet, since some stations take only those with their own.
	id dmrd.Station
	// simplex stations have only slot 2.
	simplex bool
}

type station struct {
	key dmrd.Station
	contact
	slots [2]slot
}

func (s *station) slot(wanted lmr.Slot) (*slot, lmr.Slot) {
	if s.simplex || wanted == 2 {
		return &s.slots[1], 2
	}
	return &s.slots[0], 1
}

// A switchboard gives each slot of each station to one stream at a time. Every stream that a station gets starts
// with a header and ends with a terminator, wherever in the call it joins or leaves. Its lock is a module's
// lock for sending.
type switchboard struct {
	port     link.Sender
	hangTime time.Duration
	// onAir means that a call which arrives on a slot stops us from sending there.
	onAir    bool
	reserved bool

	mu       sync.Mutex
	stations []*station
	byKey    map[dmrd.Station]*station
	datagram [dmrd.Size]byte
}

func newSwitchboard(port link.Sender, hangTime time.Duration, onAir bool) *switchboard {
	return &switchboard{port: port, hangTime: hangTime, onAir: onAir, byKey: map[dmrd.Station]*station{}}
}

// connect adds a station. One that is there already and has changed starts afresh.
func (b *switchboard) connect(key dmrd.Station, c contact) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if s := b.byKey[key]; s != nil && s.to.Addr() == c.to.Addr() && s.simplex == c.simplex {
		s.contact = c
		return
	}
	b.remove(key)
	s := &station{key: key, contact: c}
	b.byKey[key], b.stations = s, append(b.stations, s)
}

// disconnect ends the streams to a station and forgets it. It need not be there.
func (b *switchboard) disconnect(key dmrd.Station) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.remove(key)
}

// abandon forgets a station and sends it nothing. It need not be there.
func (b *switchboard) abandon(key dmrd.Station) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if s := b.byKey[key]; s != nil {
		s.slots = [2]slot{}
		b.remove(key)
	}
}

func (b *switchboard) remove(key dmrd.Station) {
	s := b.byKey[key]
	if s == nil {
		return
	}
	b.cut(s, 1)
	b.cut(s, 2)
	delete(b.byKey, key)
	b.stations = slices.DeleteFunc(b.stations, func(other *station) bool { return other == s })
}

func (b *switchboard) count() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.stations)
}

func (b *switchboard) Send(stream *dmrd.Outgoing, p *dmrd.Packet, now time.Time) (sent bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if stream.Only != 0 {
		s := b.byKey[stream.Only]
		return s != nil && b.offer(s, stream, p, now)
	}
	for _, s := range b.stations {
		if stream.Except == 0 || s.key != stream.Except {
			sent = b.offer(s, stream, p, now) || sent
		}
	}
	return sent
}

func (b *switchboard) offer(s *station, stream *dmrd.Outgoing, p *dmrd.Packet, now time.Time) bool {
	slot, _ := s.slot(stream.Slot)
	if slot.owner.ID != stream.ID && !b.join(s, stream, p, now) {
		return false
	}
	if slot.owner = *stream; !stream.Yields {
		slot.hold(stream.Call, now.Add(b.hangTime))
	}
	b.transmit(s, *p)
	return true
}

// join takes the slot for the stream if it can. In mid-call that is at a burst A, where a radio finds the sync.
func (b *switchboard) join(s *station, stream *dmrd.Outgoing, p *dmrd.Packet, now time.Time) bool {
	slot, _ := s.slot(stream.Slot)
	isSync := p.Kind.IsVoice() && p.Kind.Letter() == dmr.A && !stream.Padding && !stream.Yields
	if p.Kind != dmrd.Header && !isSync || !slot.admits(stream, b.reserved, now) ||
		s.simplex && slot.wouldEcho(stream) || !s.to.Addr().IsValid() {
		return false
	}
	b.cut(s, stream.Slot)
	if isSync {
		opening, count := stream.Opening(p.Sequence)
		for _, header := range opening[:count] {
			b.transmit(s, header)
		}
	}
	return true
}

// cut ends the stream on a slot, if there is one.
func (b *switchboard) cut(s *station, number lmr.Slot) {
	if slot, _ := s.slot(number); slot.isOwned() {
		b.transmit(s, slot.owner.Terminator(slot.sequence+1))
	}
}

func (b *switchboard) transmit(s *station, p dmrd.Packet) {
	var slot *slot
	slot, p.Slot = s.slot(p.Slot)
	if slot.sequence = p.Sequence; p.Kind == dmrd.Terminator {
		slot.owner = dmrd.Outgoing{}
	}
	b.write(s, p)
}

func (b *switchboard) write(s *station, p dmrd.Packet) {
	p.Station = s.id
	p.Put(&b.datagram)
	b.port.Send(b.datagram[:], s.to.Addr())
}

func (b *switchboard) Heard(activity dmrd.Activity, now time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	s := b.byKey[activity.Station]
	if s == nil {
		return
	}
	slot, _ := s.slot(activity.Slot)
	if activity.Routed {
		slot.hold(activity.Call, now.Add(b.hangTime))
	}
	if slot.arrivingUntil = now; !activity.Over {
		slot.arrivingUntil = now.Add(dmrd.Timeout)
		if slot.owner.Yields {
			b.cut(s, activity.Slot)
		}
	}
	if !b.onAir {
		return
	}
	slot.talker, slot.talkerHeard, slot.talkingUntil = activity.Call.Source, now, now
	if !activity.Over {
		slot.talkingUntil = now.Add(dmrd.Timeout)
		b.cut(s, activity.Slot)
	}
}

func (b *switchboard) Use(key dmrd.Station, number lmr.Slot, now time.Time) dmrd.SlotUse {
	b.mu.Lock()
	defer b.mu.Unlock()
	s := b.byKey[key]
	if s == nil {
		return dmrd.Taken
	}
	switch slot, _ := s.slot(number); {
	case slot.isOwned() && !slot.owner.Yields:
		return dmrd.Sending
	case now.Before(slot.arrivingUntil), now.Before(slot.heldUntil) && !b.reserved:
		return dmrd.Taken
	}
	return dmrd.Free
}

func (b *switchboard) Signal(key dmrd.Station, p *dmrd.Packet) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if s := b.byKey[key]; s != nil {
		b.write(s, *p)
	}
}
