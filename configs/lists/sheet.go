package lists

import (
	"encoding/csv"
	"io"
	"regexp"
	"strings"
)

// A Sheet writes CSV in which no cell can become a formula. Read gives the cells back as they were.
type Sheet struct {
	out    *csv.Writer
	header []string // until it is written
}

// NewSheet writes nothing yet.
func NewSheet(w io.Writer, header ...string) *Sheet {
	out := csv.NewWriter(w)
	out.UseCRLF = true
	return &Sheet{out, header}
}

// Add writes a row. It changes the slice.
func (s *Sheet) Add(cells ...string) {
	s.begin()
	for i := range cells {
		cells[i] = disarm(cells[i])
	}
	_ = s.out.Write(cells) // Flush reports it
}

func (s *Sheet) begin() {
	if s.header != nil {
		_ = s.out.Write(s.header) // Flush reports it
		s.header = nil
	}
}

// Flush returns the first error so far.
func (s *Sheet) Flush() error {
	s.begin()
	s.out.Flush()
	return s.out.Error()
}

// A formula can start after a semicolon too, since in many countries a spreadsheet splits there.
var (
	formula  = regexp.MustCompile(`(^|;)(['"\pZ]*[=+\-@＝＋－＠])`)
	disarmed = regexp.MustCompile(`(^|;)'(['"\pZ]*[=+\-@＝＋－＠])`)
)

func disarm(cell string) string {
	if cell = clean(cell); strings.ContainsAny(cell, "=+-@＝＋－＠") {
		return formula.ReplaceAllString(cell, "$1'$2")
	}
	return cell
}

func rearm(cell string) string {
	if strings.Contains(cell, "'") {
		return disarmed.ReplaceAllString(cell, "$1$2")
	}
	return cell
}
