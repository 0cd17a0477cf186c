package dmr

import "math/bits"

// A blockCode is a shortened cyclic code. A word holds the data, first bit highest, then the check bits.
type blockCode struct {
	dataBits, checkBits int
	corrects            int
	words               []uint32 // by data
}

var (
	golay            = newBlockCode(8, 0xC75, true, 3) // (20,8): the slot type
	quadraticResidue = newBlockCode(7, 0x139, true, 2) // (16,7): the EMB
	hamming15        = newBlockCode(11, 0x13, false, 1)
	hamming13        = newBlockCode(9, 0x13, false, 1)
	hamming16        = newBlockCode(11, 0x13, true, 1)
)

// newBlockCode lists the words whose check bits are the remainder by the generator, then an even parity bit.
func newBlockCode(dataBits int, generator uint32, parity bool, corrects int) *blockCode {
	degree := bits.Len32(generator) - 1
	c := &blockCode{dataBits: dataBits, checkBits: degree, corrects: corrects, words: make([]uint32, 1<<dataBits)}
	if parity {
		c.checkBits++
	}
	for data := range c.words {
		word := uint32(data) << degree
		remainder := word
		for bits.Len32(remainder) > degree {
			remainder ^= generator << (bits.Len32(remainder) - 1 - degree)
		}
		word |= remainder
		if parity {
			word = word<<1 | uint32(bits.OnesCount32(word)&1)
		}
		c.words[data] = word
	}
	return c
}

func (c *blockCode) holds(word uint32) bool { return c.words[word>>c.checkBits] == word }

// nearest returns the data of the code word that is within the code's reach of word.
func (c *blockCode) nearest(word uint32) (data uint32, ok bool) {
	if c.holds(word) {
		return word >> c.checkBits, true
	}
	for data, candidate := range c.words {
		if bits.OnesCount32(word^candidate) <= c.corrects {
			return uint32(data), true
		}
	}
	return 0, false
}

// repair undoes a single wrong bit. A word that is further from the code comes back as it is.
func (c *blockCode) repair(word uint32) (repaired uint32, ok bool) {
	if c.holds(word) {
		return word, true
	}
	for i := range c.dataBits + c.checkBits {
		if c.holds(word ^ 1<<i) {
			return word ^ 1<<i, true
		}
	}
	return word, false
}
