package dmrdata

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"unicode/utf16"

	"github.com/roipd/roipd/internal/direct"
)

var (
	bigEndian    = binary.BigEndian
	littleEndian = binary.LittleEndian
)

// anyTonePrefix opens a text on the standard's port whose characters are little-endian.
var anyTonePrefix = []byte{0, '\r', 0, '\n'}

// emptySubject opens a text in Motorola's form.
const emptySubject = "\r\n"

// The header of Motorola's texts and registrations: two bytes of length, then a byte of flags and type.
const (
	motorolaLength = 2
	moreHeader     = 0x80
	wantsReceipt   = 0x40
	fromRadio      = 0x20

	tmsTypeMask   = 0x1F
	tmsText       = 0x00
	tmsReceipt    = 0x1F
	tmsNumberMask = 0x1F
	// tmsNumberHigh has bits 5 and 6 of the number, in the byte after it.
	tmsNumberHigh = 0x60
	tmsUTF16      = 4
)

func setText(m *direct.Message, form direct.Form, text string) {
	m.Kind, m.Form, m.Text = direct.Text, form, strings.ToValidUTF8(strings.TrimRight(text, "\x00"), "\uFFFD")
}

func fromUTF16(data []byte, order binary.ByteOrder) string {
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = order.Uint16(data[2*i:])
	}
	return string(utf16.Decode(units))
}

func toUTF16(text string, order binary.AppendByteOrder) (data []byte) {
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return data
}

func fromLatin1(data []byte) string {
	var text strings.Builder
	for _, octet := range data {
		text.WriteRune(rune(octet))
	}
	return text.String()
}

func fromSevenBits(data []byte, count int) string {
	var text strings.Builder
	for at := 0; at+7 <= count; at += 7 {
		text.WriteByte(byte(field(data, at, 7)))
	}
	return text.String()
}

// motorolaBody returns what follows the length, if that is true and leaves at least the byte of flags.
func motorolaBody(data []byte) ([]byte, bool) {
	if len(data) <= motorolaLength {
		return nil, false
	}
	end := motorolaLength + int(bigEndian.Uint16(data))
	if end == motorolaLength || end > len(data) {
		return nil, false
	}
	return data[motorolaLength:end], true
}

func withLength(body ...byte) []byte {
	return append(bigEndian.AppendUint16(nil, uint16(len(body))), body...)
}

// readTMS returns the receipt, if the text asks for one.
func readTMS(m *direct.Message, data []byte) (receipt []byte) {
	body, ok := motorolaBody(data)
	if !ok || len(body) < 2 || len(body) < 2+int(body[1]) {
		return nil
	}
	flags, rest := body[0], body[2+int(body[1]):] // past an address
	var extra []byte
	for hasMore := flags&moreHeader != 0; hasMore && len(rest) > 0; rest = rest[1:] {
		extra, hasMore = append(extra, rest[0]), rest[0]&moreHeader != 0
	}
	extra = append(extra, 0, 0)
	m.Number = extra[0]&tmsNumberMask | extra[1]&tmsNumberHigh
	switch flags & tmsTypeMask {
	case tmsReceipt:
		m.Kind, m.Form = direct.TextReceipt, direct.Motorola
	case tmsText:
		setText(m, direct.Motorola, strings.TrimPrefix(fromUTF16(rest, littleEndian), emptySubject))
		if flags&wantsReceipt != 0 {
			return tmsReceiptFor(m.Number)
		}
	}
	return nil
}

func tmsReceiptFor(number uint8) []byte {
	const flags = moreHeader | fromRadio | tmsReceipt
	if number > tmsNumberMask {
		return withLength(flags, 0, moreHeader|number&tmsNumberMask, number&tmsNumberHigh)
	}
	return withLength(flags, 0, number)
}

func readStandardText(m *direct.Message, data []byte) {
	if rest, isAnyTone := bytes.CutPrefix(data, anyTonePrefix); isAnyTone {
		setText(m, direct.AnyTone, fromUTF16(rest, littleEndian))
	} else {
		setText(m, direct.Standard, fromUTF16(data, bigEndian))
	}
}

// composeText asks for no receipt: the response to the packet already says that the radio has it.
func composeText(m *direct.Message) Transmission {
	switch m.Form {
	case direct.Motorola:
		head := []byte{moreHeader | fromRadio | tmsText, 0, moreHeader | m.Number&tmsNumberMask, tmsUTF16}
		return composeUDP(m, portTMS, withLength(append(head, toUTF16(emptySubject+m.Text, littleEndian)...)...))
	case direct.Standard:
		return composeUDP(m, portText, toUTF16(m.Text, bigEndian))
	case direct.AnyTone:
		return composeUDP(m, portText, slices.Concat(anyTonePrefix, toUTF16(m.Text+"\x00", littleEndian)))
	case direct.Hytera:
		// The second byte's meaning is not known. It is as radios send it.
		prefix := []byte{0, 0}
		if m.IsConfirmed {
			prefix[1] = 1
		}
		p := newPacket(m, formatDefined, serviceShortData, append(prefix, toUTF16(m.Text, littleEndian)...))
		p.header[8] = encodingHytera<<2 | flagWholeShort
		return p.build()
	default:
		return nil
	}
}

// The types of Motorola's registration service, with its control bit.
const (
	arsTypeMask = 0x1F
	arsRegister = 0x10
	arsLeave    = 0x11
	arsAccept   = 0xBF
	// arsRefresh has the radio register again every half hour.
	arsRefresh = 1
)

// readARS returns the answer to a registration.
func readARS(m *direct.Message, data []byte) (answer []byte) {
	body, ok := motorolaBody(data)
	switch {
	case !ok:
	case body[0]&arsTypeMask == arsRegister:
		m.Kind = direct.Registration
		return withLength(arsAccept, arsRefresh)
	case body[0]&arsTypeMask == arsLeave:
		m.Kind = direct.Deregistration
	}
	return nil
}
