package dmr

import (
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// AliasFormat is the encoding of a talker alias.
type AliasFormat uint8

// The formats, with the most that each holds.
const (
	Alias7Bit  AliasFormat = iota // 31 ASCII characters
	AliasLatin                    // 27 characters of ISO 8859-1
	AliasUTF8                     // 27 bytes
	AliasUTF16                    // 13 code units, big-endian
)

const (
	aliasBlocks    = 4 // the header and three more
	aliasBlockSize = len(LC{}) - lcBody
	aliasBlockBits = 8 * aliasBlockSize

	// The first byte holds the format, the length and, in the 7-bit format, the first bit of text.
	aliasFormatBits = 2
	aliasLengthBits = 5
)

// layout gives the bit at which the text starts, and the bits in one unit of its length.
func (f AliasFormat) layout() (start, unit int) {
	switch f {
	case Alias7Bit:
		return aliasFormatBits + aliasLengthBits, 7
	case AliasUTF16:
		return 8, 16
	}
	return 8, 8
}

// capacity is the number of units that so many blocks hold.
func (f AliasFormat) capacity(blocks int) int {
	start, unit := f.layout()
	return max(0, (blocks*aliasBlockBits-start)/unit)
}

// Alias is a talker alias, which travels in up to four link controls. The zero Alias is empty.
type Alias struct {
	data [aliasBlocks * aliasBlockSize]byte
	have [aliasBlocks]bool
}

// BestAliasFormat picks the format that carries the most of text, and of those the one that most radios show.
func BestAliasFormat(text string) AliasFormat {
	var highest rune
	for _, r := range text {
		highest = max(highest, r)
	}
	switch {
	case highest <= unicode.MaxASCII && len(text) > AliasLatin.capacity(aliasBlocks):
		return Alias7Bit
	case highest <= unicode.MaxLatin1:
		return AliasLatin
	case utf8.RuneCountInString(text) <= AliasUTF16.capacity(aliasBlocks):
		return AliasUTF16
	}
	if NewAlias(text, AliasUTF8).runes() < NewAlias(text, AliasUTF16).runes() {
		return AliasUTF16
	}
	return AliasUTF8
}

func (a Alias) runes() int {
	var text [maxAliasSize]byte
	return utf8.RuneCount(a.AppendText(text[:0]))
}

// NewAlias encodes as much of text as the format holds. A character that the format lacks becomes "?".
func NewAlias(text string, format AliasFormat) (a Alias) {
	start, unit := format.layout()
	length := 0
	for _, r := range text {
		units, count := format.encode(r)
		if length+count > format.capacity(aliasBlocks) {
			break
		}
		for _, value := range units[:count] {
			putBits(a.data[:], start+length*unit, unit, uint64(value))
			length++
		}
	}
	putBits(a.data[:], 0, aliasFormatBits, uint64(format))
	putBits(a.data[:], aliasFormatBits, aliasLengthBits, uint64(length))
	for block := range a.have {
		a.have[block] = format.capacity(block) < length
	}
	return a
}

func (f AliasFormat) encode(r rune) (units [utf8.UTFMax]uint16, count int) {
	switch {
	case f == AliasUTF16:
		return units, len(utf16.AppendRune(units[:0], r))
	case f == AliasUTF8:
		var octets [utf8.UTFMax]byte
		count = utf8.EncodeRune(octets[:], r)
		for i, octet := range octets {
			units[i] = uint16(octet)
		}
		return units, count
	case r > unicode.MaxLatin1, f == Alias7Bit && r > unicode.MaxASCII:
		r = '?'
	}
	return [utf8.UTFMax]uint16{uint16(r)}, 1
}

// Add takes in a link control, and reports whether it was a part of the alias that was not known yet.
func (a *Alias) Add(lc LC) bool {
	block := int(lc[0]&opcodeMask) - opAliasHeader
	if block < 0 || block >= aliasBlocks || lc[0]&protectFlag != 0 || lc[lcFID] != 0 {
		return false
	}
	known := (*[aliasBlockSize]byte)(a.data[block*aliasBlockSize:])
	body := [aliasBlockSize]byte(lc[lcBody:])
	if a.have[block] && *known == body {
		return false
	}
	if block == 0 && a.have[0] {
		// Another header begins another alias, and the old blocks are no part of it.
		a.have = [aliasBlocks]bool{}
	}
	*known, a.have[block] = body, true
	return true
}

// Blocks is the number of link controls that are there, counting from the header up to the first gap.
func (a *Alias) Blocks() int {
	for block, there := range a.have {
		if !there {
			return block
		}
	}
	return aliasBlocks
}

// Block returns one of the link controls that Blocks counts.
func (a *Alias) Block(block int) LC {
	lc := LC{byte(opAliasHeader + block)}
	copy(lc[lcBody:], a.data[block*aliasBlockSize:])
	return lc
}

// maxAliasSize is the most that AppendText appends: 27 Latin characters of two bytes each.
const maxAliasSize = 54

// AppendText appends, as UTF-8, as much of the alias as has arrived. It leaves out broken and unprintable
// characters, and spaces at the end.
func (a *Alias) AppendText(dst []byte) []byte {
	format := AliasFormat(getBits(a.data[:], 0, aliasFormatBits))
	length := min(int(getBits(a.data[:], aliasFormatBits, aliasLengthBits)), format.capacity(a.Blocks()))
	end := len(dst)
	for i := 0; i < length; {
		r, units := a.decode(format, i, length)
		if r == 0 {
			break
		}
		i += units
		if r != utf8.RuneError && unicode.IsGraphic(r) {
			if dst = utf8.AppendRune(dst, r); r != ' ' {
				end = len(dst)
			}
		}
	}
	return dst[:end]
}

// decode reads the character that starts at unit i of a text of so many units.
func (a *Alias) decode(format AliasFormat, i, length int) (r rune, units int) {
	start, unit := format.layout()
	if format == AliasUTF8 {
		return utf8.DecodeRune(a.data[start/8:][i:length])
	}
	r = rune(getBits(a.data[:], start+i*unit, unit))
	if utf16.IsSurrogate(r) && i+1 < length {
		if pair := utf16.DecodeRune(r, rune(getBits(a.data[:], start+(i+1)*unit, unit))); pair != utf8.RuneError {
			return pair, 2
		}
	}
	return r, 1
}
