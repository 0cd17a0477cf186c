package p25ldu

import (
	"encoding/binary"

	"github.com/roipd/roipd/bridge"
)

const (
	// HeaderSymbols is the length of each half of a HeaderWord.
	HeaderSymbols = 18

	// Before its parity a header is: message indicator (9), manufacturer, algorithm, key ID (2), talk group (2).
	headerSize        = 15
	headerMaker       = IndicatorSize
	headerAlgorithm   = headerMaker + 1
	headerGroup       = headerSize - 2
	headerDataSymbols = headerSize * 8 / symbolBits
)

// A HeaderWord is a call's header in the code RS(36,20), with one six-bit symbol in each byte.
type HeaderWord [2 * HeaderSymbols]byte

// Encode returns the header of a call to the talk group, which is zero in a private call.
func (h Header) Encode(group bridge.GroupID) (w HeaderWord) {
	var data [headerSize]byte
	copy(data[:], h.Sync[:IndicatorSize])
	data[headerMaker] = h.Maker
	copy(data[headerAlgorithm:], h.Sync[IndicatorSize:])
	binary.BigEndian.PutUint16(data[headerGroup:], uint16(group))
	for i := range headerSize / len(Field{}) {
		Field(data[i*len(Field{}):]).putSymbols(w[i*symbolsPerField:])
	}
	putParity(w[headerDataSymbols:], w[:headerDataSymbols])
	return w
}

// Parse returns false if the parity is wrong. It ignores the top two bits of each byte.
func (w HeaderWord) Parse() (h Header, group bridge.GroupID, isSound bool) {
	for i := range w {
		w[i] &= symbolMask
	}
	var data [headerSize]byte
	for i := range headerSize / len(Field{}) {
		field := fieldOfSymbols(w[i*symbolsPerField:])
		copy(data[i*len(field):], field[:])
	}
	copy(h.Sync[:IndicatorSize], data[:])
	copy(h.Sync[IndicatorSize:], data[headerAlgorithm:])
	h.Maker, group = data[headerMaker], bridge.GroupID(binary.BigEndian.Uint16(data[headerGroup:]))
	return h, group, h.Encode(group) == w
}

// Half returns the symbols of part 0 or 1.
func (w *HeaderWord) Half(part int) []byte { return w[part*HeaderSymbols:][:HeaderSymbols] }
