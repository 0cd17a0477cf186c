package mbe

import "github.com/roipd/roipd/codec/internal/pcm"

// Lookahead is how many samples the analyzer needs beyond a frame's centre. Synthesis adds nothing, so it is also
// the delay from encoder to decoder.
const Lookahead = hop

const (
	faintest    = 0.001 // the least amplitude: keeps logarithms finite
	silentPower = 0.1   // below this a frame would round to zeros
	// Noise has no pitch. A low and constant one describes its spectrum finely, and suits the predictor.
	noisePeriod = 90
)

// span holds the samples around a frame's centre, which has the index Lookahead.
type span = [2*Lookahead + 1]float64

// Analyzer finds the frames in the sound of one call. The zero value is ready.
type Analyzer struct {
	lastInput float64
	signal    span
	pitch     pitchTracker
	spectrum  spectrum
	voicing   voicingJudge
	tones     toneDetector
	frame     Frame
}

// Analyze takes the next samples and describes the sound at their start. The result is the analyzer's own, and is
// valid until the next call.
func (a *Analyzer) Analyze(in *pcm.Frame) *Frame {
	a.take(in)
	a.pitch.take(&a.signal)
	if sumOfSquares(a.signal[:]) < silentPower*float64(len(a.signal)) {
		a.frame.Kind = KindMute
		return &a.frame
	}
	a.spectrum.measure(&a.signal)
	period, aperiodicity := a.pitch.estimate()
	if a.tones.detect(&a.frame.Tone, &a.spectrum) {
		a.frame.Kind = KindTone
		return &a.frame
	}
	a.frame.Kind = KindSpeech
	speech := &a.frame.Speech
	speech.Pitch = a.spectrum.refine(period)
	speech.Voiced = a.voicing.judge(&a.spectrum, speech.Pitch, aperiodicity)
	if speech.Voiced == 0 {
		speech.Pitch = pitchOf(noisePeriod)
	}
	a.spectrum.amplitudes(speech)
	return &a.frame
}

// take moves the span on by a frame, removing DC.
func (a *Analyzer) take(in *pcm.Frame) {
	// The offset keeps the filter from decaying into denormal numbers, which are slow, during digital silence.
	const pole, offset = 0.99, 1e-9
	kept := copy(a.signal[:], a.signal[hop:])
	lastInput, lastOutput := a.lastInput, a.signal[kept-1]
	for n, sample := range in {
		x := float64(sample)
		lastInput, lastOutput = x, x-lastInput+offset+pole*lastOutput
		a.signal[kept+n] = lastOutput
	}
	a.lastInput = lastInput
}
