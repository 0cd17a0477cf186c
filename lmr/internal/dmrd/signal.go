package dmrd

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

// maxSignals bounds the stations whose last call is remembered.
const maxSignals = 8192

// Signal is that of the station's last call, so far. On a link that has only one, the station is zero.
func (l *Link) Signal(station dmrstream.Station) bridge.Signal {
	l.mu.Lock()
	defer l.mu.Unlock()
	if meter := l.signals[station]; meter != nil {
		return meter.Signal()
	}
	return bridge.Signal{}
}

func (s *stream) noteSignal(qualities *dmrstream.Qualities) {
	if s.signal == nil {
		if len(s.link.signals) >= maxSignals {
			clear(s.link.signals)
		}
		s.signal = &bridge.SignalMeter{}
		s.link.signals[s.Origin.Station] = s.signal
	}
	for _, q := range qualities {
		s.signal.Add(q)
	}
}

// put gives a burst to the talk, at once unless its frames differ in quality, and reports whether the talk is still on.
func (s *stream) put(first bridge.FrameNumber, frames *dmr.Frames, qualities *dmrstream.Qualities, now time.Time) bool {
	if q := qualities[0]; *qualities == (dmrstream.Qualities{q, q, q}) {
		return s.Talk.PutWithQuality(first, frames[:], q, now)
	}
	for i, q := range qualities {
		if !s.Talk.PutWithQuality(first+bridge.FrameNumber(i), frames[i*dmr.FrameSize:][:dmr.FrameSize], q, now) {
			return false
		}
	}
	return true
}
