package dmr

// Embedded is one link control, as the fragments of bursts B, C, D and E.
type Embedded [4]Fragment

// The link control fills seven Hamming-coded rows; the eighth is their parity. It is sent column by column.
const (
	embeddedRows    = 8
	embeddedColumns = 16
	embeddedRowData = 11
	// plainRows hold link control only. Each later data row ends in one bit of the checksum.
	plainRows       = 2
	parityRow       = embeddedRows - 1
	checksumModulus = 31
)

func (lc LC) checksum() (sum uint32) {
	for _, octet := range lc {
		sum += uint32(octet)
	}
	return sum % checksumModulus
}

// embeddedPlace is the fragment that carries a cell, and the cell's shift within it.
func embeddedPlace(row, column int) (fragment, shift int) {
	place := column*embeddedRows + row
	return place / 32, 31 - place%32
}

// embeddedSpan is the part of the link control that a row holds.
func embeddedSpan(row int) (start, count int) {
	if row < plainRows {
		return row * embeddedRowData, embeddedRowData
	}
	return plainRows + row*(embeddedRowData-1), embeddedRowData - 1
}

// Embed spreads the link control over four fragments.
func (lc LC) Embed() (e Embedded) {
	var rows [embeddedRows]uint32
	checksum := lc.checksum()
	for row := range parityRow {
		start, count := embeddedSpan(row)
		data := uint32(getBits(lc[:], start, count))
		if row >= plainRows {
			data = data<<1 | checksum>>(parityRow-1-row)&1
		}
		rows[row] = hamming16.words[data]
		rows[parityRow] ^= rows[row]
	}
	for row, word := range rows {
		for column := range embeddedColumns {
			fragment, shift := embeddedPlace(row, column)
			e[fragment] |= Fragment(word>>(embeddedColumns-1-column)&1) << shift
		}
	}
	return e
}

func (e *Embedded) row(row int) (word uint32) {
	for column := range embeddedColumns {
		fragment, shift := embeddedPlace(row, column)
		word = word<<1 | uint32(e[fragment]>>shift&1)
	}
	return word
}

// LC joins the fragments, correcting one bit in each row. Fragments of different link controls fail.
func (e *Embedded) LC() (lc LC, ok bool) {
	var checksum, parity uint32
	for row := range parityRow {
		word, ok := hamming16.repair(e.row(row))
		if !ok {
			return LC{}, false
		}
		parity ^= word
		data := word >> hamming16.checkBits
		if row >= plainRows {
			checksum, data = checksum<<1|data&1, data>>1
		}
		start, count := embeddedSpan(row)
		putBits(lc[:], start, count, uint64(data))
	}
	// A sum of code words is a code word, so the last row can be repaired like the others.
	if sent, _ := hamming16.repair(e.row(parityRow)); sent != parity || checksum != lc.checksum() {
		return LC{}, false
	}
	return lc, true
}
