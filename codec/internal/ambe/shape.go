package ambe

import (
	"math"

	"github.com/roipd/roipd/codec/internal/mbe"
)

// shapeFields is the number of fields that describe the shape of the spectrum: two across the blocks, and one
// within each.
const shapeFields = 6

// vector is a row of a codebook. Rows of three values end in 0.
type vector [4]float64

func (v *vector) dot(w *vector) float64 { return (v[0]*w[0] + v[1]*w[1]) + (v[2]*w[2] + v[3]*w[3]) }

var codebooks = [shapeFields][]vector{coarseLow[:], coarseHigh[:], detail1[:], detail2[:], detail3[:], detail4[:]}

// basis is the effect of one shape field. The standard's two stages of cosine transforms are linear, so the field
// adds the product of its codebook row and effects[j] to the log magnitude of the harmonic of index first+j.
type basis struct {
	first   int
	effects []vector
}

// add adds sign times the effect of a codebook row.
func (b *basis) add(log []float64, row *vector, sign float64) {
	log = log[b.first:][:len(b.effects)]
	for j := range b.effects {
		log[j] += sign * row.dot(&b.effects[j])
	}
}

// bases has the bases for each number of harmonics from the least.
var bases = func() (table [len(blockLengths)][shapeFields]basis) {
	for i := range table {
		table[i] = newBases(blockLengths[i])
	}
	return table
}()

func newBases(lengths [4]uint8) (b [shapeFields]basis) {
	first := 0
	for block, n := range lengths {
		length := int(n)
		detail := &b[2+block]
		detail.first = first
		for j := range length {
			// coarse is the effect of coefficient k+1 across the blocks, through the first two of this block.
			slope := mbe.Cosine(1, j, length)
			coarse := func(k int) float64 {
				left, right := mbe.Cosine(k, 2*block, 8), mbe.Cosine(k, 2*block+1, 8)
				return left + right + math.Sqrt2*(left-right)*slope
			}
			b[0].effects = append(b[0].effects, vector{coarse(1), coarse(2), coarse(3)})
			b[1].effects = append(b[1].effects, vector{coarse(4), coarse(5), coarse(6), coarse(7)})
			var effect vector
			for k := 2; k < min(length, 2+len(effect)); k++ {
				effect[k-2] = 2 * mbe.Cosine(k, j, length)
			}
			detail.effects = append(detail.effects, effect)
		}
		first += length
	}
	return b
}

// predictor is the state that the reader and the writer of a call keep alike.
type predictor struct {
	shape mbe.Predictor
	gain  float64
}

const predictionStrength = 0.65

// decode fills log with the log magnitudes that the fields stand for, and returns their gain.
func (p *predictor) decode(log []float64, f *fields) (gain float64) {
	p.shape.Predict(log, predictionStrength)
	for i, codebook := range &codebooks {
		bases[len(log)-mbe.MinHarmonics][i].add(log, &codebook[f[firstShapeField+i]], 1)
	}
	gain = gainSteps[f[gainField]] + p.gain/2
	offset := gain - gainOf(log)
	for i := range log {
		log[i] += offset
	}
	return gain
}

// advance decodes a speech frame and remembers it.
func (p *predictor) advance(log []float64, f *fields) {
	p.gain = p.decode(log, f)
	p.shape.Remember(log, log[0])
}

// gainOf is the standard's gain of log magnitudes: their mean, made independent of their number.
func gainOf(log []float64) float64 {
	var sum float64
	for _, v := range log {
		sum += v
	}
	return sum/float64(len(log)) + mbe.Log2(float64(len(log)))/2
}
