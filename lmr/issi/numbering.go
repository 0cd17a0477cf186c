package issi

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

// A numbering numbers the frames of one spurt, so that the number of each, modulo 18, is its position. Timestamps mean
// something else on every system, so it goes by the positions and the sequence numbers.
type numbering struct {
	// newest is the first frame of the newest packet with voice, and zero before any. That had the sequence, and came at heard.
	newest   bridge.FrameNumber
	sequence uint16
	heard    time.Time
	// end is one past that packet's frames. hasGap means that frames were missing before it.
	end    bridge.FrameNumber
	hasGap bool
}

func (s *numbering) hasBegun() bool { return s.newest != 0 }

// isWhole reports whether the newest packet followed on from the one before.
func (s *numbering) isWhole() bool { return !s.hasGap }

// place returns the number of a packet's first frame. For a packet with none it returns the next.
func (s *numbering) place(p *packet, now time.Time) bridge.FrameNumber {
	if p.frames == 0 {
		return s.end
	}
	position := p.voice[0].position()
	n := nextAt(firstSuperframe, position)
	if s.hasBegun() {
		steps := bridge.FrameNumber(int16(p.sequence - s.sequence))
		ahead, elapsed := steps*bridge.FrameNumber(p.frames), bridge.FrameNumber(now.Sub(s.heard)/codec.FrameDuration)
		if ahead > elapsed+heldFrames || ahead < -heldFrames {
			steps, ahead = 1, elapsed // the sequence has jumped
		}
		n = nextAt(max(s.newest+ahead-p25ldu.Frames, 0), position)
		if steps > 0 && n <= s.newest {
			n += p25ldu.Superframe
		}
		if n <= s.newest {
			return n
		}
		s.hasGap = n > s.end
	}
	s.newest, s.sequence, s.heard, s.end = n, p.sequence, now, n+bridge.FrameNumber(p.frames)
	return n
}

// nextAt returns the first number from n on that has the position.
func nextAt(n bridge.FrameNumber, p p25ldu.Position) bridge.FrameNumber {
	return n + bridge.FrameNumber((p+p25ldu.Superframe-p25ldu.PositionAt(n))%p25ldu.Superframe)
}
