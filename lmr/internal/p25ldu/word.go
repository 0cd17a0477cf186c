package p25ldu

import "github.com/roipd/roipd/bridge"

// A Word is the fields of an LDU's third to eighth records: 24 six-bit symbols of a Reed-Solomon code. In an
// LDU1 three fields are link control, in an LDU2 four are encryption state, and the rest is parity.
type Word [6]Field

const (
	controlFields = 3
	cipherFields  = 4
)

// Take copies in the field of a record, if it has one.
func (w *Word) Take(r Record) {
	if p := r.Position(); p.hasField() {
		w[p%Frames-OptionsRecord] = r.Field()
	}
}

// Algorithm is the algorithm ID in the word of an LDU2.
func (w Word) Algorithm() byte { return w[cipherFields-1][0] }

// maxID is the largest radio ID or destination that a field holds.
const maxID = 1<<24 - 1

// Link control.
const (
	groupFormat          = 0x00
	privateFormat        = 0x03
	implicitManufacturer = 0x40 // in the format byte
	lastStandardMaker    = 0x01

	emergencyOption = 0x80
	encryptedOption = 0x40
	// NormalPriority is the service option that radios send by default.
	NormalPriority = 0x04

	// ClearAlgorithm is the algorithm ID of voice that is not encrypted.
	ClearAlgorithm = 0x80
)

// Options is what the first field of link control says about a voice call.
type Options struct{ Private, Emergency, Encrypted bool }

// ParseOptions returns false for link control of other kinds, whose other fields are not IDs.
func ParseOptions(f Field) (Options, bool) {
	format, maker, service := f[0]&^implicitManufacturer, f[1], f[2]
	private := format == privateFormat && maker <= lastStandardMaker
	return Options{private, service&emergencyOption != 0, service&encryptedOption != 0}, private || format == groupFormat
}

// Encrypts reports whether an algorithm ID means encryption. P25Gateway's clear prompts carry zero.
func Encrypts(algorithm byte) bool { return algorithm != ClearAlgorithm && algorithm != 0 }

// Source is the ID that goes on the air for a call.
func Source(call *bridge.CallInfo, fallback bridge.RadioID) bridge.RadioID {
	if call.Source == 0 || call.Source > maxID {
		return fallback
	}
	return call.Source
}

// GroupCall returns the word of an LDU1, without parity.
func GroupCall(source bridge.RadioID, group bridge.GroupID, emergency bool, priority byte) Word {
	service := priority
	if emergency {
		service |= emergencyOption
	}
	return Word{{groupFormat, 0, service}, FieldOf(uint32(group)), FieldOf(uint32(source))}
}

// PrivateCall is the word of an LDU1 from one radio to another, without parity.
func PrivateCall(source, destination bridge.RadioID) Word {
	return Word{{privateFormat, 0, 0}, FieldOf(uint32(destination)), FieldOf(uint32(source))}
}

// ToRadio returns the word of a group call as that of a private one.
func (w Word) ToRadio(destination bridge.RadioID) Word {
	w[0][0], w[1] = privateFormat, FieldOf(uint32(destination))
	return w
}

// ClearVoice is the word of an LDU2 that is not encrypted. Callers must not change it.
var ClearVoice = Word{cipherFields - 1: {ClearAlgorithm}}.withParity(cipherFields)

// WithControlParity completes the word of an LDU1.
func (w Word) WithControlParity() Word { return w.withParity(controlFields) }

// IsSound reports whether the word of the LDU that starts at first has the right parity, or none at all.
func (w Word) IsSound(first Position) bool {
	data := controlFields
	if first != 0 {
		data = cipherFields
	}
	bare := w
	clear(bare[data:])
	return w == bare || w == w.withParity(data)
}

// GF(64) is built on x^6 + x + 1, and a code with n parity symbols has the roots α^1 to α^n.
const (
	fieldPolynomial = 0x43
	symbolBits      = 6
	symbolMask      = 1<<symbolBits - 1
	symbolsPerField = 4
	maxParity       = 12
)

// generators holds the generator polynomial for each number of parity symbols, highest coefficient first.
var generators = func() (all [maxParity + 1][maxParity + 1]byte) {
	all[0][0] = 1
	root := byte(1)
	for n := 1; n <= maxParity; n++ {
		root, all[n] = multiply(root, 2), all[n-1]
		for i := 1; i <= n; i++ {
			all[n][i] ^= multiply(all[n-1][i-1], root)
		}
	}
	return all
}()

func multiply(a, b byte) (product byte) {
	for ; b != 0; b >>= 1 {
		product ^= a * (b & 1)
		if a <<= 1; a > symbolMask {
			a ^= fieldPolynomial
		}
	}
	return product
}

func (w Word) withParity(dataFields int) Word {
	count := (len(w) - dataFields) * symbolsPerField
	var remainder [maxParity + 1]byte
	for _, field := range w[:dataFields] {
		for shift := (symbolsPerField - 1) * symbolBits; shift >= 0; shift -= symbolBits {
			feedback := byte(field.Number()>>shift)&symbolMask ^ remainder[0]
			for i := range count {
				remainder[i] = remainder[i+1] ^ multiply(feedback, generators[count][i+1])
			}
		}
	}
	for i := range len(w) - dataFields {
		var v uint32
		for _, symbol := range remainder[i*symbolsPerField:][:symbolsPerField] {
			v = v<<symbolBits | uint32(symbol)
		}
		w[dataFields+i] = FieldOf(v)
	}
	return w
}
