package lists

import (
	"bytes"
	"cmp"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// wideEncoding finds UTF-16 and UTF-32 by their marks, or else by where the zeros are.
func wideEncoding(data []byte) encoding.Encoding {
	var zeros [2]int
	for i, b := range data[:min(len(data), 1024)] {
		if b == 0 {
			zeros[i%2]++
		}
	}
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch many := min(len(data), 1024) / 8; {
	case starts("\xFF\xFE\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case starts("\x00\x00\xFE\xFF"):
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case starts("\xFF\xFE"), zeros[1] > many && zeros[1] > 4*zeros[0]:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case starts("\xFE\xFF"), zeros[0] > many && zeros[0] > 4*zeros[1]:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// decode returns UTF-8 with plain line ends. Without a name for the encoding it goes line by line, since lists that
// were merged from several sources mix UTF-8 with a code page.
func (r *reader) decode(data []byte) (string, error) {
	legacy, err := htmlindex.Get(cmp.Or(r.options.Encoding, "windows-1252"))
	if err != nil {
		return "", fmt.Errorf("the encoding %.40q is not known; name one such as windows-1250, macintosh or shift_jis", r.options.Encoding)
	}
	if wide := wideEncoding(data); wide != nil {
		data, _ = wide.NewDecoder().Bytes(data) // it replaces what it cannot read
	} else if r.options.Encoding != "" && !bytes.HasPrefix(data, []byte("\uFEFF")) {
		data, _ = legacy.NewDecoder().Bytes(data)
	}
	text := strings.TrimRight(strings.TrimLeft(string(data), "\uFEFF"), "\x1A\x00")
	if before, _, isBinary := strings.Cut(text, "\x00"); isBinary {
		return "", fmt.Errorf("it is neither text nor an .xlsx workbook: line %d has a NUL byte", 1+strings.Count(before, "\n"))
	}
	if strings.Contains(text, "\r") {
		text = lineEnds.Replace(text)
	}
	if utf8.ValidString(text) {
		return text, nil
	}
	var mended strings.Builder
	number, isNoted, decoder := 0, false, legacy.NewDecoder()
	for line := range strings.Lines(text) {
		if number++; !utf8.ValidString(line) {
			if line = mend(line, decoder); !isNoted {
				r.note("line %d is not UTF-8, so such lines were read as Windows-1252: %.80q; if that looks wrong, name the encoding", number, clean(line))
			}
			isNoted = true
		}
		mended.WriteString(line)
	}
	return mended.String(), nil
}

// mend decodes a whole line, unless it is UTF-8 but for a stray byte.
func mend(line string, legacy *encoding.Decoder) string {
	var mended strings.Builder
	whole, stray := 0, 0
	for rest := line; rest != ""; {
		r, size := utf8.DecodeRuneInString(rest)
		piece := rest[:size]
		if rest = rest[size:]; size > 1 {
			whole++
		} else if r == utf8.RuneError {
			piece, _ = legacy.String(piece) // it replaces what it cannot read
			stray++
		}
		mended.WriteString(piece)
	}
	if whole > stray {
		return mended.String()
	}
	line, _ = legacy.String(line)
	return line
}
