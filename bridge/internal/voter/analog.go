package voter

import (
	"cmp"
	"math"

	"github.com/roipd/roipd/codec"
)

const (
	// A line takes over when it has been less noisy by smallLead dB for leadFrames in a row, or by largeLead at once.
	smallLead  = 1
	leadFrames = 4
	largeLead  = 2.2
	// A line that was noisier by fadeDepth dB for fadeFrames in a row is taken to be fading for fadeMemory frames. A
	// lead over it, or its own, will not last, so fadingLead is enough at once.
	fadeDepth  = 4
	fadeFrames = 4
	fadeMemory = 75
	fadingLead = 0.3
	// minReadings of a line's gain are needed before its noise can be compared.
	minReadings = 2
	// A line without speech is mute if it is muteMargin dB under one with speech.
	muteMargin = 12
	// fadeSamples is the length of a change of line: 8 ms.
	fadeSamples = 64
)

// Analog votes between the lines of one call. The zero value is ready.
type Analog struct {
	inUse      *Line
	correlator correlator
}

// Vote makes the call's frame n, and returns the line that it is from, or nil if none has it. Frames are voted in order.
func (a *Analog) Vote(n int64, lines []*Line, out *codec.Samples) *Line {
	start := n * codec.FrameSamples
	for _, l := range lines {
		l.measure(start)
	}
	a.match(n, lines)
	noteSpeechless(lines)

	old, chosen := a.inUse, a.choose(lines)
	if chosen == nil {
		return nil
	}
	if chosen != old {
		a.use(chosen, lines)
	}
	factor, oldFactor := chosen.factor(), float32(0)
	fades := chosen != old && old != nil && old.state == whole
	if fades {
		oldFactor = old.factor()
	}
	for i, v := range chosen.frame {
		v *= factor
		if fades && i < fadeSamples {
			share := float32(i+1) / (fadeSamples + 1)
			v = share*v + (1-share)*oldFactor*old.frame[i]
		}
		out[i] = int16(min(max(v, math.MinInt16), math.MaxInt16))
	}
	return chosen
}

// match keeps the lines in step and level with the one in use. It searches for one shift at most, which takes a millisecond.
func (a *Analog) match(n int64, lines []*Line) {
	reference := a.inUse
	if reference == nil || reference.state != whole {
		return
	}
	var due *Line
	for _, l := range lines {
		if l == reference {
			continue
		}
		if l.isAligned && l.hasSpeech() && reference.hasSpeech() {
			l.matchLevel(reference)
		}
		if l.isDue(reference, n) && (due == nil || cmp.Or(cmp.Compare(l.searchedAt, due.searchedAt), cmp.Compare(l.Order, due.Order)) < 0) {
			due = l
		}
	}
	if due != nil && a.correlator.align(due, reference, n) {
		due.speech >>= 1
		due.measure(n * codec.FrameSamples)
	}
}

// noteSpeechless marks the lines that have no speech while another has. A cut line is not a quiet signal.
func noteSpeechless(lines []*Line) {
	var loudest *Line
	for _, l := range lines {
		if l.hasSpeech() && l.failures < 2 && (loudest == nil || l.level() > loudest.level()) {
			loudest = l
		}
	}
	for _, l := range lines {
		if loudest != nil && l.state == whole && !l.hasSpeech() {
			l.unspoken++
			l.isMute = l.isMute || l.level() < loudest.level()-muteMargin
		}
	}
}

func (a *Analog) choose(lines []*Line) (best *Line) {
	inUse := a.inUse
	isKept := false
	for _, l := range lines {
		isKept = isKept || l == inUse && l.state == whole
	}
	for _, l := range lines {
		if l.state != absent && (!isKept || l != inUse && l.challenges(inUse)) && (best == nil || l.ranksBefore(best)) {
			best = l
		}
	}
	if best == nil && isKept {
		return inUse
	}
	return best
}

// challenges reports whether the line should take the place of the one in use.
func (l *Line) challenges(inUse *Line) bool {
	lead := inUse.noise() - l.noise()
	isComparable := l.state == whole && l.isAligned && l.readings >= minReadings && !l.isMute
	if isComparable && lead >= smallLead {
		l.lead++
	} else {
		l.lead = 0
	}
	l.noteFade(isComparable && lead <= -fadeDepth)
	switch {
	case l.hasSpeech() && l.isAligned && inUse.isMute:
		return true
	case l.hasSpeech() && l.failures < 2 && inUse.recentSpeech() == 0 && (inUse.isMute || l.isSpeaking()):
		return true // with no speech in use, there is nothing to be in step with
	case inUse.sound.isTone && inUse.hasSpeech():
		return false // a change could spoil a page or a radio's ID
	}
	return isComparable && (lead >= largeLead || l.lead >= leadFrames || lead >= fadingLead && l.fading+inUse.fading > 0)
}

func (l *Line) noteFade(isFarNoisier bool) {
	l.faded++
	if !isFarNoisier {
		l.faded = 0
	}
	if l.faded >= fadeFrames {
		l.fading = fadeMemory
	}
}

func (l *Line) ranksBefore(other *Line) bool {
	return cmp.Or(
		cmp.Compare(other.state, l.state),
		trueFirst(!l.isMute, !other.isMute),
		trueFirst(l.isAligned, other.isAligned),
		cmp.Compare(l.noise(), other.noise()),
		cmp.Compare(l.Order, other.Order),
	) < 0
}

func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

// use changes the line. If the new one is not in step with the old, the others must be aligned afresh, with it.
func (a *Analog) use(chosen *Line, lines []*Line) {
	for _, l := range lines {
		l.lead = 0
		if !chosen.isAligned && l != chosen {
			l.isAligned, l.readings, l.failures = false, 0, 0
		}
	}
	chosen.isAligned, chosen.readings, chosen.failures = true, max(chosen.readings, minReadings), 0
	a.inUse = chosen
}
