package fourwire

import (
	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
	"github.com/roipd/roipd/lmr/fourwire/internal/mdc"
	"github.com/roipd/roipd/lmr/fourwire/internal/morse"
)

const (
	testToneHz, testToneLevel = 1004, -10
	// The function and hold tones are so many dB under the guard tone.
	functionDrop, holdDrop = 10, 30
	// Widths of notches in Hz.
	guardNotch, ctcssNotch = 50, 10
	// ceiling leaves room for the overshoot of resampling.
	ceiling = 0.9
)

// An exciter makes the sound of a transmission: speech or signalling, and the tones that go under it.
type exciter struct {
	options *Options
	gain    *gain
	filter  dsp.Filter
	agc     dsp.AGC
	limiter dsp.Limiter

	burst      []float32
	played     int // of burst
	loaded     bool
	id         *morse.Sender
	identified bool

	function                Hertz
	holds                   bool
	sinceKey                int // samples, up to the end of the preamble
	remote, ctcss, testTone dsp.Oscillator
}

func newExciter(o *Options, gain *gain) *exciter {
	e := &exciter{options: o, gain: gain, burst: make([]float32, 0, mdc.BurstSamples)}
	var tones float64
	if o.Transmit.CTCSS != 0 {
		e.filter, tones = dsp.HighPass(dsp.VoiceEdge), o.Transmit.CTCSSLevel.amplitude()
	}
	if o.PTT.Type == Tone {
		e.filter = append(e.filter, dsp.Notch(float64(o.ToneRemote.Guard), guardNotch)...)
		tones += (o.ToneRemote.Level - holdDrop).amplitude()
	}
	e.limiter.Ceiling = float32(ceiling - tones)
	if id := &o.StationID; id.Text != "" {
		e.id, _ = morse.New(id.Text, id.WPM, float64(id.Tone), id.Level.amplitude()) // Validate has tried it
	}
	return e
}

func (l Level) amplitude() float64 { return dsp.Amplitude(float64(l)) }

// begin starts a transmission, or without a hold tone only selects a function.
func (e *exciter) begin(function Hertz, holds bool) {
	e.function, e.holds, e.sinceKey, e.identified = function, holds, 0, false
	e.filter.Reset()
	if e.id != nil {
		e.id.Rewind()
	}
}

func (e *exciter) speak(frame *dsp.Frame) {
	if e.filter.Apply(frame[:]); e.options.Transmit.AGC {
		e.agc.Apply(frame)
	}
	dsp.Scale(frame[:], e.gain.factor())
	e.limiter.Apply(frame[:])
}

func (e *exciter) playTestTone(frame *dsp.Frame) {
	e.testTone.Add(frame[:], testToneHz, dsp.Amplitude(testToneLevel)*float64(e.gain.factor()))
	e.limiter.Apply(frame[:])
}

func (e *exciter) playID(frame *dsp.Frame) { e.identified = !e.id.Fill(frame) }

func (e *exciter) loadBurst(packet mdc.Packet) {
	e.burst, e.played, e.loaded = mdc.Append(e.burst[:0], packet, e.options.MDC.Level.amplitude()), 0, true
}

func (e *exciter) dropBurst()     { e.burst, e.played, e.loaded = e.burst[:0], 0, false }
func (e *exciter) hasBurst() bool { return e.played < len(e.burst) }

func (e *exciter) playBurst(frame *dsp.Frame) { e.played += copy(frame[:], e.burst[e.played:]) }

// addTones adds the tone remote's sequence, and after its preamble CTCSS.
func (e *exciter) addTones(frame *dsp.Frame, reversed bool) {
	rest := frame[:]
	if remote := &e.options.ToneRemote; e.options.PTT.Type == Tone {
		rest = e.addUntil(rest, dsp.Samples(remote.GuardTime), remote.Guard, remote.Level)
		rest = e.addUntil(rest, dsp.Samples(e.options.preamble()), e.function, remote.Level-functionDrop)
		if e.holds {
			e.remote.Add(rest, float64(remote.Guard), (remote.Level - holdDrop).amplitude())
		}
	}
	if t := &e.options.Transmit; t.CTCSS != 0 && e.holds {
		amplitude := t.CTCSSLevel.amplitude()
		if reversed {
			amplitude = -amplitude
		}
		e.ctcss.Add(rest, float64(t.CTCSS), amplitude)
	}
}

// addUntil plays a tone until end samples after keying, and returns what is left of the samples.
func (e *exciter) addUntil(samples []float32, end int, tone Hertz, level Level) []float32 {
	n := min(len(samples), end-e.sinceKey)
	if n <= 0 {
		return samples
	}
	e.remote.Add(samples[:n], float64(tone), level.amplitude())
	e.sinceKey += n
	return samples[n:]
}
