package imbe

import (
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/internal/mbe"
)

// Writer is the mbe.Writer of full-rate frames. The zero value is the start of a call.
type Writer struct {
	predictor predictor
	target    mbe.Target
	sync      byte // the last bit of a frame alternates
}

// Write appends a frame of 11 bytes. The format has no tones, so a tone goes as speech with one or two harmonics.
func (w *Writer) Write(dst []byte, frame *mbe.Frame) []byte {
	var f fields
	if frame.Kind == mbe.KindMute || frame.Kind == mbe.KindTone && frame.Tone.Peak == 0 {
		f.unpack(codec.IMBE.Silence())
	} else {
		w.target.Aim(frame, pitches[:])
		w.quantize(&f)
	}
	var log mbe.Harmonics
	w.predictor.advance(log[:pitches[f[pitchField]].Count], &f)
	out := f.pack()
	out[frameSize-1] |= w.sync
	w.sync ^= 1
	return append(dst, out[:]...)
}

func (w *Writer) quantize(f *fields) {
	t := &w.target
	l := layoutOf(t.Count)
	f[pitchField], f[voicingField] = t.PitchIndex, l.chooseVoicing(t)

	var buffer mbe.Harmonics
	miss := buffer[:t.Count]
	w.predictor.Predict(miss, l.strength)
	noise := mbe.Log2(mbe.NoiseScale(t.Omega))
	for i := range miss {
		miss[i] = t.Log[i] - miss[i] + noise*float64(^f[voicingField]>>l.voicingShift(i)&1)
	}
	l.chooseShape(f[firstShapeField:], miss, t.Weight[:t.Count])
	f[gainField] = mbe.Nearest(gainLevels[:], t.Offset(miss))
}

// chooseVoicing calls each band voiced if most of its power is.
func (l *layout) chooseVoicing(t *mbe.Target) (field int) {
	var balance [maxVoicingBands]float64
	for i, power := range t.Power[:t.Count] {
		if !t.Voiced.Has(i) {
			power = -power
		}
		balance[l.voicingShift(i)] += power
	}
	for shift, b := range &balance {
		if b > 0 {
			field |= 1 << shift
		}
	}
	return field
}

// chooseShape fills chosen, and takes the effect of those fields off miss. The detail within each block goes first,
// so that the block's mean can make up for what the detail misses in the harmonics that matter most.
func (l *layout) chooseShape(chosen []int, miss, weights []float64) {
	var means, blockWeights [blocks]float64
	next, first := blocks-1, 0
	for i, length := range l.blockLengths {
		block, weights := miss[first:][:length], weights[first:][:length]
		quantizeTerms(chosen[next:], l.shape[next:], block, weights)
		for j, weight := range weights {
			means[i] += weight * block[j]
			blockWeights[i] += weight
		}
		means[i] /= blockWeights[i]
		next, first = next+length-1, first+length
	}
	left := means
	quantizeTerms(chosen, l.shape, left[:], blockWeights[:])
	for i, length := range l.blockLengths {
		for j := range length {
			miss[j] -= means[i] - left[i]
		}
		miss = miss[length:]
	}
}

// quantizeTerms quantises all coefficients of a block's transform but the mean, and takes the result off the block.
//
// It starts from the plain transform. Each coefficient is then picked again, with the others held, for the least
// weighted variance, which moves the error of coarse and saturated quantisers onto harmonics that matter little.
func quantizeTerms(chosen []int, quantizers []quantizer, block, weights []float64) {
	terms := &cosines[len(block)]
	for k := 1; k < len(block); k++ {
		var sum float64
		for j, cosine := range terms[k][:len(block)] {
			sum += block[j] * cosine
		}
		q := quantizers[k-1]
		chosen[k-1] = q.index(sum / float64(len(block)))
		addTerm(block, k, -q.value(chosen[k-1]))
	}
	for k := 1; k < len(block); k++ {
		q := quantizers[k-1]
		if q.levels == 1 {
			continue
		}
		old := q.value(chosen[k-1])
		chosen[k-1] = q.index(old + slope(terms[k][:len(block)], block, weights)/2)
		addTerm(block, k, old-q.value(chosen[k-1]))
	}
}

// slope is that of the weighted least-squares line through the points (x, y).
func slope(x, y, weights []float64) float64 {
	var sum, sumX, sumY, sumXX, sumXY float64
	for j, w := range weights {
		sum += w
		sumX += w * x[j]
		sumY += w * y[j]
		sumXX += w * x[j] * x[j]
		sumXY += w * x[j] * y[j]
	}
	return (sum*sumXY - sumX*sumY) / (sum*sumXX - sumX*sumX)
}
