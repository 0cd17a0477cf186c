package ambe

import (
	"math"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/internal/mbe"
)

// Writer is the mbe.Writer of half-rate frames. The zero value is the start of a call.
type Writer struct {
	predictor predictor
	target    mbe.Target
	search    shapeSearch
}

// Write appends a frame of 9 bytes.
func (w *Writer) Write(dst []byte, frame *mbe.Frame) []byte {
	switch frame.Kind {
	case mbe.KindMute:
		return append(dst, codec.AMBE.Silence()...)
	case mbe.KindTone:
		if data, ok := tonePayload(&frame.Tone); ok {
			return pack(dst, data)
		}
	}
	t := &w.target
	t.Aim(frame, pitches[:])
	f := fields{pitchField: t.PitchIndex, voicingField: chooseVoicing(t)}

	var buffer mbe.Harmonics
	miss := buffer[:t.Count]
	w.predictor.shape.Predict(miss, predictionStrength)
	for i := range miss {
		miss[i] = t.Log[i] - miss[i]
	}
	w.search.run(f[firstShapeField:], miss, t.Weight[:t.Count])
	offset := t.Offset(miss)
	for i := range miss {
		buffer[i] = t.Log[i] - miss[i] + offset
	}
	f[gainField] = mbe.Nearest(gainSteps[:], gainOf(buffer[:t.Count])-w.predictor.gain/2)

	w.predictor.advance(buffer[:t.Count], &f)
	return pack(dst, f.payload())
}

// chooseVoicing returns the pattern that gives the least power the wrong voicing.
func chooseVoicing(t *mbe.Target) int {
	const distinctPatterns = 17
	var gain [8]float64 // of calling each band voiced
	for i, power := range t.Power[:t.Count] {
		if !t.Voiced.Has(i) {
			power = -power
		}
		gain[voicingBand(t.PitchIndex, i)] += power
	}
	best, bestGain := 0, math.Inf(-1)
	for i, pattern := range voicingPatterns[:distinctPatterns] {
		var sum float64
		for band, g := range &gain {
			sum += g * float64(pattern>>band&1)
		}
		if sum > bestGain {
			best, bestGain = i, sum
		}
	}
	return best
}
