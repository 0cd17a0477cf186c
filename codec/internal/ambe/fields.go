// Package ambe is the half-rate vocoder of DMR: 49 bits for 20 ms, in 72 with error correction.
package ambe

import (
	"math"

	"github.com/roipd/roipd/codec/internal/mbe"
)

// fields is the quantiser indices of a frame, b0 to b8 in the standard.
type fields [firstShapeField + shapeFields]int

const (
	pitchField = iota
	voicingField
	gainField
	firstShapeField
)

// layout says where the high and the low bits of each field lie in the payload. It is the order of radios: the
// printed standard, and the open decoders that follow it, have bits 40 to 43 another way.
var layout = [len(fields{})]struct{ high, highWidth, low, lowWidth int }{
	{0, 4, 37, 3},
	{4, 4, 35, 1},
	{8, 4, 36, 1},
	{12, 8, 43, 1},
	{20, 4, 40, 3},
	{24, 4, 44, 1},
	{28, 3, 45, 1},
	{31, 3, 46, 1},
	{34, 1, 47, 2},
}

func (p payload) fields() (f fields) {
	for i, at := range &layout {
		f[i] = p.take(at.high, at.highWidth)<<at.lowWidth | p.take(at.low, at.lowWidth)
	}
	return f
}

func (f *fields) payload() (p payload) {
	for i, at := range &layout {
		p.put(at.high, at.highWidth, f[i]>>at.lowWidth)
		p.put(at.low, at.lowWidth, f[i])
	}
	return p
}

// isSilence reports whether the frame describes background noise in the place of speech.
func (f *fields) isSilence() bool { return f[pitchField] == 124 || f[pitchField] == 125 }

// pitches has the meaning of each pitch field of a speech frame.
var pitches = func() (table [len(fundamentals)]mbe.Pitch) {
	for i := range table {
		table[i] = mbe.Pitch{Omega: 2 * math.Pi * fundamentals[i], Count: int(harmonicCounts[i])}
	}
	return table
}()

// voicingBand is the 500 Hz band that holds the harmonic of index i.
func voicingBand(pitchIndex, i int) int { return int(16 * fundamentals[pitchIndex] * float64(i+1)) }
