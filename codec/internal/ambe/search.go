package ambe

import (
	"github.com/roipd/roipd/codec/internal/kernel"
	"github.com/roipd/roipd/codec/internal/mbe"
)

// searchPasses is the most times that each field is picked. More do not improve speech.
const searchPasses = 3

const codebookRows = len(coarseLow) + len(coarseHigh) + len(detail1) + len(detail2) + len(detail3) + len(detail4)

// columns has the codebooks as the kernels want them.
var columns = func() (table [shapeFields][]kernel.Rows) {
	for i, codebook := range &codebooks {
		table[i] = make([]kernel.Rows, len(codebook)/4)
		for row := range codebook {
			for column, value := range codebook[row] {
				table[i][row/4][column][row%4] = value
			}
		}
	}
	return table
}()

// shapeSearch picks the shape fields that leave the least weighted variance in the log magnitudes.
//
// The fields interact under the weights, so each is picked again with the others held. The variance is a quadratic
// in a codebook row, and only its linear term depends on the other fields, so trying a row costs one dot product.
type shapeSearch struct {
	variance [codebookRows]float64 // half that of each row's effect alone
}

// run fills chosen, and takes the effect of those fields off miss.
func (s *shapeSearch) run(chosen []int, miss, weights []float64) {
	bases := &bases()[len(miss)-mbe.MinHarmonics]
	for pass := range searchPasses {
		changed := pass == 0
		rest := s.variance[:]
		for i, codebook := range &codebooks {
			b, variance := &bases[i], rest[:len(codebook)]
			rest = rest[len(codebook):]
			if pass == 0 {
				b.variances(variance, columns[i], weights)
			} else {
				b.add(miss, &codebook[chosen[i]], 1)
			}
			covariance := b.covariance(miss, weights)
			best := kernel.Cheapest(columns[i], variance, &covariance)
			changed = changed || best != chosen[i]
			chosen[i] = best
			b.add(miss, &codebook[best], -1)
		}
		if !changed {
			return
		}
	}
}

// covariance returns the weighted covariance of miss with the effect of each column of the codebook.
func (b *basis) covariance(miss, weights []float64) [4]float64 {
	var mean, c0, c1, c2, c3 float64
	for i, m := range miss {
		mean += weights[i] * m
	}
	for j := range b.effects {
		e, w := &b.effects[j], weights[b.first+j]*(miss[b.first+j]-mean)
		c0, c1, c2, c3 = c0+w*e[0], c1+w*e[1], c2+w*e[2], c3+w*e[3]
	}
	return [4]float64{c0, c1, c2, c3}
}

// variances fills dst with half the weighted variance of the effect of each row.
func (b *basis) variances(dst []float64, codebook []kernel.Rows, weights []float64) {
	var mean vector
	var m [4][4]float64 // the lower half of the covariance matrix of the columns, with its diagonal halved
	for j := range b.effects {
		e := &b.effects[j]
		for k := range e {
			w := weights[b.first+j] * e[k]
			mean[k] += w
			for l := range k + 1 {
				m[k][l] += w * e[l]
			}
		}
	}
	for k := range m {
		for l := range k + 1 {
			m[k][l] -= mean[k] * mean[l]
		}
		m[k][k] /= 2
	}
	kernel.Quadratic(dst, codebook, &m)
}
