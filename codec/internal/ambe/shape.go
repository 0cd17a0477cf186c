package ambe

import (
	"math"
	"sync"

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

// bases has the bases for each number of harmonics from the least. Only the encoder needs them.
var bases = sync.OnceValue(func() *[len(blockLengths)][shapeFields]basis {
	table := new([len(blockLengths)][shapeFields]basis)
	for i := range table {
		table[i] = newBases(blockLengths[i])
	}
	return table
})

func newBases(lengths [4]uint8) (b [shapeFields]basis) {
	first := 0
	for block, length := range lengths {
		detail := &b[2+block]
		detail.first = first
		for _, r := range ripples[length] {
			for field := range halves[0] {
				var effect vector
				for k := range effect {
					left, right := halves[2*block][field][k], halves[2*block+1][field][k]
					effect[k] = left + right + (left-right)*r.slope
				}
				b[field].effects = append(b[field].effects, effect)
			}
			detail.effects = append(detail.effects, r.detail)
		}
		first += int(length)
	}
	return b
}

// maxBlockLength is the most harmonics in one of the four blocks.
const maxBlockLength = 17

// ripple has what the slope of a block, and each of its four details, add at one harmonic.
type ripple struct {
	slope  float64
	detail vector
}

// ripples has the ripples of a block of each length.
var ripples = func() (table [maxBlockLength + 1][]ripple) {
	for length := range table {
		table[length] = make([]ripple, length)
		for j := range length {
			table[length][j].slope = mbe.Cosine(1, j, length) * math.Sqrt2
			for k := 2; k < min(length, 2+len(vector{})); k++ {
				table[length][j].detail[k-2] = 2 * mbe.Cosine(k, j, length)
			}
		}
	}
	return table
}()

// halves has the effect of the two coarse fields on each half of each block.
var halves = func() (table [8][2]vector) {
	for half := range table {
		at := func(k int) float64 { return mbe.Cosine(k, half, len(table)) }
		table[half] = [2]vector{{at(1), at(2), at(3)}, {at(4), at(5), at(6), at(7)}}
	}
	return table
}()

// addShape adds the effects of all shape fields. It goes through the standard's two stages, whose tables stay in the
// cache when many calls are decoded; the bases do not.
func addShape(log []float64, f *fields) {
	low, high := &coarseLow[f[firstShapeField]], &coarseHigh[f[firstShapeField+1]]
	coarse := func(half int) float64 { return low.dot(&halves[half][0]) + high.dot(&halves[half][1]) }
	for block, length := range blockLengths[len(log)-mbe.MinHarmonics] {
		left, right, detail := coarse(2*block), coarse(2*block+1), codebooks[2+block][f[firstShapeField+2+block]]
		for j := range ripples[length] {
			r := &ripples[length][j]
			log[j] += left + right + (left-right)*r.slope + detail.dot(&r.detail)
		}
		log = log[length:]
	}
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
	addShape(log, f)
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
