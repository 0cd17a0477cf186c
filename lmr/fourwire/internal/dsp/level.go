package dsp

// Scale multiplies the samples by factor.
func Scale(samples []float32, factor float32) {
	for i := range samples {
		samples[i] *= factor
	}
}

// A Limiter keeps peaks under Ceiling by turning the gain down at once, and up again over about 60 ms.
type Limiter struct {
	Ceiling float32
	peak    float32
}

// Apply limits the samples in place.
func (l *Limiter) Apply(samples []float32) {
	const release = 0.998
	for i, s := range samples {
		if l.peak > l.Ceiling {
			l.peak *= release
		}
		if s > l.peak || -s > l.peak {
			l.peak = max(s, -s)
		}
		if l.peak > l.Ceiling {
			samples[i] = s * l.Ceiling / l.peak
		}
	}
}

// Automatic gain brings the louder syllables of speech to agcTarget. Rates are in dB a frame.
const (
	agcTarget = -14
	agcRange  = 12
	agcGate   = -45 // quieter frames are pauses, and leave the gain alone
	agcFall   = 1.0
	agcRise   = 0.1
)

// An AGC evens out loud and quiet talkers. The zero AGC starts at unity gain.
type AGC struct{ gain float64 }

// Apply adjusts a frame in place.
func (a *AGC) Apply(frame *Frame) {
	from := Amplitude(a.gain)
	if level := Level(frame[:]); level > agcGate {
		change := min(max(agcTarget-level-a.gain, -agcFall), agcRise)
		a.gain = min(max(a.gain+change, -agcRange), agcRange)
	}
	slope := (Amplitude(a.gain) - from) / float64(len(frame))
	for i := range frame {
		frame[i] *= float32(from + slope*float64(i))
	}
}
