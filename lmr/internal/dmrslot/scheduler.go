// Package dmrslot shares the time slots of DMR stations among calls, with hang time, emergencies and announcements.
package dmrslot

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/peers"
)

// OnlyStation is the key of the station on a link that has just one.
const OnlyStation dmrstream.Station = 0

// A Contact says how to reach a station.
type Contact struct {
	To *link.Remote
	// Peer is nil for a station that is not watched.
	Peer *peers.Peer
	// Mesh, unless nil, stands in the place of Peer: these repeaters share their slots, and all get the same packets.
	Mesh []*peers.Peer
	// ID goes into every packet, since some stations take only those with their own.
	ID dmrstream.Station
	// Simplex stations have only slot 2.
	Simplex bool
}

// A Writer sends packets in a link's own wire form. It is called under the scheduler's lock.
type Writer interface {
	Write(p dmrstream.Packet, to netip.AddrPort)
}

// A Pacer is a Writer whose packets wait for their time. It is given those of a call with the call's description.
type Pacer interface {
	Writer
	// Pace says how long the packet will wait. It returns false if there is no room for it.
	Pace(stream *dmrstream.Outgoing, p dmrstream.Packet, to netip.AddrPort, now time.Time) (wait time.Duration, ok bool)
}

// Options describes a link's slots.
type Options struct {
	Writer Writer
	// HangTime keeps a slot for the conversation that used it last, so that a reply gets through.
	HangTime time.Duration
	// OnAir means that a call which arrives on a slot stops us from sending there.
	OnAir bool
	// Reserved means that hang time does not hold up a repair.
	Reserved bool
	Data     DataLimits
}

// isLiving reports whether what is sent on the slot counts as delivered.
func (c *Contact) isLiving(slot lmr.Slot) bool {
	if c.Mesh != nil {
		return c.hearers(slot) > 0
	}
	return c.Peer == nil || c.Peer.IsLiving()
}

// hearers counts the repeaters of a mesh that air what is sent on the slot.
func (c *Contact) hearers(slot lmr.Slot) (count int) {
	for _, p := range c.Mesh {
		if p.Hears(slot) {
			count++
		}
	}
	return count
}

// hasSlot is false for a slot that the station has not linked.
func (c *Contact) hasSlot(slot lmr.Slot) bool {
	if c.Mesh != nil {
		return slices.ContainsFunc(c.Mesh, func(p *peers.Peer) bool { return p.HasSlot(slot) })
	}
	return c.Peer == nil || c.Peer.HasSlot(slot)
}

// wants reports whether the station is sent the stream's talk group. A private call has none.
func (c *Contact) wants(stream *dmrstream.Outgoing) bool {
	if !c.hasSlot(stream.Slot) {
		return false
	}
	return c.Peer == nil || stream.Call.Private || c.Peer.Carries(lmr.Address{TalkGroup: bridge.GroupID(stream.Call.Destination), Slot: stream.Slot})
}

type station struct {
	key dmrstream.Station
	Contact
	slots [2]slot
}

func (s *station) slot(wanted lmr.Slot) (*slot, lmr.Slot) {
	if s.Simplex || wanted == 2 {
		return &s.slots[1], 2
	}
	return &s.slots[0], 1
}

// A Scheduler gives each slot of each station to one stream at a time. Every stream that a station gets starts
// with a header and ends with a terminator, wherever in the call it joins or leaves. Its lock is a module's
// lock for sending.
type Scheduler struct {
	options Options
	pacer   Pacer // the writer, if it is one

	mu       sync.Mutex
	stations []*station
	byKey    map[dmrstream.Station]*station
}

// New returns a scheduler with no stations.
func New(options Options) *Scheduler {
	pacer, _ := options.Writer.(Pacer)
	return &Scheduler{options: options, pacer: pacer, byKey: map[dmrstream.Station]*station{}}
}

// Tune changes those two of the options.
func (sc *Scheduler) Tune(hangTime time.Duration, isReserved bool) {
	sc.mu.Lock()
	defer sc.mu.Unlock()
	sc.options.HangTime, sc.options.Reserved = hangTime, isReserved
}

