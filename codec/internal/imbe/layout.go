// Package imbe is the full-rate vocoder of P25: 88 bits for 20 ms, as networks carry them, without error correction.
package imbe

import (
	"math"

	"github.com/roipd/roipd/codec/internal/mbe"
)

const (
	frameSize = 11
	blocks    = 6
	// maxVoicingBands is the most groups of harmonics with a voicing bit each. The last takes all that remain.
	maxVoicingBands = 12
	syncBit         = 8*frameSize - 1
)

// fields is the quantiser indices of a frame, b0 to b(L+1) in the standard.
type fields [mbe.MaxHarmonics + 2]int

const (
	pitchField = iota
	voicingField
	gainField
	firstShapeField // five across the blocks, then those within each block in turn
)

// pitches has the meaning of each valid pitch field.
var pitches = func() (table [208]mbe.Pitch) {
	for i := range table {
		omega := 4 * math.Pi / (float64(i) + 39.5)
		table[i] = mbe.Pitch{Omega: omega, Count: int(0.9254 * math.Floor(math.Pi/omega+0.25))}
	}
	return table
}()

// fieldBit names one bit of a field.
type fieldBit struct{ field, shift uint8 }

// quantizer is the uniform scale of one shape field.
type quantizer struct {
	step   float64
	levels int
}

func (q quantizer) value(index int) float64 { return q.step * (float64(index) - float64(q.levels-1)/2) }

func (q quantizer) index(value float64) int {
	if q.levels == 1 {
		return 0
	}
	return max(0, min(q.levels-1, int(value/q.step+float64(q.levels/2))))
}

// layout is the format of the frames that have one number of harmonics.
type layout struct {
	voicingBands int
	strength     float64 // of the prediction
	blockLengths [blocks]int
	shape        []quantizer
	order        [syncBit]fieldBit
}

var layouts = func() (table [len(bitAllocation)]layout) {
	for i := range table {
		table[i] = newLayout(mbe.MinHarmonics + i)
	}
	return table
}()

func layoutOf(harmonics int) *layout { return &layouts[harmonics-mbe.MinHarmonics] }

func newLayout(harmonics int) layout {
	l := layout{
		voicingBands: min(maxVoicingBands, (harmonics+2)/3),
		strength:     max(0.4, min(0.7, 0.03*float64(harmonics)-0.05)),
	}
	widths := bitAllocation[harmonics-mbe.MinHarmonics]
	for i, step := range coarseSteps[harmonics-mbe.MinHarmonics] {
		l.shape = append(l.shape, quantizer{step, 1 << widths[i]})
	}
	for block := range blocks {
		l.blockLengths[block] = (harmonics + block) / blocks
		for _, spread := range detailSpreads[:l.blockLengths[block]-1] {
			q := quantizer{levels: 1}
			if width := widths[len(l.shape)]; width > 0 {
				q = quantizer{detailSteps[width-1] * spread, 1 << width}
			}
			l.shape = append(l.shape, q)
		}
	}
	l.order = bitOrder(widths, l.voicingBands)
	return l
}

// bitOrder lists the bits of a frame. The more a bit matters, the earlier it is, where the radio protects it best.
func bitOrder(widths []uint8, voicingBands int) [syncBit]fieldBit {
	const widest, bestProtected = 10, 39
	var shape, order []fieldBit
	for shift := widest - 1; shift >= 0; shift-- {
		for i, width := range widths {
			if int(width) > shift {
				shape = append(shape, fieldBit{uint8(firstShapeField + i), uint8(shift)})
			}
		}
	}
	add := func(field uint8, high, low int) {
		for shift := high; shift >= low; shift-- {
			order = append(order, fieldBit{field, uint8(shift)})
		}
	}
	add(pitchField, 7, 2)
	add(gainField, 5, 3)
	order = append(order, shape[:bestProtected]...)
	add(voicingField, voicingBands-1, 0)
	add(gainField, 2, 1)
	order = append(order, shape[bestProtected:]...)
	add(gainField, 0, 0)
	add(pitchField, 1, 0)
	return [syncBit]fieldBit(order)
}

// voicingShift is the place in the voicing field of the bit for the harmonic of index i.
func (l *layout) voicingShift(i int) uint { return uint(max(0, l.voicingBands-1-i/3)) }

// unpack reads the fields of a frame. It fails if the pitch field is not valid, which marks a lost frame.
func (f *fields) unpack(frame []byte) bool {
	pitch := int(frame[0]&0xFC | frame[frameSize-1]>>1&3)
	if pitch >= len(pitches) {
		return false
	}
	*f = fields{}
	for i, bit := range &layoutOf(pitches[pitch].Count).order {
		f[bit.field] |= int(frame[i/8]>>(7-i%8)&1) << bit.shift
	}
	return true
}

func (f *fields) pack() (frame [frameSize]byte) {
	for i, bit := range &layoutOf(pitches[f[pitchField]].Count).order {
		frame[i/8] |= byte(f[bit.field]>>bit.shift&1) << (7 - i%8)
	}
	return frame
}
