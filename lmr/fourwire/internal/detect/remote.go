package detect

import (
	"math"
	"slices"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
)

const (
	// The preamble is followed in blocks of 5 ms, so that muting it takes no speech.
	remoteBlock    = 40
	minGuardBlocks = 12
	minGuardShare  = 0.7
	// The hold tone is 30 dB under the guard tone, and counts as gone 8 dB under that.
	holdRange = 38
	// A block this far under the guard tone is not the guard tone.
	guardRange = 15
)

type remoteState uint8

const (
	awaitingGuard remoteState = iota
	inFunction
	holding
)

type toneRemote struct {
	hz, threshold  float64
	functionBlocks int
	window         dsp.Frame

	state      remoteState
	blocks     int // of the guard tone so far, or of the function tone to come
	guardLevel float64
}

// NewToneRemote returns a detector of a console's keying: a guard tone above the threshold, any function tone,
// and then the hold tone. It mutes the first two.
func NewToneRemote(guardHz, threshold float64, function time.Duration) Detector {
	r := &toneRemote{hz: guardHz, threshold: threshold, functionBlocks: dsp.Samples(function) / remoteBlock}
	for i := range r.window { // Hann, with a mean of one
		r.window[i] = float32(1 - math.Cos(2*math.Pi*(float64(i)+0.5)/codec.FrameSamples))
	}
	return r
}

func (r *toneRemote) Hear(frame *dsp.Frame) bool {
	wasHolding := r.state == holding
	for block := range slices.Chunk(frame[:], remoteBlock) {
		if r.isPreamble(block) {
			clear(block)
		}
	}
	if !wasHolding || r.state != holding {
		return false
	}
	var shaped dsp.Frame
	for i, s := range frame {
		shaped[i] = s * r.window[i]
	}
	if dsp.Decibels(dsp.TonePower(shaped[:], r.hz)) < r.guardLevel-holdRange {
		r.state, r.blocks = awaitingGuard, 0
	}
	return r.state == holding
}

func (r *toneRemote) isPreamble(block []float32) bool {
	tone := dsp.TonePower(block, r.hz)
	level := dsp.Decibels(tone)
	isGuard := level > r.threshold && tone > minGuardShare*dsp.Power(block)
	switch {
	case r.state == holding:
		// The console may key again before the hold tone is missed.
		if isGuard = isGuard && level > r.guardLevel-guardRange/2; !isGuard {
			r.blocks = 0
		} else if r.blocks++; r.blocks == minGuardBlocks {
			r.state = awaitingGuard
		}
		return isGuard
	case r.state == inFunction:
		if r.blocks--; r.blocks <= 0 {
			r.state = holding
		}
		return true
	case isGuard && (r.blocks == 0 || level > r.guardLevel-guardRange):
		if r.blocks++; r.blocks == 1 || level > r.guardLevel {
			r.guardLevel = level
		}
		return true
	case r.blocks >= minGuardBlocks:
		r.state, r.blocks = inFunction, r.functionBlocks
		return true
	}
	r.blocks = 0
	return false
}

// Lag covers the frame in which the function tone ended.
func (*toneRemote) Lag() int { return 1 }