// Connect adds a station. One that is there already and has changed starts afresh.
func (sc *Scheduler) Connect(key dmrstream.Station, c Contact) {
	sc.mu.Lock()
	defer sc.mu.Unlock()
	if s := sc.byKey[key]; s != nil && s.To.Addr() == c.To.Addr() && s.Simplex == c.Simplex {
		s.Contact = c
		return
	}
	sc.remove(key)
	s := &station{key: key, Contact: c}
	sc.byKey[key], sc.stations = s, append(sc.stations, s)
}

// Disconnect ends the streams to a station and forgets it. It need not be there.
func (sc *Scheduler) Disconnect(key dmrstream.Station) {
	sc.mu.Lock()
	defer sc.mu.Unlock()
	sc.remove(key)
}

// Abandon forgets a station and sends it nothing. It need not be there.
func (sc *Scheduler) Abandon(key dmrstream.Station) {
	sc.mu.Lock()
	defer sc.mu.Unlock()
	if s := sc.byKey[key]; s != nil {
		s.slots = [2]slot{}
		sc.remove(key)
	}
}

func (sc *Scheduler) remove(key dmrstream.Station) {
	s := sc.byKey[key]
	if s == nil {
		return
	}
	sc.cut(s, 1)
	sc.cut(s, 2)
	delete(sc.byKey, key)
	sc.stations = slices.DeleteFunc(sc.stations, func(other *station) bool { return other == s })
}

func (sc *Scheduler) Send(stream *dmrstream.Outgoing, p *dmrstream.Packet, now time.Time) (sent bool) {
	sc.mu.Lock()
	defer sc.mu.Unlock()
	stream.Missed, stream.Wait = bridge.MissNoPeer, 0
	if stream.Only != 0 {
		s := sc.byKey[stream.Only]
		if s == nil && len(sc.stations) == 1 && sc.stations[0].Mesh != nil {
			s = sc.stations[0] // a repeater of a mesh cannot be sent a call alone
		}
		return s != nil && sc.offer(s, stream, p, now)
	}
	if stream.Steered != 0 {
		if s := sc.byKey[stream.Steered]; s != nil && s.isLiving(stream.Slot) && stream.IsFor(s.key) && sc.offer(s, stream, p, now) {
			return true
		}
		stream.Steered = 0
	}
	for _, s := range sc.stations {
		if stream.IsFor(s.key) {
			sent = sc.offer(s, stream, p, now) || sent
		}
	}
	return sent
}

func (sc *Scheduler) offer(s *station, stream *dmrstream.Outgoing, p *dmrstream.Packet, now time.Time) bool {
	slot, _ := s.slot(stream.Slot)
	var missed bridge.Miss
	if slot.owner.ID != stream.ID {
		missed = sc.join(s, stream, p, now)
	}
	isOwner := missed == ""
	if isOwner {
		slot.owner = *stream
		slot.noteVoice(now)
		if !stream.Yields {
			slot.hold(stream.Call, now.Add(sc.options.HangTime))
		}
		missed = sc.deliver(s, stream, *p, now)
	}
	if stream.Missed != "" && missed != bridge.MissNoPeer && s.isLiving(stream.Slot) {
		stream.Missed = missed
	}
	return isOwner
}

// deliver sends a packet of the stream that owns the slot.
func (sc *Scheduler) deliver(s *station, stream *dmrstream.Outgoing, p dmrstream.Packet, now time.Time) bridge.Miss {
	if sc.pacer == nil {
		sc.transmit(s, p)
		return ""
	}
	s.note(&p)
	p.Station = s.ID
	wait, ok := sc.pacer.Pace(stream, p, s.To.Addr(), now)
	if !ok {
		return bridge.MissOverrun
	}
	stream.Wait = max(stream.Wait, wait)
	return ""
}

