package imbe

import "github.com/roipd/roipd/codec/internal/mbe"

// longestBlock is the most harmonics in a block.
const longestBlock = (mbe.MaxHarmonics + blocks - 1) / blocks

// cosines has term k at sample j of the cosine transform of each length, as [length][k][j].
var cosines = func() (table [longestBlock + 1][longestBlock][longestBlock]float64) {
	for length := range table {
		for k := range length {
			for j := range length {
				table[length][k][j] = mbe.Cosine(k, j, length)
			}
		}
	}
	return table
}()

// addTerm adds the inverse transform of coefficient k, from 1 up, to a block.
func addTerm(block []float64, k int, coefficient float64) {
	for j, cosine := range cosines[len(block)][k][:len(block)] {
		block[j] += 2 * coefficient * cosine
	}
}

// predictor is the state that the reader and the writer of a call keep alike.
type predictor struct{ mbe.Predictor }

// advance fills log with the log magnitudes that the fields stand for, and remembers them. Unlike mbe.Speech, they
// include mbe.NoiseScale where they are unvoiced.
func (p *predictor) advance(log []float64, f *fields) {
	l := layoutOf(len(log))
	p.Predict(log, l.strength)
	var means [blocks]float64
	next := 0
	for ; next < blocks-1; next++ {
		addTerm(means[:], next+1, l.shape[next].value(f[firstShapeField+next]))
	}
	rest := log
	for i, length := range l.blockLengths {
		block := rest[:length]
		rest = rest[length:]
		for j := range block {
			block[j] += means[i] + gainLevels[f[gainField]]
		}
		for k := 1; k < length; k, next = k+1, next+1 {
			addTerm(block, k, l.shape[next].value(f[firstShapeField+next]))
		}
	}
	p.Remember(log, 0)
}

// Reader is the mbe.Reader of full-rate frames. The zero value is the start of a call.
type Reader struct {
	predictor predictor
	frame     mbe.Concealer
}

// Read decodes a frame of 11 bytes.
func (r *Reader) Read(frame []byte) *mbe.Frame {
	var f fields
	if !f.unpack(frame) {
		return r.frame.Lost()
	}
	s := &r.frame.Speech
	s.Pitch, s.Voiced = pitches[f[pitchField]], 0
	r.predictor.advance(s.Log[:s.Count], &f)
	l, noise := layoutOf(s.Count), mbe.Log2(mbe.NoiseScale(s.Omega))
	for i := range s.Count {
		if f[voicingField]>>l.voicingShift(i)&1 != 0 {
			s.Voiced |= 1 << uint(i)
		} else {
			s.Log[i] -= noise
		}
	}
	return r.frame.Good(mbe.KindSpeech)
}
