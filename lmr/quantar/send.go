package quantar

import (
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr/internal/p25call"
	"github.com/roipd/roipd/lmr/internal/p25direct"
)

// This file is the module as a p25call.Outlet, whose methods run under the line's lock.

// maxLag is how much of the last call may still be queued when the next starts. Each call's start, header and ends take
// time of their own, which would add up in calls that follow each other.
const maxLag = 100 * time.Millisecond

func (m *module) Hindrance(group bridge.GroupID, isAnnouncement bool, now time.Time) bridge.Miss {
	switch {
	case len(m.linked) == 0:
		return bridge.MissNoPeer
	case m.backlog(now) > maxLag:
		return bridge.MissSlotBusy
	}
	return m.hang.Hindrance(group, isAnnouncement, now)
}

func (m *module) Missed(time.Time) bridge.Miss {
	for _, s := range m.linked {
		if s.peer.IsLiving() && m.calls.Line.IsFor(s.sender) {
			return ""
		}
	}
	return bridge.MissNoPeer
}

func (m *module) backlog(now time.Time) (longest time.Duration) {
	for _, s := range m.linked {
		longest = max(longest, s.out.lastDue.Sub(now))
	}
	return longest
}

func (m *module) reportWait(burst *bridge.Burst, now time.Time) { burst.Wait = m.backlog(now) }

// Send gives a station that has linked in mid-call a start without a header.
func (m *module) Send(record []byte, to *p25call.Audience, now time.Time) {
	line := &m.calls.Line
	m.hang.Sent(line.TalkGroup(), now)
	if record[0] == markerType {
		for _, s := range m.linked {
			s.endCall(now)
		}
		return
	}
	if to.Steered != 0 && !slices.ContainsFunc(m.linked, func(s *station) bool { return s.sender == to.Steered && s.peer.IsLiving() }) {
		to.Steered = 0
	}
	header, hasHeader := line.Header(record)
	for _, s := range m.linked {
		if !to.Has(s.sender) || !line.IsFor(s.sender) {
			continue
		}
		if !s.isKeyed {
			s.isKeyed = true
			s.out.queue(startOfVoice, now)
		}
		if hasHeader {
			s.out.queueHeader(&header, now)
		}
		s.out.queueVoice(record, now)
	}
}

// sendBlock sends a signalling block to the station with that number, or with zero to all. It takes the line's lock.
func (m *module) sendBlock(block p25direct.Block, _ *direct.Message, to uint32, now time.Time) bridge.Miss {
	m.calls.Line.Lock()
	defer m.calls.Line.Unlock()
	if !m.calls.Line.IsFree() || m.backlog(now) > maxLag {
		return bridge.MissSlotBusy
	}
	record, miss := blockRecord, bridge.MissNoPeer
	copy(record[blockOffset:], block[:])
	for _, s := range m.linked {
		if (to == 0 || uint64(to) == s.sender) && s.peer.IsLiving() {
			s.out.queue(record[:], now)
			s.out.queueEnd(endOfBlocks, now)
			miss = ""
		}
	}
	return miss
}
