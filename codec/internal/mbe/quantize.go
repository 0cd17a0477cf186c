package mbe

import "sort"

// Predictor guesses the shape of a frame's log magnitudes from those of the frame before. The zero value is the
// start of a call.
type Predictor struct {
	count int
	log   [1 + MaxHarmonics + 1]float64 // with one value below the first harmonic and one above the last
}

// Remember takes the log magnitudes of a frame, and the value that stands below its first harmonic.
func (p *Predictor) Remember(log []float64, below float64) {
	p.count = len(log)
	p.log[0] = below
	copy(p.log[1:], log)
	p.log[p.count+1] = p.log[p.count]
}

// Predict fills dst with the remembered shape, stretched to its length, less its mean, times strength.
func (p *Predictor) Predict(dst []float64, strength float64) {
	stretch := float64(p.count) / float64(len(dst))
	var sum float64
	for i := range dst {
		dst[i] = interpolate(p.log[:], float64(i+1)*stretch)
		sum += dst[i]
	}
	mean := sum / float64(len(dst))
	for i := range dst {
		dst[i] = strength * (dst[i] - mean)
	}
}

func interpolate(values []float64, position float64) float64 {
	i := int(position)
	return values[i] + (position-float64(i))*(values[i+1]-values[i])
}

// Nearest returns the index of the entry of a rising table that is closest to value.
func Nearest(table []float64, value float64) int {
	return sort.Search(len(table)-1, func(i int) bool { return table[i]+table[i+1] > 2*value })
}

// Target is what a writer tries to describe: a frame moved onto a pitch that its format has.
type Target struct {
	Speech
	PitchIndex int
	Power      Harmonics // A²
	Weight     Harmonics // how much an error in each log magnitude matters; they sum to 1
}

// Aim sets the target to a frame of speech or a tone. pitches lists what the format has, highest first.
func (t *Target) Aim(frame *Frame, pitches []Pitch) {
	if frame.Kind == KindTone {
		t.PitchIndex = frame.Tone.imitate(&t.Speech, pitches)
	} else {
		t.PitchIndex = sort.Search(len(pitches)-1, func(i int) bool {
			return pitches[i].Omega*pitches[i+1].Omega < frame.Speech.Omega*frame.Speech.Omega
		})
		t.resample(&frame.Speech, pitches[t.PitchIndex])
	}
	// Errors are heard most in strong harmonics, and at low frequencies, where the ear's bands are narrow.
	const knee, loudnessExponent = 500 * RadiansPerHz, 0.4
	var sum float64
	for i, log := range t.Log[:t.Count] {
		t.Power[i] = Exp2(2 * log)
		t.Weight[i] = Exp2(log*loudnessExponent) / (float64(i+1)*t.Omega + knee)
		sum += t.Weight[i]
	}
	for i := range t.Count {
		t.Weight[i] *= 1 / sum
	}
}

// resample reads the spectral envelope of src at the harmonics of another pitch, keeping the power per hertz.
func (s *Speech) resample(src *Speech, pitch Pitch) {
	s.Pitch, s.Voiced = pitch, 0
	ratio := pitch.Omega / src.Omega
	offset := Log2(ratio) / 2
	last := src.Count - 1
	for i := range pitch.Count {
		position := max(0, float64(i+1)*ratio-1)
		log, nearest := src.Log[last], last
		if position < float64(last) {
			log, nearest = interpolate(src.Log[:], position), int(position+0.5)
		}
		s.Log[i] = log + offset
		s.Voiced |= src.Voiced >> uint(nearest) & 1 << uint(i)
	}
	// The formats end near 3.7 kHz. The last harmonic takes the power above that, which is much of an "s".
	top := Exp2(2 * s.Log[pitch.Count-1])
	for i := int(float64(pitch.Count)*ratio + 0.5); i <= last; i++ {
		top += Exp2(2 * src.Log[i])
	}
	s.Log[pitch.Count-1] = Log2(top) / 2
}

// Offset returns what to add to log amplitudes that have about the target's shape to give them its loudness.
// miss is the target's log amplitudes less those.
func (t *Target) Offset(miss []float64) float64 {
	var mean, want, have, largest, second float64
	for i, m := range miss {
		if p := t.Power[i]; p > second {
			largest, second = max(largest, p), min(largest, p)
		}
		mean += t.Weight[i] * m
		want += t.Power[i]
		have += t.Power[i] * Exp2(-2*m)
	}
	byPower := Log2(want/have) / 2
	if largest+second > 0.98*want {
		return byPower // a tone or a pair, whose other harmonics the format cannot make as quiet as they are
	}
	// The mean alone leaves speech too quiet, as quantising flattens its peaks; the power alone follows one peak.
	return 0.75*mean + 0.25*byPower
}
