package lists

import (
	"bufio"
	"bytes"
	"cmp"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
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

// cutLine is a bufio.SplitFunc for every kind of line end, also the CR CR LF of a file that was converted twice.
func cutLine(data []byte, atEOF bool) (advance int, line []byte, _ error) {
	end := 0
	for end < len(data) && data[end] != '\n' && data[end] != '\r' {
		end++
	}
	switch rest := data[end:]; {
	case end > maxRowSize:
		return 0, nil, errLongRow
	case len(data) == 0, len(rest) < len("\r\r\n") && !atEOF:
		return 0, nil, nil
	case bytes.HasPrefix(rest, []byte("\r\r\n")):
		return end + 3, data[:end], nil
	case bytes.HasPrefix(rest, []byte("\r\n")):
		return end + 2, data[:end], nil
	}
	return min(end+1, len(data)), data[:end], nil
}

// decode returns UTF-8 with plain line ends. Without a name for the encoding it judges each line alone, since lists
// that were merged from several sources mix UTF-8 with a code page.
func (r *reader) decode(data []byte) (string, error) {
	legacy, err := htmlindex.Get(cmp.Or(r.options.Encoding, "windows-1252"))
	if err != nil {
		return "", fmt.Errorf("the encoding %.40q is not known; name one such as windows-1250, macintosh or shift_jis", r.options.Encoding)
	}
	var source io.Reader = bytes.NewReader(data)
	if wide := wideEncoding(data); wide != nil {
		source = wide.NewDecoder().Reader(source)
	} else if r.options.Encoding != "" && !bytes.HasPrefix(data, []byte("\uFEFF")) {
		source = legacy.NewDecoder().Reader(source)
	}
	lines := bufio.NewScanner(source)
	lines.Buffer(nil, 2*maxRowSize)
	lines.Split(cutLine)
	var text strings.Builder
	var mended []byte
	number, isNoted, decoder := 1, false, legacy.NewDecoder()
	for ; lines.Scan(); number++ {
		line := lines.Bytes()
		if !utf8.Valid(line) {
			mended = mend(mended[:0], line, decoder)
			if line = mended; !isNoted {
				r.note("line %d is not UTF-8, so such lines were read as Windows-1252: %.80q; if that looks wrong, name the encoding", number, clean(string(line)))
			}
			isNoted = true
		}
		switch {
		case number > maxLines:
			return "", errManyLines
		case text.Len()+len(line) > MaxSize:
			return "", errMuchText
		case number == 1:
			text.Grow(min(len(data)+len(data)/8, MaxSize) + 1) // with room for a code page's letters
		}
		text.Write(line)
		text.WriteByte('\n')
	}
	if err := lines.Err(); err != nil {
		return "", fmt.Errorf("line %d: %w", number, err)
	}
	whole := strings.TrimRight(strings.TrimLeft(text.String(), "\uFEFF"), "\x1A\x00\n")
	if before, _, isBinary := strings.Cut(whole, "\x00"); isBinary {
		return "", fmt.Errorf("it is neither text nor an .xlsx workbook: line %d has a NUL byte", 1+strings.Count(before, "\n"))
	}
	return whole, nil
}

// mend decodes a whole line, unless it is UTF-8 but for a stray byte.
func mend(to, line []byte, legacy *encoding.Decoder) []byte {
	whole, stray := 0, 0
	for rest := line; len(rest) > 0; {
		r, size := utf8.DecodeRune(rest)
		if rest = rest[size:]; size > 1 {
			whole++
		} else if r == utf8.RuneError {
			stray++
		}
	}
	if whole <= stray {
		to, _, _ = transform.Append(legacy, to, line) // it replaces what it cannot read
		return to
	}
	for len(line) > 0 {
		r, size := utf8.DecodeRune(line)
		if size == 1 && r == utf8.RuneError {
			to, _, _ = transform.Append(legacy, to, line[:1])
		} else {
			to = append(to, line[:size]...)
		}
		line = line[size:]
	}
	return to
}
