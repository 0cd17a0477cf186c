// Package dmrrepair asks for the bursts that a DMR call has missed, and serves such requests, on the call's other slot.
package dmrrepair

import (
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

// Slots is the outlet of a link that repairs.
type Slots interface {
	dmrstream.Outlet
	// Use says what a station's slot is doing, repair and replays aside.
	Use(station dmrstream.Station, slot lmr.Slot, now time.Time) dmrstream.SlotUse
	// Signal sends a control block, whatever the slot is doing.
	Signal(station dmrstream.Station, p *dmrstream.Packet)
}

// Options describes the link that a Service works for.
type Options struct {
	// ID is the radio ID that the link asks under.
	ID     dmr.ID
	Slots  Slots
	Env    lmr.Env
	Colour dmr.ColourCode
	// IsMaster means that the stations are repeaters, with no server between them and us.
	IsMaster bool
	// Lock is the link's. The service's timers take it, and it must be held for every method but NewRecorder.
	Lock sync.Locker
}

// A Service repairs the calls of one link, both ways.
type Service struct {
	options  Options
	archive  *archive
	channels map[channelKey]*channel
}

type channelKey struct {
	station dmrstream.Station
	slot    lmr.Slot
}

// NewService returns a service that holds no calls.
func NewService(options Options) *Service {
	s := &Service{options: options, archive: &archive{}, channels: map[channelKey]*channel{}}
	s.archive.alarm = options.Env.NewAlarm(s.archive.forget)
	return s
}

// NewRecorder returns the recorder for the streams that are sent for a leg. That of a nil Service keeps nothing.
func (s *Service) NewRecorder(leg *bridge.Member) Recorder {
	if s == nil {
		return Recorder{}
	}
	return Recorder{archive: s.archive, member: leg}
}

// Follow returns the repairer of a stream that has had no voice yet. leg says how long a hole is waited for.
func (s *Service) Follow(in *dmrstream.Incoming, player Player, leg *bridge.Member) *Repairer {
	r := &Repairer{in: in, player: player, channel: s.channel(in.Origin, dmrstream.OtherSlot(in.Slot))}
	r.asking.retry = firstRetry
	r.limit, _ = leg.RepairTimes()
	in.Order.Reach = dmrstream.Position((r.limit + silenceMargin) / dmr.BurstInterval)
	// One slot carries one call at a time, so this talker did not speak over the one that is still being repaired.
	for _, earlier := range r.channel.repairers {
		if earlier.in.State == dmrstream.Closing {
			in.Sender = earlier.in.Sender
		}
	}
	r.channel.repairers = append(r.channel.repairers, r)
	return r
}

func (s *Service) channel(from dmrstream.Origin, slot lmr.Slot) *channel {
	key := channelKey{from.Station, slot}
	ch := s.channels[key]
	if ch == nil {
		ch = &channel{service: s, channelKey: key}
		ch.alarm = s.options.Env.NewAlarm(ch.wake)
		s.channels[key] = ch
	}
	ch.peer = from.Addr
	return ch
}

// Take reports whether the packet is part of a repair, and handles it if so.
func (s *Service) Take(p *dmrstream.Packet, from dmrstream.Origin, now time.Time) bool {
	switch {
	case !p.Private, from.Simplex:
		return false
	case p.Kind == dmrstream.Header, p.Kind == dmrstream.Terminator:
		call, ok := p.LinkControl()
		return ok && call.FID == repairFID
	case p.Kind.IsVoice() && hasLabel(&p.Burst):
		s.takeVoice(p, from, now)
		return true
	case p.Kind != dmrstream.ControlBlock:
		return false
	}
	b, ok := readBlock(&p.Burst)
	if ok {
		s.takeBlock(b, p, from, now)
	}
	return ok
}

func (s *Service) takeVoice(p *dmrstream.Packet, from dmrstream.Origin, now time.Time) {
	ch := s.channel(from, p.Slot)
	takes := func(r *Repairer) bool { return r.takeRepaired(p, now) }
	if p.Destination == s.options.ID && !slices.ContainsFunc(ch.repairers, takes) {
		s.options.Env.Monitor.Count(link.Stale, now) // asked for twice; not worth a line in the log
	}
	ch.review(now)
}

func (s *Service) takeBlock(b block, p *dmrstream.Packet, from dmrstream.Origin, now time.Time) {
	ch := s.channel(from, p.Slot)
	if b.isQuestion() && p.Source != s.options.ID {
		ch.serve(b, parties{asker: p.Source, talker: p.Destination}, now)
	}
	for _, r := range ch.repairers {
		if p.Destination == s.options.ID && p.Source == r.in.Signalling.Call.Source {
			r.takeAnswer(b, now)
		}
	}
	ch.review(now)
}

// Review plays and asks for what is due, after a packet of a call has arrived on the slot.
func (s *Service) Review(station dmrstream.Station, slot lmr.Slot, now time.Time) {
	if ch := s.channels[channelKey{station, dmrstream.OtherSlot(slot)}]; ch != nil {
		ch.review(now)
	}
}

// Close ends the calls that are being repaired and the repairs that are being sent. Take must not be called after it.
func (s *Service) Close(now time.Time) {
	for _, ch := range s.channels {
		ch.close(now)
	}
	s.archive.alarm.Stop()
	s.channels = nil
}
