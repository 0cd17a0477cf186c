package p25direct

import (
	"math/bits"
)

// A Frame is a block as it is on the air, a TSDU: sync, NAC and data unit with their parity, the block under a trellis code
// of rate 1/2, and zeros. Two status bits follow every 70.
type Frame [45]byte

const (
	frameSync        = 0x5575F5FF77FF
	syncBits         = 48
	identityBits     = 16
	parityBits       = 47
	parityPolynomial = 0o6331141367235453
	unitSignalling   = 7
	blockStart       = syncBits + identityBits + parityBits + 1

	statusSpacing = 70
	statusUnknown = 0b10

	// Each two bits give a symbol of four, which also depends on the two before. A last symbol brings the state back to zero.
	trellisStates = 4
	symbolBits    = 4
	symbols       = 8*len(Block{})/2 + 1
)

var trellisCode = [trellisStates][trellisStates]uint8{{0x2, 0xC, 0x1, 0xF}, {0xE, 0x0, 0xD, 0x3}, {0x9, 0x7, 0xA, 0x4}, {0x5, 0xB, 0x6, 0x8}}

// symbolStart is where a symbol lies, not counting status bits. They go in the order 0, 4 … 48, 1, 5 … 45, and so on.
func symbolStart(symbol int) int {
	const rows = 4
	row := symbol % rows
	return blockStart + (row*(symbols/rows)+min(row, 1)+symbol/rows)*symbolBits
}

// withStatus is the place of a bit once the status bits are in.
func withStatus(bit int) int { return bit + bit/statusSpacing*2 }

func (f *Frame) put(start, count int, value uint64) {
	for i := range count {
		at := withStatus(start + i)
		f[at/8] |= byte(value>>(count-1-i)&1) << (7 - at%8)
	}
}

func (f *Frame) symbol(n int) (value uint8) {
	for i := range symbolBits {
		at := withStatus(symbolStart(n) + i)
		value = value<<1 | f[at/8]>>(7-at%8)&1
	}
	return value
}

// Frame returns the block under a network access code.
func (b *Block) Frame(nac uint16) (f Frame) {
	identity := uint64(nac)<<4 | unitSignalling
	parity := identity << parityBits
	for bits.Len64(parity) > parityBits {
		parity ^= parityPolynomial << (bits.Len64(parity) - parityBits - 1)
	}
	f.put(0, syncBits, frameSync)
	f.put(syncBits, identityBits+parityBits, identity<<parityBits|parity)
	var state byte
	for n := range symbols {
		var pair byte
		if n < symbols-1 {
			pair = b[n/4] >> (6 - 2*(n%4)) & 3
		}
		f.put(symbolStart(n), symbolBits, uint64(trellisCode[state][pair]))
		state = pair
	}
	for at := statusSpacing; at < 8*len(f); at += statusSpacing + 2 {
		f[at/8] |= statusUnknown << (6 - at%8)
	}
	return f
}

// Block returns the block whose symbols differ from the frame's in the fewest bits. It reads nothing else, since servers
// leave the sync and the NAC out.
func (f *Frame) Block() Block {
	const unreached = 1 << 16
	type path struct {
		cost  int
		block Block
	}
	paths := [trellisStates]path{1: {cost: unreached}, 2: {cost: unreached}, 3: {cost: unreached}}
	for n := range symbols {
		symbol, before := f.symbol(n), paths
		for pair := range paths {
			paths[pair].cost = 2 * unreached
			for state, p := range before {
				if p.cost += bits.OnesCount8(symbol ^ trellisCode[state][pair]); p.cost < paths[pair].cost {
					paths[pair] = p
				}
			}
			if n < symbols-1 {
				paths[pair].block[n/4] |= byte(pair) << (6 - 2*(n%4))
			}
		}
	}
	return paths[0].block
}
