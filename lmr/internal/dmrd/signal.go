package dmrd

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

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