// join takes the slot for the stream, or says why it cannot. In mid-call that is at a burst A, where a radio finds
// the sync.
func (sc *Scheduler) join(s *station, stream *dmrstream.Outgoing, p *dmrstream.Packet, now time.Time) bridge.Miss {
	slot, _ := s.slot(stream.Slot)
	if !s.To.Addr().IsValid() || !s.wants(stream) {
		return bridge.MissNoPeer
	}
	if missed := slot.bars(stream, sc.options.Reserved, now); missed != "" {
		return missed
	}
	if s.Simplex && slot.wouldEcho(stream) || slot.hasJustHeard(stream, now) {
		return bridge.MissSlotBusy
	}
	isSync := p.Kind.IsVoice() && p.Kind.Letter() == dmr.A && !stream.Padding && !stream.Yields
	if p.Kind != dmrstream.Header && !isSync {
		return bridge.MissNotReady
	}
	sc.cut(s, stream.Slot)
	if isSync {
		opening, count := stream.Opening(p.Sequence)
		for _, header := range opening[:count] {
			sc.deliver(s, stream, header, now)
		}
	}
	return ""
}

// cut ends the stream on a slot, if there is one.
func (sc *Scheduler) cut(s *station, number lmr.Slot) {
	if slot, _ := s.slot(number); slot.isOwned() {
		sc.transmit(s, slot.owner.Terminator(slot.sequence+1))
	}
}

func (sc *Scheduler) transmit(s *station, p dmrstream.Packet) {
	s.note(&p)
	sc.write(s, p)
}

// note puts a packet that is about to be sent on the station's slot for it.
func (s *station) note(p *dmrstream.Packet) {
	var slot *slot
	slot, p.Slot = s.slot(p.Slot)
	slot.sequence = p.Sequence
	if p.Kind == dmrstream.Terminator {
		slot.owner = dmrstream.Outgoing{}
	}
}

func (sc *Scheduler) write(s *station, p dmrstream.Packet) {
	p.Station = s.ID
	sc.options.Writer.Write(p, s.To.Addr())
}

func (sc *Scheduler) Heard(activity dmrstream.Activity, now time.Time) {
	sc.mu.Lock()
	defer sc.mu.Unlock()
	s := sc.byKey[activity.Station]
	if s == nil {
		return
	}
	slot, _ := s.slot(activity.Slot)
	if activity.Routed {
		slot.hold(activity.Call, now.Add(sc.options.HangTime))
	}
	slot.arrivingUntil = now
	if !activity.Over {
		slot.arrivingUntil = now.Add(dmrstream.Timeout)
		if slot.owner.Yields {
			sc.cut(s, activity.Slot)
		}
	}
	if !sc.options.OnAir {
		return
	}
	slot.noteVoice(now)
	slot.talker, slot.talkerHeard, slot.talkingUntil = activity.Call.Source, now, now
	if !activity.Over {
		slot.talkingUntil = now.Add(dmrstream.Timeout)
		// The other repeaters of a mesh keep the call that came first, so one radio does not end ours for them all.
		if !slot.isSpeaking() || isEmergency(activity.Call) || s.hearers(activity.Slot) < 2 {
			sc.cut(s, activity.Slot)
		}
	}
}

// Keep holds a slot for a call that another rack is sending there, until then and for the hang time at least. We may
// have to take that call over, so it is not a talker.
func (sc *Scheduler) Keep(key dmrstream.Station, number lmr.Slot, call dmr.Call, until, now time.Time) {
	sc.mu.Lock()
	defer sc.mu.Unlock()
	if s := sc.byKey[key]; s != nil {
		slot, _ := s.slot(number)
		slot.noteVoice(now)
		slot.noteVoice(now)
		slot.hold(call, now.Add(max(until.Sub(now), sc.options.HangTime)))
	}
}

func (sc *Scheduler) Use(key dmrstream.Station, number lmr.Slot, now time.Time) dmrstream.SlotUse {
	sc.mu.Lock()
	defer sc.mu.Unlock()
	s := sc.byKey[key]
	if s == nil {
		return dmrstream.Taken
	}
	switch slot, _ := s.slot(number); {
	case slot.isOwned() && !slot.owner.Yields:
		return dmrstream.Sending
	case now.Before(slot.arrivingUntil), now.Before(slot.heldUntil) && !sc.options.Reserved:
		return dmrstream.Taken
	}
	return dmrstream.Free
}

func (sc *Scheduler) Signal(key dmrstream.Station, p *dmrstream.Packet) {
	sc.mu.Lock()
	defer sc.mu.Unlock()
	if s := sc.byKey[key]; s != nil {
		sc.write(s, *p)
	}
}
