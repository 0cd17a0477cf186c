package peers

import (
	"math/bits"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
)

const (
	// recentFrames is how much of a peer's voice its loss is taken over, about: one minute.
	recentFrames = 3000
	// jitterWeight is that of RFC 3550.
	jitterWeight = 16
	// flowWindow is how many frames a late one may be behind, and still be told from a copy.
	flowWindow = 64
	// maxTalks bounds the talks whose senders a roster remembers.
	maxTalks = 256
)

// A meter has the figures of what a peer sends.
type meter struct {
	mu                 sync.Mutex
	expected, received int
	jitter             time.Duration
	// signal is that of its last call.
	signal bridge.SignalMeter
}

func (m *meter) read(into *lmr.Peer) {
	m.mu.Lock()
	defer m.mu.Unlock()
	into.Frames, into.Lost = m.expected, max(m.expected-m.received, 0)
	into.Jitter, into.Signal = m.jitter, m.signal.Signal()
}

// A Flow measures one call as it arrives from a peer. The zero Flow has had no frame. With a nil peer its methods
// do nothing.
type Flow struct {
	hasBegun bool
	// end is one past the newest frame, and bit i of seen is the frame i+1 before that.
	end  bridge.FrameNumber
	seen uint64
	// timed is the last frame whose arrival was timed.
	timed   bridge.FrameNumber
	timedAt time.Time
}

// Take notes the arrival of count frames. A sender may send beat frames at once without that being jitter.
func (f *Flow) Take(p *Peer, first, count, beat bridge.FrameNumber, now time.Time) {
	if p == nil {
		return
	}
	m := &p.meter
	m.mu.Lock()
	defer m.mu.Unlock()
	if !f.hasBegun {
		f.hasBegun, f.end, m.signal = true, first, bridge.SignalMeter{}
	}
	if ahead := first + count - f.end; ahead > 0 {
		m.expected += int(ahead)
		f.end, f.seen = first+count, f.seen<<ahead
	}
	if behind := f.end - first - count; behind+count <= flowWindow {
		frames := (uint64(1)<<count - 1) << behind
		m.received += bits.OnesCount64(frames &^ f.seen)
		f.seen |= frames
	}
	if m.expected > recentFrames {
		m.expected, m.received = m.expected/2, m.expected/2-(m.expected-m.received)/2
	}
	if first%beat != 0 {
		return
	}
	if !f.timedAt.IsZero() {
		drift := now.Sub(f.timedAt) - time.Duration(first-f.timed)*codec.FrameDuration
		m.jitter += (drift.Abs() - m.jitter) / jitterWeight
	}
	f.timed, f.timedAt = first, now
}

// Rate notes how well frames of the peer's present call came over the air.
func (p *Peer) Rate(qualities ...bridge.Quality) {
	if p == nil {
		return
	}
	p.meter.mu.Lock()
	defer p.meter.mu.Unlock()
	for _, q := range qualities {
		p.meter.signal.Add(q)
	}
}

// A talk is where one came from.
type talk struct {
	sender uint64
	id     uint32
	from   netip.AddrPort
}

// NoteTalk remembers where a talk that is about to start comes from, for Origin. A nil roster does nothing.
func (r *Roster) NoteTalk(sender uint64, id uint32, from netip.AddrPort) {
	if r == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.talks = slices.DeleteFunc(r.talks, func(t talk) bool { return t.sender == sender })
	if len(r.talks) == maxTalks {
		r.talks = slices.Delete(r.talks, 0, 1)
	}
	r.talks = append(r.talks, talk{sender, id, from})
}

func (r *Roster) Origin(sender uint64) (id uint32, from netip.AddrPort) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if i := slices.IndexFunc(r.talks, func(t talk) bool { return t.sender == sender }); i >= 0 {
		return r.talks[i].id, r.talks[i].from
	}
	return 0, netip.AddrPort{}
}
