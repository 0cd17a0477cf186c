package dmr

// payload is what a data burst carries, with its check bytes.
type payload [12]byte

// BPTC(196,96) is a matrix with a Hamming code along each row and each column.
const (
	bptcBits     = 196
	bptcRows     = 13
	bptcColumns  = 15
	bptcDataRows = 9
	bptcRowData  = 11 // data bits in a row
	bptcSpare    = 3  // unused bits before the payload
	bptcStride   = 181
	bptcRounds   = 5
	// bptcGap is the slot type and sync, which stand between the two halves.
	bptcGap = slotTypeHalf + middleBits + slotTypeHalf
)

// bptcMatrix holds a row in each element, column 0 highest.
type bptcMatrix [bptcRows]uint32

// bptcPlace is the bit of the burst that carries a cell.
func bptcPlace(row, column int) int {
	place := (1 + row*bptcColumns + column) * bptcStride % bptcBits
	if place >= bptcBits/2 {
		place += bptcGap
	}
	return place
}

// bptcSpan is the part of the payload that a data row holds.
func bptcSpan(row int) (start, count int) {
	if row == 0 {
		return 0, bptcRowData - bptcSpare
	}
	return row*bptcRowData - bptcSpare, bptcRowData
}

func (m *bptcMatrix) column(column int) (word uint32) {
	for _, row := range m {
		word = word<<1 | row>>(bptcColumns-1-column)&1
	}
	return word
}

func (m *bptcMatrix) setColumn(column int, word uint32) {
	shift := bptcColumns - 1 - column
	for row := range m {
		m[row] = m[row]&^(1<<shift) | (word>>(bptcRows-1-row)&1)<<shift
	}
}

// correct works on columns and rows in turn, since a repair in one can bring the other within reach.
func (m *bptcMatrix) correct() {
	for range bptcRounds {
		before := *m
		for column := range bptcColumns {
			word, _ := hamming13.repair(m.column(column))
			m.setColumn(column, word)
		}
		for row := range bptcDataRows {
			m[row], _ = hamming15.repair(m[row])
		}
		if *m == before {
			return
		}
	}
}

// payload is the best reading of a data burst. Its own check bytes have the last word.
func (b *Burst) payload() (p payload) {
	var m bptcMatrix
	for row := range m {
		for column := range bptcColumns {
			m[row] = m[row]<<1 | uint32(getBits(b[:], bptcPlace(row, column), 1))
		}
	}
	m.correct()
	for row := range bptcDataRows {
		start, count := bptcSpan(row)
		putBits(p[:], start, count, uint64(m[row]>>hamming15.checkBits))
	}
	return p
}

func (b *Burst) setPayload(p *payload) {
	var m bptcMatrix
	for row := range bptcDataRows {
		start, count := bptcSpan(row)
		m[row] = hamming15.words[getBits(p[:], start, count)]
	}
	for column := range bptcColumns {
		m.setColumn(column, hamming13.words[m.column(column)>>hamming13.checkBits])
	}
	for row := range m {
		for column := range bptcColumns {
			putBits(b[:], bptcPlace(row, column), 1, uint64(m[row]>>(bptcColumns-1-column)))
		}
	}
}
