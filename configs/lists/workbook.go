package lists

import (
	"archive/zip"
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"path"
	"strconv"
	"strings"
)

const (
	// maxUnpacked bounds all that is read of a workbook, against one that unpacks without end.
	maxUnpacked = 512 << 20
	maxIndex    = 1 << 20
	maxShared   = 4_000_000
)

var errDamagedBook = errors.New("the workbook is damaged or cut short; open it, and save it again")

// A workbook is an .xlsx file. It is read by a scanner that knows only cells and strings, since a general XML parser
// takes many seconds over a list of every radio in a country.
type workbook struct {
	files  map[string]*zip.File
	room   uint64
	shared []string
	err    error
}

// part checks that a file of the archive may be unpacked. None can be read past the size that it declares.
func (w *workbook) part(name string, limit uint64) (*zip.File, error) {
	file := w.files[strings.ToLower(name)]
	if file == nil {
		return nil, errDamagedBook
	}
	if file.UncompressedSize64 > min(w.room, limit) {
		return nil, fmt.Errorf("the workbook unpacks to more than %d MiB; save its list as CSV", min(maxUnpacked, limit)>>20)
	}
	w.room -= file.UncompressedSize64
	return file, nil
}

func (w *workbook) readIndex(name string, into any) error {
	file, err := w.part(name, maxIndex)
	if err != nil {
		return err
	}
	if content, err := file.Open(); err != nil || xml.NewDecoder(content).Decode(into) != nil {
		return errDamagedBook
	}
	return nil
}

func scan(file *zip.File) *scanner {
	content, err := file.Open()
	if err != nil {
		return &scanner{err: errDamagedBook}
	}
	return &scanner{source: content}
}

type sheetName struct{ name, path string }

// open returns the sheets that are not hidden, in the order of their tabs.
func (w *workbook) open() (sheets []sheetName, err error) {
	var book struct {
		Sheets []struct {
			Name  string `xml:"name,attr"`
			State string `xml:"state,attr"`
			ID    string `xml:"id,attr"`
		} `xml:"sheets>sheet"`
	}
	var links struct {
		All []struct {
			ID     string `xml:"Id,attr"`
			Type   string `xml:"Type,attr"`
			Target string `xml:"Target,attr"`
		} `xml:"Relationship"`
	}
	if w.files["xl/workbook.xml"] == nil {
		return nil, errors.New("it is an archive, or a workbook other than .xlsx; unpack it, or save it as .xlsx or CSV")
	}
	if err := cmp.Or(w.readIndex("xl/workbook.xml", &book), w.readIndex("xl/_rels/workbook.xml.rels", &links)); err != nil {
		return nil, err
	}
	targets := map[string]string{}
	for _, link := range links.All {
		target, isAbsolute := strings.CutPrefix(link.Target, "/")
		if !isAbsolute {
			target = path.Join("xl", target)
		}
		if strings.HasSuffix(link.Type, "/worksheet") {
			targets[link.ID] = target
		} else if strings.HasSuffix(link.Type, "/sharedStrings") {
			if err := w.readShared(target); err != nil {
				return nil, err
			}
		}
	}
	for _, sheet := range book.Sheets {
		if targets[sheet.ID] != "" && cmp.Or(sheet.State, "visible") == "visible" {
			sheets = append(sheets, sheetName{clean(sheet.Name), targets[sheet.ID]})
		}
	}
	return sheets, nil
}

func (w *workbook) readShared(name string) error {
	file, err := w.part(name, maxUnpacked)
	if err != nil {
		return err
	}
	s := scan(file)
	for size := 0; s.next(); {
		if s.name != "si" {
			continue
		}
		text := s.content("/si")
		if size += len(text); size > MaxSize {
			return errMuchText
		} else if len(w.shared) == maxShared {
			return fmt.Errorf("the workbook has more than %d different texts; save its list as CSV", maxShared)
		}
		w.shared = append(w.shared, text)
	}
	return s.err
}

// readWorkbook reads the first sheet that holds a list.
func (r *reader) readWorkbook(data []byte) error {
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return errDamagedBook
	}
	w := workbook{files: map[string]*zip.File{}, room: maxUnpacked}
	for _, file := range archive.File {
		w.files[strings.ToLower(file.Name)] = file
	}
	sheets, err := w.open()
	for i, sheet := range sheets {
		file, err := w.part(sheet.path, maxUnpacked)
		if err != nil {
			return err
		}
		rows := w.rows(file)
		if l := findLayout(rows); w.err != nil {
			return w.err
		} else if l.score > 0 {
			if i < len(sheets)-1 {
				r.note("only the sheet %.40q was read; to import another, make it the first", sheet.name)
			}
			l.name += ", in a workbook"
			err := r.readTable(l, rows)
			return cmp.Or(w.err, err)
		}
	}
	return cmp.Or(err, errNoRows)
}

// rows gives a formula's last result. If they end early, w.err says why.
func (w *workbook) rows(sheet *zip.File) records {
	return func(yield func(record) bool) {
		var one record
		s, count, size := scan(sheet), 0, 0
		for s.next() {
			switch s.name {
			case "row":
				number, _ := strconv.Atoi(s.attribute("r")) // it may be left out
				one.line, one.cells, size = max(number, one.line+1), one.cells[:0], 0
			case "c":
				column, kind := cmp.Or(columnOf(s.attribute("r")), len(one.cells)+1), s.attribute("t")
				value := w.value(kind, s.content("/c"))
				if one.put(column, value); size+len(value) >= maxRowSize {
					s.err = errLongRow
				}
				size += len(value) + 1
			case "/row":
				if count++; count > maxLines {
					s.err = errManyLines
				} else if !yield(one) {
					return
				}
			}
		}
		if w.err = s.err; errors.Is(s.err, errLongRow) {
			w.err = fmt.Errorf("row %d: %w", one.line, s.err)
		}
	}
}

// put counts columns from 1.
func (r *record) put(column int, value string) {
	if value != "" && column <= maxColumns {
		for len(r.cells) < column {
			r.cells = append(r.cells, "")
		}
		r.cells[column-1] = value
	} else if len(r.cells) < min(column, maxColumns) {
		r.cells = append(r.cells, "")
	}
}

func (w *workbook) value(kind, text string) string {
	if kind == "s" {
		if i, err := strconv.Atoi(text); err == nil && i >= 0 && i < len(w.shared) {
			return w.shared[i]
		}
		return "#REF!"
	}
	if (kind == "" || kind == "n") && strings.ContainsAny(text, ".eE") {
		if number, err := strconv.ParseFloat(text, 64); err == nil {
			return strconv.FormatFloat(number, 'g', 15, 64)
		}
	}
	return text
}

// columnOf returns 1 for A7, or 0.
func columnOf(reference string) (column int) {
	for _, c := range []byte(reference[:min(len(reference), 3)]) {
		if c < 'A' || c > 'Z' {
			break
		}
		column = 26*column + int(c-'A') + 1
	}
	return column
}
