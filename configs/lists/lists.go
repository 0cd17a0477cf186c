// Package lists reads the lists of talk groups and radio IDs that radio shops keep, by their content and not by their
// names, and works out what one would change in a site. docs/reference/lists.md has the layouts.
package lists

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/roipd/roipd/lmr"
)

// Limits of a list.
const (
	MaxSize   = 64 << 20
	MaxRadios = 1_000_000

	maxRows = MaxRadios + 20_000
	// maxLines also counts empty rows and comments.
	maxLines   = 3_000_000
	maxRowSize = 64 << 10
	maxSkipped = 10_000
	// A list with more than fewSkipped bad rows, and fewer good ones, has probably been misunderstood.
	fewSkipped   = 20
	maxRadioName = 128
	maxGroupName = 1024
	// allCall is also the highest talk group.
	allCall = 0xFFFFFF
)

// Kind says what an ID stands for.
type Kind string

// The kinds of row.
const (
	Group   Kind = "group"
	Radio   Kind = "radio"
	AllCall Kind = "all-call"
)

// A Row is one entry of a list.
type Row struct {
	ID   uint32 `json:"id"`
	Name string `json:"name"`
	Kind Kind   `json:"kind"`
	Line int    `json:"-"`
	// Slot is zero if the list names none. IsOff marks an inactive talk group or a barred radio.
	Slot  lmr.Slot `json:"-"`
	IsOff bool     `json:"-"`
	// Host is a reflector's host:port.
	Host string `json:"-"`

	mapping *mapping
}

// Skip is a row that is left out.
type Skip struct {
	Line   int
	Reason string
}

// Skips counts the rows that are left out, and has the first 10,000.
type Skips struct {
	Skipped []Skip
	Count   int
}

func (s *Skips) add(line int, format string, args ...any) {
	if s.Count++; len(s.Skipped) < maxSkipped {
		s.Skipped = append(s.Skipped, Skip{line, fmt.Sprintf(format, args...)})
	}
}

// A List is what a file holds.
type List struct {
	// Layout says what the file was taken for, and Notes what had to be assumed.
	Layout string
	Notes  []string
	Rows   []Row
	Skips
}

// Options settle what a file leaves open. Both may be empty.
type Options struct {
	// Kind is that of rows which do not say.
	Kind Kind
	// Encoding is that of a file which has no byte-order mark, as the web names it.
	Encoding string
}

type reader struct {
	List
	options Options
}

var (
	errNoID      = errors.New("it has no ID")
	errNoRows    = errors.New(`it has no column of IDs under a header such as "Radio ID", "Decimal" or "TGID", and no rows that start with an ID`)
	errTooMany   = fmt.Errorf("it has more than %d rows; split it", maxRows)
	errManyLines = fmt.Errorf("it has more than %d lines; split it", maxLines)
	errMuchText  = fmt.Errorf("it holds more than %d MiB of text; split it", MaxSize>>20)
	errLongRow   = fmt.Errorf("a row or a cell is longer than %d KiB; a list has one entry on each line", maxRowSize>>10)

	rulesKey      = regexp.MustCompile(`(?m)^ *["']?groupVoice["']? *:`)
	separatorLine = regexp.MustCompile(`^"?sep=([,;|\t])"?[,;|\t]*\n`)
)

// Read fails if it can read no row, or few of a long list.
func Read(data []byte, options Options) (*List, error) {
	r := &reader{options: options}
	var err error
	switch starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }; {
	case options.Kind != "" && options.Kind != Group && options.Kind != Radio:
		err = fmt.Errorf("the kind %.40q is neither %s nor %s", options.Kind, Group, Radio)
	case len(data) > MaxSize:
		err = fmt.Errorf("it is larger than %d MiB; split it", MaxSize>>20)
	case starts("PK\x03\x04"):
		err = r.readWorkbook(data)
	case starts("\xD0\xCF\x11\xE0"):
		err = errors.New("it is an old .xls workbook, or has a password; save it as .xlsx or CSV, without one")
	case starts("\x1F\x8B"):
		err = errors.New("it is compressed; unpack it first")
	default:
		err = r.readText(data)
	}
	if err == nil && (len(r.Rows) == 0 && r.Count > 0 || r.Count > max(len(r.Rows), fewSkipped)) {
		err = fmt.Errorf("%d of its %d rows cannot be read; line %d: %s", r.Count, r.Count+len(r.Rows), r.Skipped[0].Line, r.Skipped[0].Reason)
	}
	if err != nil {
		return nil, err
	}
	r.settleKinds()
	return &r.List, nil
}

func (r *reader) note(format string, args ...any) {
	r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
}

func (r *reader) readText(data []byte) error {
	text, err := r.decode(data)
	switch start := text[:min(len(text), 1<<16)]; {
	case err != nil:
		return err
	case strings.TrimSpace(text) == "":
		return errors.New("it is empty")
	case rulesKey.MatchString(start):
		return r.readRules(text)
	}
	separators := "\t,;| "
	if named := separatorLine.FindStringSubmatch(text); named != nil {
		separators, text = named[1], text[len(named[0])-1:]
	}
	var best layout
	var chosen records
	for _, separator := range []byte(separators) {
		rows := split(text, separator)
		// Spaces are the last resort, since names have them too.
		if l := findLayout(rows); l.score > best.score && (separator != ' ' || l.isHosts || l.score <= maxPositionScore && l.score > 2*best.score) {
			best, chosen = l, rows
		}
	}
	return r.readTable(best, chosen)
}

func (r *reader) readTable(l layout, rows records) error {
	if l.score == 0 {
		return errNoRows
	}
	r.Layout = l.name
	size := 0
	for one := range rows {
		// A workbook can use one long text in every row.
		if size += one.size(); size > MaxSize {
			return errMuchText
		}
		if one.width() > 0 {
			l.read(r, one)
		}
		if len(r.Rows)+r.Count > maxRows {
			return errTooMany
		}
	}
	return nil
}

// add takes a row, or the reason for which there is none.
func (r *reader) add(row Row, err error) {
	if row.Kind = cmp.Or(row.Kind, r.options.Kind); row.ID == allCall && row.mapping == nil {
		row.Kind = AllCall
	}
	switch {
	case err != nil:
		r.Skips.add(row.Line, "%v", err)
	case row.Kind == Group && row.ID > allCall:
		r.Skips.add(row.Line, "%d is too high for a talk group", row.ID)
	case len(row.Name) > maxGroupName, row.Kind != Group && len(row.Name) > maxRadioName:
		r.Skips.add(row.Line, "its name of %d bytes is too long", len(row.Name))
	default:
		r.Rows = append(r.Rows, row)
	}
}

// settleKinds is for a list that does not say what its IDs are.
func (r *reader) settleKinds() {
	const lowestRadio = 1_000_000 // of those that registries hand out
	open, high := 0, 0
	for _, row := range r.Rows {
		if row.Kind == "" {
			if open++; row.ID >= lowestRadio {
				high++
			}
		}
	}
	if open == 0 {
		return
	}
	kind, why := Group, "most have fewer than seven digits"
	if 2*high > open {
		kind, why = Radio, "most have seven digits or more"
	}
	r.note("the list does not say what its IDs are, and they were taken for the kind %q since %s; if that is wrong, name the kind", kind, why)
	for i := range r.Rows {
		r.Rows[i].Kind = cmp.Or(r.Rows[i].Kind, kind)
	}
}
