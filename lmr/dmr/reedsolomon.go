package dmr

// RS(12,9) protects a full link control. Its generator is (x+2)(x+4)(x+8) over GF(256).
const (
	fieldPolynomial = 0x11D
	rsChecks        = 3
)

var rsGenerator = [rsChecks]byte{0x0E, 0x38, 0x40}

func fieldMultiply(a, b byte) (product byte) {
	for shifted := uint16(a); b != 0; b >>= 1 {
		if b&1 != 0 {
			product ^= byte(shifted)
		}
		if shifted <<= 1; shifted > 0xFF {
			shifted ^= fieldPolynomial
		}
	}
	return product
}

func rsParity(lc *LC) (parity [rsChecks]byte) {
	for _, symbol := range lc {
		feedback := symbol ^ parity[0]
		parity = [rsChecks]byte{parity[1], parity[2], 0}
		for i, coefficient := range rsGenerator {
			parity[i] ^= fieldMultiply(feedback, coefficient)
		}
	}
	return parity
}

// rsCorrect repairs one wrong byte, and reports whether word is then a code word.
func rsCorrect(word *payload) bool {
	var syndromes [rsChecks]byte
	for i := range syndromes {
		for _, symbol := range word {
			syndromes[i] = fieldMultiply(syndromes[i], 2<<i) ^ symbol
		}
	}
	if syndromes == [rsChecks]byte{} {
		return true
	}
	// An error e at the place whose locator is X gives the syndromes eX, eX² and eX³.
	const inverseOfTwo = fieldPolynomial >> 1
	locator, errorValue := byte(1), syndromes[0]
	for place := len(word) - 1; place >= 0; place-- {
		if fieldMultiply(syndromes[0], locator) == syndromes[1] && fieldMultiply(syndromes[1], locator) == syndromes[2] {
			word[place] ^= errorValue
			return true
		}
		locator, errorValue = fieldMultiply(locator, 2), fieldMultiply(errorValue, inverseOfTwo)
	}
	return false
}
