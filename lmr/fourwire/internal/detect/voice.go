package detect

import (
	"math"
	"math/bits"
	"slices"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
)

// Speech has a pitch, which hiss has not, and keeps changing, which hum and tones do not. So a frame is evidence
// of speech when it resembles the sound one pitch period before it much more than the sound 60 to 80 ms before.
// Lengths are in samples at 4 kHz.
const (
	voiceStep          = codec.FrameSamples / 2
	voiceWindow        = 2 * voiceStep
	minPitch, maxPitch = 10, 60
	minPast, maxPast   = 240, 320
	voiceBandTop       = 1400 // Hz

	minPeriodicity = 0.6
	maxSteadiness  = 0.7 // likeness to the past, as a share of the periodicity
	// A sound that has just begun is unlike its past too, so each part of the past must have this share of its power.
	minPastPower = 0.05
)

// Counts of frames.
const (
	evidenceNeeded, evidenceSpan = 2, 15
	// After evidence, any sound that stands out from the background counts as speech for this long.
	benefitOfDoubt = 50
	// The background is the quietest of so many frames, and a sound stands out by standOut dB.
	backgroundSpan = 75
	standOut       = 6
	// A quiet stretch this long separates an utterance from what came before it.
	pause = 10
)

type voice struct {
	threshold float64
	band      dsp.Filter
	history   [maxPast + voiceWindow]float32
	levels    [backgroundSpan]float64
	next      int

	evidence     uint32 // a bit for each frame, the newest lowest
	trusted      int    // frames left of the benefit of the doubt
	onset, quiet int    // frames since the utterance began, and since it last stood out
}

// NewVoice returns a detector of speech that is above the threshold, in dBFS.
func NewVoice(threshold float64) Detector {
	return &voice{
		threshold: threshold, band: append(dsp.HighPass(dsp.VoiceEdge), dsp.LowPass(voiceBandTop)...), quiet: pause,
	}
}

func (v *voice) Hear(frame *dsp.Frame) bool {
	band := *frame
	v.band.Apply(band[:])
	newest := v.history[copy(v.history[:], v.history[voiceStep:]):]
	for i := range newest {
		newest[i] = band[2*i]
	}
	level := dsp.Level(v.history[maxPast:])
	v.levels[v.next], v.next = level, (v.next+1)%backgroundSpan
	standsOut := level > slices.Min(v.levels[:])+standOut
	v.followOnset(standsOut)

	audible := standsOut && level > v.threshold
	v.evidence = v.evidence << 1 & (1<<evidenceSpan - 1)
	v.trusted = max(v.trusted-1, 0)
	if audible && v.isEvidence() {
		if v.evidence |= 1; v.trusted > 0 || bits.OnesCount32(v.evidence) >= evidenceNeeded {
			v.trusted = benefitOfDoubt
		}
	}
	return audible && v.trusted > 0
}

func (v *voice) followOnset(standsOut bool) {
	if v.onset = min(v.onset+1, MaxLag); v.quiet == pause {
		v.onset = 2 // the window, and a consonant that is outside the band
	}
	if v.quiet = min(v.quiet+1, pause); standsOut {
		v.quiet = 0
	}
}

func (v *voice) Lag() int { return v.onset }

func (v *voice) isEvidence() bool {
	power := dsp.Power(v.history[maxPast:])
	for part := range slices.Chunk(v.history[maxPast-minPast:maxPast], voiceStep) {
		if dsp.Power(part) < minPastPower*power {
			return false
		}
	}
	periodicity := v.likeness(minPitch, maxPitch)
	return periodicity > minPeriodicity && v.likeness(minPast, maxPast) < maxSteadiness*periodicity
}

// likeness is the best correlation of the newest window with an earlier one.
func (v *voice) likeness(minLag, maxLag int) float64 {
	now := v.history[maxPast:]
	first := v.history[maxPast-maxLag:][:voiceWindow]
	energy, best := float64(dsp.Dot(first, first)), 0.0
	for start := maxPast - maxLag; start <= maxPast-minLag; start++ {
		if product := float64(dsp.Dot(now, v.history[start:])); product > 0 && energy > 0 {
			best = max(best, product*product/energy)
		}
		leaving, coming := float64(v.history[start]), float64(v.history[start+voiceWindow])
		energy += coming*coming - leaving*leaving
	}
	return math.Sqrt(best / float64(dsp.Dot(now, now)))
}
