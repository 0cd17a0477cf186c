package stretch

import (
	"math"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/internal/kernel"
)

// Sizes in samples.
const (
	// A cut is one or more pitch periods, from 400 Hz down to 57 Hz.
	minCut = 20
	maxCut = 140
	// overlap is the length over which the two sides of a cut are compared, and cross-faded.
	overlap = 96
	// step is how far the input moves on between tries.
	step = 32
	// Speech waits for a place where the two sides are this alike, until it has saved up patientCredit.
	goodMatch     = 0.85
	patientCredit = maxCut + 60
	maxCredit     = patientCredit + 40

	capacity = 4 * codec.FrameSamples
)

// A Splicer shortens samples by waveform-similarity overlap-add: it cuts out whole pitch periods, where the wave
// after the cut is most like the wave before it. Between cuts the samples are untouched.
type Splicer struct {
	Budget
	in, out   []int16
	inBuffer  [capacity]int16
	outBuffer [capacity]int16
	flushing  bool
}

// Put takes a frame. Call it only when Get has returned false.
func (s *Splicer) Put(frame *codec.Samples) {
	kept := copy(s.inBuffer[:], s.in)
	s.in, s.flushing = append(s.inBuffer[:kept], frame[:]...), false
}

// Flush lets Get return what is held, filled up with silence.
func (s *Splicer) Flush() { s.flushing = true }

// Held is the number of frames that a flush would give.
func (s *Splicer) Held() int {
	return (len(s.in) + len(s.out) + codec.FrameSamples - 1) / codec.FrameSamples
}

// Get fills the next frame, or returns false if it needs more input.
func (s *Splicer) Get(frame *codec.Samples) bool {
	s.out = s.outBuffer[:copy(s.outBuffer[:], s.out)]
	for moved := true; moved && len(s.out) < codec.FrameSamples; {
		moved = s.advance()
	}
	if len(s.out) < codec.FrameSamples && (!s.flushing || len(s.out) == 0) {
		return false
	}
	n := copy(frame[:], s.out)
	clear(frame[n:])
	s.out = s.out[n:]
	return true
}

func (s *Splicer) advance() bool {
	odd := (len(s.in) + len(s.out)) % codec.FrameSamples
	switch {
	case len(s.in) == 0:
		return false
	case s.flushing:
	case s.Active():
		if len(s.in) < maxCut+overlap {
			return false
		}
		if cut := s.choose(); cut > 0 {
			s.Spend(cut)
			s.splice(cut)
			return true
		}
	case odd > 0 && s.InPause() && len(s.in) >= odd+overlap && s.IsQuiet(level(s.in[:odd+overlap])):
		// Back in step with the input's frames, so that they can pass the splicer by.
		s.splice(odd)
		return true
	}
	n := min(step, len(s.in), codec.FrameSamples-len(s.out))
	s.Earn(n, level(s.in[:min(len(s.in), overlap)]), maxCredit)
	s.out, s.in = append(s.out, s.in[:n]...), s.in[n:]
	return true
}

// choose returns the length of the cut to make here, or zero.
func (s *Splicer) choose() int {
	credit := s.Credit()
	if s.InPause() {
		if credit > 0 && s.IsQuiet(level(s.in[maxCut:][:overlap])) && s.IsQuiet(level(s.in[:maxCut])) {
			return maxCut
		}
		return 0
	}
	if credit < maxCut {
		return 0
	}
	var wave [maxCut + overlap]float32
	var below [len(wave) + 1]float64 // the energy before each sample
	for i, sample := range s.in[:len(wave)] {
		wave[i], below[i+1] = float32(sample), below[i]+float64(sample)*float64(sample)
	}
	best, bestMatch := maxCut, 0.0
	for cut := minCut; cut <= maxCut; cut++ {
		// Dividing by the mean energy rather than the geometric mean also keeps cuts away from onsets.
		energies := below[overlap] + below[cut+overlap] - below[cut]
		if match := 2 * float64(kernel.Dot(wave[:overlap], wave[cut:])) / (energies + 1); match > bestMatch {
			best, bestMatch = cut, match
		}
	}
	if bestMatch < goodMatch && credit < patientCredit {
		return 0
	}
	return best
}

func (s *Splicer) splice(cut int) {
	fade := overlap
	if s.InPause() {
		fade = step // a whole overlap for each cut would keep more of the pause than its share
	}
	s.Earn(cut+fade, level(s.in[:cut+fade]), maxCredit)
	for i := range fade {
		s.out = append(s.out, int16((int(s.in[i])*(fade-i)+int(s.in[cut+i])*i)/fade))
	}
	s.in = s.in[cut+fade:]
}

// level is in dB below full scale.
func level(samples []int16) float64 {
	var energy int64
	for _, sample := range samples {
		energy += int64(sample) * int64(sample)
	}
	return max(10*math.Log10(float64(energy)/float64(len(samples))/(1<<30)), codec.MinLevel)
}
