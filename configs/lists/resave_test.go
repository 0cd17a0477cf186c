package lists

import (
	"encoding/csv"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A sample is a list, and how a spreadsheet would open it.
type sample struct {
	text string
	// separator is zero for what is no table.
	separator rune
	hasHeader bool
}

func (s sample) cells() [][]string {
	var rows [][]string
	for line := range strings.Lines(s.text) {
		reader := csv.NewReader(strings.NewReader(line))
		reader.Comma = s.separator
		row, _ := reader.Read() // an empty line stays an empty row
		rows = append(rows, row)
	}
	return rows
}

// saveText makes every row as wide as the widest, as spreadsheets do.
func saveText(rows [][]string, separator rune) string {
	var text strings.Builder
	out, width := csv.NewWriter(&text), len(slices.MaxFunc(rows, func(a, b []string) int { return len(a) - len(b) }))
	out.Comma, out.UseCRLF = separator, true
	for _, row := range rows {
		_ = out.Write(append(slices.Clone(row), make([]string, width-len(row))...)) // it writes to memory
	}
	out.Flush()
	return text.String()
}

// saveWorkbook stores what looks like a number as one, in a sheet that follows a cover and a hidden list.
func saveWorkbook(rows [][]string) string {
	book := excelize.NewFile()
	must(book.NewSheet("Old"))
	must(book.NewSheet("List"))
	must(0, book.SetCellValue("Sheet1", "B2", "Kept by the radio shop"))
	must(0, book.SetSheetRow("Old", "A1", &[]any{1, "Stale"}))
	must(0, book.SetSheetVisible("Old", false))
	for i, row := range rows {
		for j, cell := range row {
			var value any = cell
			if number, err := strconv.Atoi(cell); err == nil {
				value = number
			}
			if cell != "" {
				must(0, book.SetCellValue("List", must(excelize.CoordinatesToCellName(j+1, i+1)), value))
			}
		}
	}
	return must(book.WriteToBuffer()).String()
}

// resaved returns the sample as editors, spreadsheets and Windows would save it again.
func (s sample) resaved() map[string]string {
	plain := strings.ReplaceAll(s.text, "\r\n", "\n")
	texts := map[string]string{"as it is": s.text, "CRLF": strings.ReplaceAll(plain, "\n", "\r\n"), "CR": strings.ReplaceAll(plain, "\n", "\r")}
	tables, saved := map[string][][]string{}, map[string]string{}
	if s.separator != 0 {
		rows := s.cells()
		tables["table"], tables["titled"] = rows, slices.Concat([][]string{{"County radio list"}, nil}, rows, [][]string{nil, nil})
		if s.hasHeader {
			var reversed, spaced [][]string
			for _, row := range rows {
				spaced, reversed = append(spaced, append([]string{""}, row...), nil), append(reversed, slices.Clone(row))
				slices.Reverse(reversed[len(reversed)-1])
			}
			for i, cell := range reversed[0] {
				reversed[0][i] = strings.NewReplacer(" ", "_", "_", " ").Replace(strings.ToLower(strings.TrimSpace(cell)))
			}
			tables["reversed and respelt"], tables["spaced"] = reversed, spaced
		}
	}
	for name, rows := range tables {
		saved[name+", xlsx"] = saveWorkbook(rows)
		for _, separator := range ",;\t|" {
			texts[fmt.Sprintf("%s, by %q", name, separator)] = saveText(rows, separator)
		}
		texts[name+", sep="] = "sep=;\r\n" + saveText(rows, ';')
	}
	for name, text := range texts {
		for called, code := range map[string]encoding.Encoding{
			"UTF-8": unicode.UTF8, "UTF-8 with a mark": unicode.UTF8BOM, "Windows-1252": charmap.Windows1252,
			"UTF-16LE": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "UTF-16BE unmarked": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		} {
			saved[name+", "+called] = must(code.NewEncoder().String(text))
		}
	}
	return saved
}

func describe(rows []Row) (lines []string) {
	for _, row := range rows {
		line := fmt.Sprintf("%s %d %s", row.Kind, row.ID, row.Name)
		if row.Slot != 0 {
			line += fmt.Sprint(" /", int(row.Slot))
		}
		if row.Host != "" {
			line += " @" + row.Host
		}
		if row.IsOff {
			line += " (off)"
		}
		lines = append(lines, line)
	}
	return lines
}

func (s sample) wantRows(t *testing.T, want []string) {
	t.Helper()
	for name, text := range s.resaved() {
		if list, err := Read([]byte(text), Options{}); err != nil {
			t.Errorf("%s: %v", name, err)
		} else if got := describe(list.Rows); !slices.Equal(got, want) || list.Count > 0 {
			t.Errorf("%s: %q, skipping %v; want %q", name, got, list.Skipped, want)
		}
	}
}
