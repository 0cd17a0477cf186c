package lists

import (
	"fmt"
	"iter"
	"strings"
)

const (
	maxColumns = 256
	// maxQuoted is how far a closing quote is looked for.
	maxQuoted = 4096
)

// A record is a row of cells. Its slice is used again for the next.
type record struct {
	line  int
	cells []string
	fault error
	// text is a line without quotes as it was written, less the separators at its end.
	text string
}

// records can be read more than once.
type records = iter.Seq[record]

var errOpenQuote = fmt.Errorf("a quote is not closed within %d bytes", maxQuoted)

// split differs from encoding/csv in that a stray quote costs one row, not all those that follow. With a space for
// the separator it goes by splitWords, and knows no quotes.
func split(text string, separator byte) records {
	return func(yield func(record) bool) {
		var cells []string
		for rest, line := text, 1; rest != ""; line++ {
			r := record{line: line, cells: cells[:0]}
			first, after, _ := strings.Cut(rest, "\n")
			switch {
			case separator == ' ':
				r.cells = appendCells(r.cells, splitWords(first))
				r.text = first
			case !strings.Contains(first, `"`) || strings.HasPrefix(first, "#") && !strings.HasPrefix(first, "#"+string(separator)):
				r.cells = appendCells(r.cells, strings.SplitSeq(first, string(separator)))
				r.text = strings.TrimRight(first, string(separator))
			default:
				var size int
				r.cells, size, r.fault = splitQuoted(r.cells, rest, separator)
				after = rest[min(size+1, len(rest)):]
				line += strings.Count(rest[:size], "\n")
			}
			if cells, rest = r.cells, after; !yield(r) {
				return
			}
		}
	}
}

// splitWords leaves a name of several words in one cell. Only an ID, and a call sign after it, have their own.
func splitWords(line string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for words := range 2 {
			line = strings.TrimLeft(line, " \t")
			end := strings.IndexAny(line, " \t")
			if end < 0 || words == 1 && !callsignPattern.MatchString(line[:end]) {
				break
			}
			if !yield(line[:end]) {
				return
			}
			line = line[end:]
		}
		yield(line)
	}
}

func appendCells(cells []string, more iter.Seq[string]) []string {
	for cell := range more {
		if cells = append(cells, strings.TrimSpace(cell)); len(cells) == maxColumns {
			break
		}
	}
	return cells
}

// splitQuoted reads one record, and returns where it ends. One with an open quote ends with that quote's line.
func splitQuoted(cells []string, text string, separator byte) (_ []string, size int, _ error) {
	for at := 0; ; at++ {
		at = skipSpaces(text, at)
		start := at
		var cell string
		if at < len(text) && text[at] == '"' {
			closing := findClosing(text[at:min(at+maxQuoted, len(text))], separator)
			if closing < 0 {
				tail, _, _ := strings.Cut(text[at:], "\n")
				return append(cells[:0], text[:at+len(tail)]), at + len(tail), errOpenQuote
			}
			cell, at = strings.ReplaceAll(text[start+1:start+closing], `""`, `"`), skipSpaces(text, start+closing+1)
		} else {
			for at < len(text) && text[at] != separator && text[at] != '\n' {
				at++
			}
			cell = text[start:at]
		}
		if len(cells) < maxColumns {
			cells = append(cells, strings.TrimSpace(cell))
		}
		if at == len(text) || text[at] == '\n' {
			return cells, at, nil
		}
	}
}

func skipSpaces(text string, at int) int {
	for at < len(text) && text[at] == ' ' {
		at++
	}
	return at
}

// findClosing lets a lone quote stand inside a cell, but only on the cell's first line.
func findClosing(text string, separator byte) int {
	hasBreak := false
	for at := 1; at < len(text); at++ {
		if hasBreak = hasBreak || text[at] == '\n'; text[at] != '"' {
			continue
		}
		switch next := skipSpaces(text, at+1); {
		case at+1 < len(text) && text[at+1] == '"':
			at++
		case next == len(text) || text[next] == separator || text[next] == '\n':
			return at
		case hasBreak:
			return -1
		}
	}
	return -1
}

func (r record) cell(column int) string {
	if column < 0 || column >= len(r.cells) {
		return ""
	}
	return r.cells[column]
}

// width leaves out the empty cells at the end.
func (r record) width() int {
	n := len(r.cells)
	for n > 0 && r.cells[n-1] == "" {
		n--
	}
	return n
}

func (r record) size() (size int) {
	for _, cell := range r.cells {
		size += len(cell)
	}
	return size
}

// trimmed leaves out the empty cells at both ends.
func (r record) trimmed() record {
	for r.cells = r.cells[:r.width()]; len(r.cells) > 0 && r.cells[0] == ""; {
		r.cells = r.cells[1:]
	}
	return r
}

// isComment allows for stray digits before the mark, as some copies of host lists have.
func (r record) isComment() bool {
	return strings.HasPrefix(strings.TrimLeft(r.trimmed().cell(0), "0123456789\uFEFF"), "#")
}
