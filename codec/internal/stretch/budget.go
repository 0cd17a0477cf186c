// Package stretch plays speech in less time without changing its pitch.
package stretch

import "github.com/roipd/roipd/codec"

const (
	// A surplus of more than largeSurplus frames makes speech 24 % faster, and a smaller one 9 %. These are the
	// shares of speech that must be left out for that.
	largeSurplus = 20
	largeShare   = 1 - 1/1.24
	smallShare   = 1 - 1/1.09
	// Of a pause, the first pauseMargin samples stay, so that words do not run together, and a quarter of the rest.
	pauseMargin = 3 * codec.FrameSamples
	pauseShare  = 0.75

	// A pause is quieter than silenceLevel, or more than pauseDepth below the recent speech, whose level is
	// forgotten by peakDecay a second. All are in dB.
	silenceLevel = -50
	pauseDepth   = 30
	peakDecay    = 3.0
)

// A Budget says how many samples may be left out by now. Pauses and speech have separate accounts, so that what a
// pause earns is never taken out of a word.
type Budget struct {
	surplus       int // frames
	speech, pause float64
	quietFor      int     // samples
	peak          float64 // dB above codec.MinLevel
}

// Aim sets the number of frames that are still to be saved.
func (b *Budget) Aim(surplus int) { b.surplus = surplus }

// Active reports whether anything is to be saved.
func (b *Budget) Active() bool { return b.surplus > 0 }

// Earn accounts for samples of the input at a level in dB, whether they are played or not. Speech saves up to
// limit samples for a good moment.
func (b *Budget) Earn(samples int, level float64, limit int) {
	b.peak = max(b.peak-peakDecay*float64(samples)/codec.SampleRate, level-codec.MinLevel)
	if b.IsQuiet(level) {
		b.quietFor += samples
	} else {
		b.quietFor, b.pause = 0, 0
	}
	switch {
	case !b.Active():
		b.speech, b.pause = 0, 0
	case b.InPause():
		b.pause += pauseShare * float64(samples)
	case b.surplus > largeSurplus:
		b.speech = min(b.speech+largeShare*float64(samples), float64(limit))
	default:
		b.speech = min(b.speech+smallShare*float64(samples), float64(limit))
	}
}

// IsQuiet reports whether a level is that of a pause.
func (b *Budget) IsQuiet(level float64) bool {
	return level < max(silenceLevel, b.peak+codec.MinLevel-pauseDepth)
}

// InPause reports whether the input is far enough into a pause for it to be shortened.
func (b *Budget) InPause() bool { return b.quietFor > pauseMargin }

// Credit is how many samples may be left out here.
func (b *Budget) Credit() int { return int(*b.account()) }

// Spend accounts for samples that are left out here.
func (b *Budget) Spend(samples int) { *b.account() -= float64(samples) }

func (b *Budget) account() *float64 {
	if b.InPause() {
		return &b.pause
	}
	return &b.speech
}
