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
	if p := r.Position(); p.HasField() {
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

// IsStandard reports whether the first field of link control names no manufacturer, who could give it another meaning.
func IsStandard(f Field) bool { return f[1] <= lastStandardMaker }

// Call reads the word of an LDU1. It returns false for link control that is not that of a standard voice call. In a
// private call the destination is a radio.
func (w Word) Call() (options Options, destination bridge.GroupID, source bridge.RadioID, ok bool) {
	options, ok = ParseOptions(w[0])
	if !options.Private {
		w[1][0] = 0 // a talk group has 16 bits
	}
	return options, bridge.GroupID(w[1].Number()), bridge.RadioID(w[2].Number()), ok && IsStandard(w[0])
}

// IsBlank reports whether the link control in the word of an LDU1 is all zeros.
func (w Word) IsBlank() bool { return [controlFields]Field(w[:]) == [controlFields]Field{} }

// WithEncryption marks the word of an LDU1 as that of an encrypted call, if it is one.
func (w Word) WithEncryption(isEncrypted bool) Word {
	if isEncrypted {
		w[0][2] |= encryptedOption
	}
	return w
}

// WithFixedParity completes the word of an LDU1 as amateur programs do, with the parity of 10999 calling 10200.
func (w Word) WithFixedParity() Word {
	w[3], w[4], w[5] = Field{0xF0, 0x9D, 0x6A}, Field{0x19, 0xD4, 0x26}, Field{0xE0, 0xEB, 0x7B}
	return w
}

// HasFixedParity reports whether the word of an LDU1 was completed in that way.
func (w Word) HasFixedParity() bool { return w == w.WithFixedParity() }

// Revised returns the link control to go on with from position next: the fields of w that have been sent in this LDU,
// and the others of newer. Its parity then fits what was sent.
func (w Word) Revised(newer Word, next Position) Word {
	if next > OptionsRecord && next < Frames-1 {
		copy(newer[:], w[:min(next-OptionsRecord, controlFields)])
	}
	return newer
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
	maxParity       = 16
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

// putParity fills parity with that of the data. Both have one symbol in each byte.
func putParity(parity, data []byte) {
	var remainder [maxParity + 1]byte
	for _, symbol := range data {
		feedback := symbol ^ remainder[0]
		for i := range parity {
			remainder[i] = remainder[i+1] ^ multiply(feedback, generators[len(parity)][i+1])
		}
	}
	copy(parity, remainder[:])
}

func (f Field) putSymbols(symbols []byte) {
	for i := range symbolsPerField {
		symbols[i] = byte(f.Number()>>((symbolsPerField-1-i)*symbolBits)) & symbolMask
	}
}

func fieldOfSymbols(symbols []byte) Field {
	var v uint32
	for _, symbol := range symbols[:symbolsPerField] {
		v = v<<symbolBits | uint32(symbol)
	}
	return FieldOf(v)
}

func (w Word) withParity(dataFields int) Word {
	var symbols [len(w) * symbolsPerField]byte
	for i, field := range w[:dataFields] {
		field.putSymbols(symbols[i*symbolsPerField:])
	}
	putParity(symbols[dataFields*symbolsPerField:], symbols[:dataFields*symbolsPerField])
	for i := dataFields; i < len(w); i++ {
		w[i] = fieldOfSymbols(symbols[i*symbolsPerField:])
	}
	return w
}
