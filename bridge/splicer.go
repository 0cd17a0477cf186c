package bridge

import (
	"math"

	"github.com/roipd/roipd/codec"
)

// A splice is of so many samples, among which is a whole number of periods of any voice or tone above 50 Hz.
const (
	shortestSplice = 60
	longestSplice  = codec.FrameSamples
)

// A splicer leaves out or repeats a few periods of a waveform, by fading over one frame to where it looks most alike.
// All other samples pass unchanged.
type splicer struct {
	format codec.Format
	// samples has the frame that was played last, and then those that wait, up to end.
	samples [4 * codec.FrameSamples]int16
	end     int
	frame   codec.Samples
	out     [2 * codec.FrameSamples]byte
}

const splicerStart = codec.FrameSamples

func newSplicer(format codec.Format, played []byte) *splicer {
	s := &splicer{format: format}
	s.put(played)
	return s
}

// held is the number of samples that wait.
func (s *splicer) held() int { return s.end - splicerStart }

// frames is how many frames they need.
func (s *splicer) frames() FrameNumber {
	return FrameNumber((s.held() + codec.FrameSamples - 1) / codec.FrameSamples)
}

// put needs fewer than two frames to be held.
func (s *splicer) put(frame []byte) {
	codec.Expand(&s.frame, s.format, frame)
	s.end += copy(s.samples[s.end:], s.frame[:])
}

// get returns the next frame, filled with silence if less is held.
func (s *splicer) get() []byte {
	clear(s.samples[s.end:])
	copy(s.frame[:], s.samples[splicerStart:])
	copy(s.samples[:], s.samples[splicerStart:])
	s.end = max(s.end-codec.FrameSamples, splicerStart)
	return codec.Compress(s.out[:0], s.format, &s.frame)
}

// splice jumps forward (+1), for which two frames must be held, or back (-1), for which one must. It returns by how many
// samples, with that sign.
func (s *splicer) splice(direction int) (jump int) {
	next, least := s.samples[splicerStart:][:codec.FrameSamples], int64(math.MaxInt64)
	for length := longestSplice; length >= shortestSplice; length-- {
		var distance int64
		for i, other := range s.samples[splicerStart+direction*length:][:len(next)] {
			difference := int64(other) - int64(next[i])
			distance += difference * difference
		}
		if distance < least {
			least, jump = distance, direction*length
		}
	}
	for i, other := range s.samples[splicerStart+jump:][:len(next)] {
		s.frame[i] = int16((int(next[i])*(len(next)-i) + int(other)*i) / len(next))
	}
	const rest = splicerStart + codec.FrameSamples
	s.end = rest + copy(s.samples[rest:], s.samples[rest+jump:s.end])
	copy(next, s.frame[:])
	return jump
}
