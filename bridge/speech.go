package bridge

import "time"

// A frame is speech if it is aboveNoise dB over the talker's background, within these bounds: a tone is as
// steady as any noise, and must count.
const (
	aboveNoise     = 10
	quietestSpeech = -50
	loudestNoise   = -35
	// noiseRise is how fast the background is believed to grow, in dB a frame.
	noiseRise = 0.05
	// hangover frames after speech count as speech too.
	hangover = 15
)

// A speechGate tells speech from silence and background noise, by level.
type speechGate struct {
	noise float32 // zero until the first frame
	hang  uint8
}

// pass takes the level of the next frame. It returns zero for no speech, and 1 for the last frame of a hangover.
func (s *speechGate) pass(level float32) uint8 {
	s.noise = min(level, s.noise+noiseRise)
	if level > min(max(s.noise+aboveNoise, quietestSpeech), loudestNoise) {
		s.hang = hangover + 1
	} else if s.hang > 0 {
		s.hang--
	}
	return s.hang
}

// The longest time between two of a talker's packets is remembered up to maxGap, and fades by a 256th each frame.
const maxGap = 280 * time.Millisecond

func (h *history) noteGap(n FrameNumber) {
	if h.gap -= h.gap / 256; h.note(n-1) != nil {
		h.gap = max(h.gap, min(h.note(n).arrived.Sub(h.note(n-1).arrived), maxGap))
	}
}

// speech is what the gate said of a frame. A talk that cannot be measured is all speech.
func (h *history) speechAt(n FrameNumber) uint8 {
	switch held := h.note(n); {
	case held == nil:
		return 0
	case h.meter == nil:
		return hangover
	default:
		return held.speech
	}
}
