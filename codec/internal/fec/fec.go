// Package fec is the error correction of a half-rate frame on air. It knows nothing of what the bits mean, so a build
// without the vocoder has it too.
package fec

import "math/bits"

// A frame on air is three words, interleaved:
//
//	24 bits  data 0-11 in a Golay code with a parity bit
//	23 bits  data 12-23 in a Golay code, scrambled by data 0-11
//	25 bits  data 24-48, unprotected
//
// Written in four rows of 18 bits, they are sent column by column.
const (
	frameSize    = 9
	golayBits    = 23
	checkBits    = 11
	bareBits     = 25
	rowBits      = 18
	golayMask    = 1<<golayBits - 1
	unrepairable = 4 // errors in the first word
)

// golayChecks has the check bits of each 12-bit word.
var golayChecks = func() (table [1 << 12]uint16) {
	const generator = 0xC75
	for word := range table {
		remainder := word << checkBits
		for bit := golayBits - 1; bit >= checkBits; bit-- {
			remainder ^= remainder >> bit * generator << (bit - checkBits)
		}
		table[word] = uint16(remainder)
	}
	return table
}()

// golayErrors has, for each syndrome, the one pattern of at most three errors that causes it.
var golayErrors = func() (table [1 << checkBits]uint32) {
	for a := range golayBits {
		for b := range a + 1 {
			for c := range b + 1 {
				pattern := uint32(1<<a | 1<<b | 1<<c)
				table[syndrome(pattern)] = pattern
			}
		}
	}
	return table
}()

func golayEncode(data uint32) uint32 { return data<<checkBits | uint32(golayChecks[data]) }

func syndrome(word uint32) uint32 { return word ^ golayEncode(word>>checkBits) }

func golayDecode(word uint32) (data uint32, errors int) {
	pattern := golayErrors[syndrome(word)]
	return (word ^ pattern) >> checkBits, bits.OnesCount32(pattern)
}

func parity(word uint32) uint32 { return uint32(bits.OnesCount32(word) & 1) }

// scramblers has the mask of the second word for each first word.
var scramblers = func() (table [1 << 12]uint32) {
	for first := range table {
		state := uint16(16 * first)
		for range golayBits {
			state = 173*state + 13849
			table[first] = table[first]<<1 | uint32(state>>15)
		}
	}
	return table
}()

// columnPairs has the two bits that a byte gives to each row, with the rows 16 bits apart.
var columnPairs = func() (table [256]uint64) {
	for b := range table {
		for r := range 4 {
			table[b] |= uint64(b>>(7-r)&1<<1|b>>(3-r)&1) << (16 * r)
		}
	}
	return table
}()

// CheckedBits is how many of a frame's 72 bits are protected.
const CheckedBits = 2*golayBits + 1

// IsLost reports whether a frame with these errors is beyond repair.
func IsLost(firstErrors, secondErrors int) bool {
	return firstErrors >= unrepairable || firstErrors >= 2 && firstErrors+secondErrors >= 6
}

// Unpack corrects a frame to its 49 data bits, and counts the errors in its two protected words.
func Unpack(frame []byte) (data uint64, firstErrors, secondErrors int) {
	var early uint64 // the first 16 bits of each row
	for _, b := range frame[:frameSize-1] {
		early = early<<2 | columnPairs[b]
	}
	var rows [4]uint64
	for r := range rows {
		rows[r] = early>>(16*r)&0xFFFF<<2 | columnPairs[frame[frameSize-1]]>>(16*r)&3
	}
	extended := uint32(rows[0]<<6 | rows[1]>>(rowBits-6))
	rest := rows[1]<<(2*rowBits) | rows[2]<<rowBits | rows[3]
	first, firstErrors := golayDecode(extended >> 1)
	firstErrors += int(parity(golayEncode(first)) ^ extended&1)
	second, secondErrors := golayDecode(uint32(rest>>bareBits)&golayMask ^ scramblers[first])
	return uint64(first<<12|second)<<bareBits | rest&(1<<bareBits-1), firstErrors, secondErrors
}

// Pack appends the frame that carries 49 data bits.
func Pack(dst []byte, data uint64) []byte {
	first, second := uint32(data>>(bareBits+12))&0xFFF, uint32(data>>bareBits)&0xFFF
	extended := uint64(golayEncode(first)<<1 | parity(golayEncode(first)))
	rest := uint64(golayEncode(second)^scramblers[first])<<bareBits | data&(1<<bareBits-1)
	rows := [4]uint64{extended >> 6, extended<<(rowBits-6) | rest>>(2*rowBits), rest >> rowBits, rest}
	for shift := rowBits - 2; shift >= 0; shift -= 2 {
		var b uint64
		for r, row := range rows {
			b |= row>>(shift+1)&1<<(7-r) | row>>shift&1<<(3-r)
		}
		dst = append(dst, byte(b))
	}
	return dst
}
