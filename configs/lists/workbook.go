package lists

import (
	"archive/zip"
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"html"
	"io"
	"path"
	"regexp"
	"strconv"
	"strings"
)

const (
	// maxUnpacked bounds all that is read of a workbook, against one that unpacks without end.
	maxUnpacked = 512 << 20
	maxIndex    = 1 << 20
	maxShared   = 8_000_000
)

var errDamagedBook = errors.New("the workbook is damaged or cut short; open it, and save it again")

// A workbook is an .xlsx file. It is read by a scanner that knows only cells and strings, since a general XML parser
// takes many seconds over a list of every radio in a country.
type workbook struct {
	files  map[string]*zip.File
	room   uint64
	shared []string
}

func (w *workbook) read(name string, limit uint64) (string, error) {
	file := w.files[strings.ToLower(name)]
	if file == nil {
		return "", errDamagedBook
	}
	if file.UncompressedSize64 > min(w.room, limit) {
		return "", fmt.Errorf("the workbook unpacks to more than %d MiB; save its list as CSV", min(maxUnpacked, limit)>>20)
	}
	w.room -= file.UncompressedSize64
	var text strings.Builder
	text.Grow(int(min(file.UncompressedSize64, 50*file.CompressedSize64, 50*MaxSize)))
	content, err := file.Open()
	if err == nil {
		_, err = io.Copy(&text, content) // it stops at the size that the file declares
	}
	if err != nil {
		return "", errDamagedBook
	}
	return text.String(), nil
}

func (w *workbook) readIndex(name string, into any) error {
	text, err := w.read(name, maxIndex)
	if err == nil && xml.Unmarshal([]byte(text), into) != nil {
		return errDamagedBook
	}
	return err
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
	text, err := w.read(name, maxUnpacked)
	for s := (scanner{rest: text}); s.next() && err == nil; {
		if s.name == "si" && len(w.shared) == maxShared {
			return errTooMany
		} else if s.name == "si" {
			w.shared = append(w.shared, s.content("/si"))
		}
	}
	return err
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
		text, err := w.read(sheet.path, maxUnpacked)
		if err != nil {
			return err
		}
		if l := findLayout(w.rows(text)); l.score > 0 {
			if i < len(sheets)-1 {
				r.note("only the sheet %.40q was read; to import another, make it the first", sheet.name)
			}
			l.name += ", in a workbook"
			return r.readTable(l, w.rows(text))
		}
	}
	return cmp.Or(err, errNoRows)
}

// rows gives a formula's last result.
func (w *workbook) rows(sheet string) records {
	return func(yield func(record) bool) {
		var one record
		for s := (scanner{rest: sheet}); s.next(); {
			switch s.name {
			case "row":
				number, _ := strconv.Atoi(s.attribute("r")) // it may be left out
				one.line, one.cells = max(number, one.line+1), one.cells[:0]
			case "c":
				column, kind := cmp.Or(columnOf(s.attribute("r")), len(one.cells)+1), s.attribute("t")
				if value := w.value(kind, s.content("/c")); value != "" && column <= maxColumns {
					for len(one.cells) < column {
						one.cells = append(one.cells, "")
					}
					one.cells[column-1] = value
				} else if len(one.cells) < min(column, maxColumns) {
					one.cells = append(one.cells, "")
				}
			case "/row":
				if !yield(one) {
					return
				}
			}
		}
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

// A scanner goes from tag to tag. The name has no prefix, and for an end tag starts with a slash.
type scanner struct {
	rest             string
	name, attributes string
	isEmpty          bool
}

func (s *scanner) next() bool {
	start := strings.IndexByte(s.rest, '<')
	end := strings.IndexByte(s.rest[max(start, 0):], '>')
	if start < 0 || end < 0 {
		return false
	}
	tag := s.rest[start+1 : start+end]
	s.rest = s.rest[start+end+1:]
	tag, s.isEmpty = strings.CutSuffix(tag, "/")
	length, colon := 0, -1
	for ; length < len(tag) && tag[length] > ' '; length++ {
		if tag[length] == ':' {
			colon = length
		}
	}
	if s.name, s.attributes = tag[colon+1:length], tag[length:]; colon > 0 && tag[0] == '/' {
		s.name = "/" + s.name
	}
	return true
}

func (s *scanner) attribute(name string) string {
	for rest := s.attributes; ; {
		equals := strings.IndexByte(rest, '=')
		if equals < 0 || equals+2 > len(rest) {
			return ""
		}
		value, after, _ := strings.Cut(rest[equals+2:], rest[equals+1:equals+2])
		if strings.TrimSpace(rest[:equals]) == name {
			return value
		}
		rest = after
	}
}

var escapedRune = regexp.MustCompile(`_x[0-9A-Fa-f]{4}_`)

// content returns the value or the runs of text up to an end tag, without the notes on how to pronounce them.
func (s *scanner) content(end string) string {
	var text string
	for isPhonetic, isOpen := false, !s.isEmpty; isOpen && s.next() && s.name != end; {
		if s.name == "rPh" || s.name == "/rPh" {
			isPhonetic = s.name == "rPh" && !s.isEmpty
		} else if (s.name == "t" || s.name == "v") && !s.isEmpty && !isPhonetic && len(text) <= maxQuoted {
			text += s.rest[:max(strings.IndexByte(s.rest, '<'), 0)]
		}
	}
	if text = html.UnescapeString(text); strings.Contains(text, "_x") {
		text = escapedRune.ReplaceAllStringFunc(text, func(escape string) string {
			r, _ := strconv.ParseUint(escape[2:6], 16, 16) // the pattern has checked it
			return string(rune(r))
		})
	}
	return strings.TrimSpace(text)
}
