package fourwire

import (
	"math"

	"github.com/roipd/roipd/lmr/fourwire/internal/detect"
	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
)

// handoverFrames is longer than any detector takes to find a signal that is already there.
const handoverFrames = 50

// A handover keeps a call open by the detector that a reload has replaced, until the new one has had time to listen.
type handover struct {
	old  detect.Detector
	left int // frames
}

func (h *handover) begin(old detect.Detector, next Method) {
	if h.left == 0 {
		h.old = old
	}
	h.left = handoverFrames
	if next == Tone {
		h.left = math.MaxInt // it opens only on the preamble, which is past
	}
}

func (h *handover) hear(frame *dsp.Frame) (signal bool) {
	if h.left == 0 {
		return false
	}
	h.left--
	return h.old.Hear(frame)
}
