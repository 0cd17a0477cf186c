package dmrd

import (
	"slices"
	"time"

	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

const (
	// maxChannels bounds the slots, or on a link without slots the calls, that are followed at once.
	maxChannels = 8192
	// maxOverlap bounds the streams on one slot. There is more than one when a terminator was lost, or when a
	// server interleaves calls.
	maxOverlap = 4
)

// A channel carries one call at a time.
type channel struct {
	station dmrstream.Station
	slot    lmr.Slot
	stream  dmrstream.StreamID // only on a link without slots
}

// table holds the streams that are arriving, and those that have just ended.
type table struct {
	channels map[channel][]*stream
	swept    time.Time
}

// find returns the packet's stream, or nil. A sender that uses one stream ID for all calls still tells talkers
// apart by their addresses.
func (t *table) find(c channel, p *dmrstream.Packet, now time.Time) *stream {
	for _, s := range t.channels[c] {
		if s.ID == p.Stream && p.Addresses(s.Signalling.Call) && !s.expired(now) {
			return s
		}
	}
	return nil
}

// add reports whether there was room for the stream. It takes the place of old, which may be nil.
func (t *table) add(c channel, s, old *stream, now time.Time) bool {
	t.sweep(now)
	streams, known := t.channels[c]
	if !known && len(t.channels) >= maxChannels && !t.evict() {
		return false
	}
	streams = slices.DeleteFunc(streams, func(other *stream) bool { return other == old || other.expired(now) })
	if len(streams) == maxOverlap {
		i := slices.IndexFunc(streams, func(other *stream) bool { return other.isDispensable() })
		if i < 0 {
			return false
		}
		streams = slices.Delete(streams, i, i+1)
	}
	t.channels[c] = append(streams, s)
	return true
}

// isDispensable reports whether the stream is over or goes nowhere. A flood of those must not keep a call out.
func (s *stream) isDispensable() bool { return s.State == dmrstream.Over || s.Talk == nil }

// evict forgets one channel that has only dispensable streams, and reports whether it found one among the first few.
func (t *table) evict() bool {
	const tries = 64
	tried := 0
	for c, streams := range t.channels {
		if !slices.ContainsFunc(streams, func(s *stream) bool { return !s.isDispensable() }) {
			delete(t.channels, c)
			return true
		}
		tried++
		if tried == tries {
			break
		}
	}
	return false
}

// sweep forgets idle channels. Their talks have timed out by themselves, so no timer is needed.
func (t *table) sweep(now time.Time) {
	if t.channels == nil {
		t.channels = map[channel][]*stream{}
	}
	if now.Sub(t.swept).Abs() < dmrstream.Timeout {
		return
	}
	t.swept = now
	for c, streams := range t.channels {
		if !slices.ContainsFunc(streams, func(s *stream) bool { return !s.expired(now) }) {
			delete(t.channels, c)
		}
	}
}

// supersede ends the streams that have fallen silent on the channel where s is talking: their terminators were
// lost, and s need not wait for them to time out.
func (t *table) supersede(c channel, s *stream, now time.Time) {
	for _, other := range t.channels[c] {
		if other != s && other.State != dmrstream.Over && !other.expired(now) && now.Sub(other.LastHeard) >= dmrstream.Pause {
			other.giveWay(now)
		}
	}
}
