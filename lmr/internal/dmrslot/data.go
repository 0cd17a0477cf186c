package dmrslot

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

// DataLimits says which messages a link's stations can take, and when. The zero value suits Homebrew.
type DataLimits struct {
	// AfterVoice and AfterData are how long a slot must have been quiet. An answer does not wait for AfterData.
	AfterVoice, AfterData time.Duration
	// Preambles is how many lead a message. Zero stands for one, of which MMDVMHost airs fifteen.
	Preambles int
	// NoRate1 has packets at rate 1 sent at rate 3/4.
	NoRate1 bool
	// NoShortData means that short data, such as a text in Hytera's form, does not get through.
	NoShortData bool
}

const (
	// dataPause is the least quiet after a burst that may not have been the last of its message.
	dataPause = 3 * dmr.BurstInterval / 2
	// madePreambles is how long MMDVMHost airs the preambles that it makes of one, and so how far it falls behind.
	madePreambles = 15 * dmr.BurstInterval
)

// A Turn describes a burst of a message.
type Turn struct {
	IsFirst, IsAnswer bool
	// IsAnnouncedData means that the message is a packet behind a preamble.
	IsAnnouncedData bool
}

// dataUse is a slot's use by messages.
type dataUse struct {
	// stream is the message that is being sent, or zero.
	stream dmrstream.StreamID
	// last is the time of the last burst, either way. The station is busy with ours until airedBy.
	last, airedBy time.Time
}

// DataLimits returns those of the options.
func (sc *Scheduler) DataLimits() DataLimits { return sc.options.Data }

// Takers returns the living stations that a message is for.
func (sc *Scheduler) Takers(stream *dmrstream.Outgoing) (takers []dmrstream.Station) {
	sc.mu.Lock()
	defer sc.mu.Unlock()
	for _, s := range sc.stations {
		isMeant := stream.Only == 0 || stream.Only == s.key || s.Mesh != nil && len(sc.stations) == 1
		if isMeant && stream.IsFor(s.key) && s.isLiving(stream.Slot) && s.To.Addr().IsValid() && s.wants(stream) {
			takers = append(takers, s.key)
		}
	}
	return takers
}

// HeardData is told of each burst of a message that arrives.
func (sc *Scheduler) HeardData(from dmrstream.Station, number lmr.Slot, now time.Time) {
	sc.mu.Lock()
	defer sc.mu.Unlock()
	if s := sc.byKey[from]; s != nil {
		slot, _ := s.slot(number)
		slot.data.last = now
	}
}

// SendData sends a burst of a message, or says why not. A message holds no slot against a call, and minds no hang time.
func (sc *Scheduler) SendData(to dmrstream.Station, p *dmrstream.Packet, turn Turn, now time.Time) bridge.Miss {
	sc.mu.Lock()
	defer sc.mu.Unlock()
	s := sc.byKey[to]
	if s == nil || !s.isLiving(p.Slot) {
		return bridge.MissNoPeer
	}
	slot, number := s.slot(p.Slot)
	switch limits := &sc.options.Data; {
	case slot.isOwned(), now.Before(slot.talkingUntil), now.Sub(slot.lastVoice) < limits.AfterVoice:
		return bridge.MissSlotBusy
	case !turn.IsFirst && slot.data.stream != p.Stream, turn.IsFirst && !slot.data.isQuiet(turn, limits, now):
		return bridge.MissSlotBusy
	}
	slot.data.stream, slot.data.last = p.Stream, now
	if p.IsLast && turn.IsAnnouncedData && sc.options.Data.Preambles == 0 {
		slot.data.airedBy = now.Add(madePreambles)
	}
	p.Slot = number
	sc.write(s, *p)
	return ""
}

func (d *dataUse) isQuiet(turn Turn, limits *DataLimits, now time.Time) bool {
	if turn.IsAnswer {
		return now.Sub(d.last) >= dataPause
	}
	return now.Sub(d.last) >= max(limits.AfterData, dataPause) && !now.Before(d.airedBy)
}

// noteVoice is for each burst of a call, either way. It breaks off a message.
func (s *slot) noteVoice(now time.Time) { s.lastVoice, s.data.stream = now, 0 }
