package voter

import (
	"math"
	"math/bits"

	"github.com/roipd/roipd/codec"
)

const (
	// Speech is periodic, and speechMargin dB over its line's floor. That starts at startFloor, and rises by floorRise
	// a frame, so that a hum becomes part of it.
	speechMargin = 8
	startFloor   = -50
	lowestFloor  = -70
	floorRise    = 0.1
	// A line is silent when others have had so many frames of speech since its own last one.
	silentAfter = 25
	// A line is another talker's when so many searches have failed, although it had speech.
	strangerAfter = 6
	// maxGain is the most, in dB, by which levels are matched.
	maxGain = 12
	// gainMemory is about how many frames of speech a line's gain is taken from.
	gainMemory = 20
)

// Audio is what an analog receiver has heard.
type Audio interface {
	// Frame fills dst with frame n, and reports whether there is one.
	Frame(n int64, dst *codec.Samples) bool
}

// A Line is one analog receiver in a call.
type Line struct {
	Audio Audio
	// Shift is added to the numbers of its samples to give the call's. The caller guesses it, and the vote corrects it.
	Shift int64
	// Order settles a tie: the lowest wins.
	Order uint64

	samples codec.Samples
	frame   frame // at the present vote
	sound   sound
	state   presence
	floor   float32
	// speech has a bit for each recent vote in which it had speech. The newest is the lowest.
	speech uint32
	// unspoken counts the frames of speech that others have had since its own last one.
	unspoken int
	// isMute means that it has been far quieter than such a frame.
	isMute bool
	// lead counts the votes in a row in which it was less noisy than the line in use.
	lead int
	// faded counts those in which it was far noisier, and fading the frames left for which it is taken to be fading.
	faded, fading int

	match
}

// match is how a line relates to the call.
type match struct {
	isAligned, isInverted bool
	// gain, in dB, is the mean of so many readings.
	gain     float32
	readings int
	// searchedAt is the frame of the last search for its shift, and failures counts those in a row that found none.
	searchedAt int64
	failures   int
}

// presence is how much of a frame a line has.
type presence uint8

const (
	absent presence = iota
	partial
	whole
)

// IsSilent reports whether the line has stayed without speech while others had it.
func (l *Line) IsSilent() bool { return l.unspoken >= silentAfter }

// IsStranger reports whether the line has speech that is not the call's.
func (l *Line) IsStranger() bool { return l.failures >= strangerAfter }

// Speaks measures the line's own frame n outside any vote, and reports whether speech is under way. A silent
// line stays so until it is.
func (l *Line) Speaks(n int64) bool {
	unspoken := l.unspoken
	l.measure(n*codec.FrameSamples + l.Shift)
	if !l.isSpeaking() {
		l.unspoken = unspoken
	}
	return l.isSpeaking()
}

func (l *Line) hasSpeech() bool { return l.speech&1 != 0 }

func (l *Line) isSpeaking() bool { return l.speech&0b111 == 0b111 }

func (l *Line) recentSpeech() int { return bits.OnesCount32(l.speech & (1<<windowFrames - 1)) }

// read fills dst from the call's sample start on. What the line lacks is zero.
func (l *Line) read(dst []float32, start int64) presence {
	found, lacking := false, false
	for at := start - l.Shift; len(dst) > 0; {
		skip := (at%codec.FrameSamples + codec.FrameSamples) % codec.FrameSamples
		part := dst[:min(codec.FrameSamples-int(skip), len(dst))]
		if l.Audio.Frame((at-skip)/codec.FrameSamples, &l.samples) {
			found = true
			for i := range part {
				part[i] = float32(l.samples[int(skip)+i])
			}
		} else {
			lacking = true
			clear(part)
		}
		dst, at = dst[len(part):], at+int64(len(part))
	}
	switch {
	case !found:
		return absent
	case lacking:
		return partial
	}
	return whole
}

func (l *Line) measure(start int64) {
	l.speech <<= 1
	l.fading = max(l.fading-1, 0)
	l.state = l.read(l.frame[:], start)
	if l.state != whole {
		return
	}
	centred := l.frame
	l.sound = describe(&centred)
	if l.floor == 0 {
		l.floor = startFloor
	}
	l.floor = max(min(l.floor+floorRise, l.sound.level), lowestFloor)
	if l.sound.level >= l.floor+speechMargin && isPeriodic(&centred) {
		l.speech |= 1
		l.unspoken, l.isMute = 0, false
	}
}

func (l *Line) level() float32 { return l.sound.level + l.gain }

func (l *Line) noise() float32 { return l.sound.noise + l.gain }

// matchLevel goes by the band in which speech is strongest, since noise matters least there.
func (l *Line) matchLevel(reference *Line) {
	band := reference.sound.strongestBand()
	reading := reference.sound.bands[band] + reference.gain - l.sound.bands[band]
	l.readings = min(l.readings+1, gainMemory)
	l.gain += (min(max(reading, -maxGain), maxGain) - l.gain) / float32(l.readings)
}

// factor is what its samples are multiplied by.
func (l *Line) factor() float32 {
	factor := float32(math.Pow(10, float64(l.gain)/20))
	if l.isInverted {
		return -factor
	}
	return factor
}
