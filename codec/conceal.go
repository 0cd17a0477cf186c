package codec

// concealedFrames is how long a gap is bridged before it has faded to silence.
const concealedFrames = 3

// Pitch periods that concealment looks for, in samples: 400 Hz down to 67 Hz.
const (
	minPeriod = 20
	maxPeriod = 120
)

// Frames that tell a radio's decoder to repeat and then mute, without disturbing its predictor.
var (
	ambeErasure = []byte{0xAC, 0xAA, 0x40, 0x20, 0x00, 0x44, 0x40, 0x80, 0x80}
	imbeErasure = []byte{0xFC, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0}
)

// Conceal appends a stand-in for a missing frame to dst. last is the newest frame before the gap, or nil, and
// missed counts the frames of this gap that were concealed already.
func Conceal(dst []byte, format Format, last []byte, missed int) []byte {
	switch {
	case format == Opus:
		return dst
	case last == nil || missed >= concealedFrames:
		return append(dst, format.Silence()...)
	case format == AMBE:
		return append(dst, ambeErasure...)
	case format == IMBE:
		return append(dst, imbeErasure...)
	}
	var heard, out Samples
	Expand(&heard, format, last)
	period := pitchPeriod(&heard)
	const fade = concealedFrames * FrameSamples
	for i := range out {
		n := missed*FrameSamples + i
		out[i] = int16(int(heard[FrameSamples-period+n%period]) * (fade - n) / fade)
	}
	return Compress(dst, format, &out)
}

// pitchPeriod finds the lag at which the end of the frame best repeats what came before it.
func pitchPeriod(s *Samples) int {
	best, bestScore := maxPeriod, 0.0
	for lag := minPeriod; lag <= maxPeriod; lag++ {
		var product, energy float64
		for i := maxPeriod; i < FrameSamples; i++ {
			earlier := float64(s[i-lag])
			product += float64(s[i]) * earlier
			energy += earlier * earlier
		}
		if product > 0 && product*product > bestScore*energy {
			best, bestScore = lag, product*product/energy
		}
	}
	return best
}
