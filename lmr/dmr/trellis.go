package dmr

import "math/bits"

// The rate 3/4 code turns each group of three bits into a symbol of four, which also depends on the group before.
const (
	trellisStates  = 8
	trellisGroup   = 3
	trellisSymbol  = 4
	trellisSymbols = 49 // the last one brings the state back to zero
)

// trellisCode is the symbol for a state and a group. The group is the next state.
var trellisCode = [trellisStates][trellisStates]uint8{
	{0x2, 0xD, 0xE, 0x1, 0x7, 0x8, 0xB, 0x4},
	{0xE, 0x1, 0x7, 0x8, 0xB, 0x4, 0x2, 0xD},
	{0xA, 0x5, 0x6, 0x9, 0xF, 0x0, 0x3, 0xC},
	{0x6, 0x9, 0xF, 0x0, 0x3, 0xC, 0xA, 0x5},
	{0xF, 0x0, 0x3, 0xC, 0xA, 0x5, 0x6, 0x9},
	{0x3, 0xC, 0xA, 0x5, 0x6, 0x9, 0xF, 0x0},
	{0x7, 0x8, 0xB, 0x4, 0x2, 0xD, 0xE, 0x1},
	{0xB, 0x4, 0x2, 0xD, 0xE, 0x1, 0x7, 0x8},
}

// trellisPlace is the bit of the burst that carries a bit of a symbol. Symbols go in the order 0, 4 … 48, 1, 5 … 45,
// and so on.
func trellisPlace(symbol, bit int) int {
	const rows, rowLength = 4, trellisSymbols / 4
	row := symbol % rows
	place := (row*rowLength+min(row, 1)+symbol/rows)*trellisSymbol + bit
	if place >= bptcBits/2 {
		place += bptcGap
	}
	return place
}

func (b *Burst) writeTrellis(data []byte) {
	var state uint64
	for i := range trellisSymbols {
		var group uint64
		if i < trellisSymbols-1 {
			group = getBits(data, i*trellisGroup, trellisGroup)
		}
		for bit := range trellisSymbol {
			putBits(b[:], trellisPlace(i, bit), 1, uint64(trellisCode[state][group]>>(trellisSymbol-1-bit)))
		}
		state = group
	}
}

// readTrellis finds the data whose symbols differ from the burst's in the fewest bits, by Viterbi's algorithm.
func (b *Burst) readTrellis(data []byte) {
	const unreached = 1 << 16
	costs := [trellisStates]int{0, unreached, unreached, unreached, unreached, unreached, unreached, unreached}
	var before [trellisSymbols][trellisStates]uint8
	for i := range trellisSymbols {
		var symbol uint8
		for bit := range trellisSymbol {
			symbol = symbol<<1 | uint8(getBits(b[:], trellisPlace(i, bit), 1))
		}
		var next [trellisStates]int
		for group := range next {
			next[group] = 2 * unreached
			for state, cost := range costs {
				cost += bits.OnesCount8(symbol ^ trellisCode[state][group])
				if cost < next[group] {
					next[group], before[i][group] = cost, uint8(state)
				}
			}
		}
		costs = next
	}
	var state uint8
	for i := trellisSymbols - 1; i > 0; i-- {
		state = before[i][state]
		putBits(data, (i-1)*trellisGroup, trellisGroup, uint64(state))
	}
}
