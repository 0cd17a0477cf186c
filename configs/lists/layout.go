package lists

import (
	"cmp"
	"errors"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// sampleRows is how many rows, comments aside, a layout is told by.
const sampleRows = 100

// maxPositionScore is the highest of a layout that has neither a header nor hosts.
const maxPositionScore = 3 * sampleRows

// A layout reads the rows of one kind of file. Of two that might, the one with the higher score does.
type layout struct {
	name    string
	score   int
	read    func(r *reader, one record)
	isHosts bool
}

func findLayout(rows records) layout {
	var sample []record
	plain := 0
	for one := range rows {
		if one.width() > 0 && (!one.isComment() || len(sample) < sampleRows) {
			one.cells = slices.Clone(one.cells)
			if sample = append(sample, one); !one.isComment() {
				plain++
			}
		}
		if plain == sampleRows {
			break
		}
	}
	if l := withHeader(sample); l.score > 0 {
		return l
	}
	return withoutHeader(slices.DeleteFunc(sample, record.isComment))
}

// withHeader takes the row with the most known columns, since a title may hold one word of a header.
func withHeader(sample []record) (best layout) {
	for i, one := range sample {
		c := readHeader(one)
		if c == nil {
			continue
		}
		below, fitting := 0, 0
		for _, other := range sample[i+1:] {
			if !other.isComment() {
				if below++; isID(other.cell(c.id)) && len(other.cells) >= min(len(c.header), 2) {
					fitting++
				}
			}
		}
		isDoubtful := c.recognised == 1 || one.isComment() && one.cell(0) != "#"
		isTitle := len(c.header) == 1 && slices.ContainsFunc(sample[i+1:], func(other record) bool { return other.width() > 1 })
		if isTitle || isDoubtful && 2*fitting <= below || c.recognised == 1 && one.isComment() {
			continue
		}
		if score := 1_000_000 + 1000*fitting + 10_000*c.recognised; score > best.score {
			best = layout{name: c.describe(), score: score, read: c.read}
		}
	}
	return best
}

func (c *columns) describe() string {
	switch {
	case c.modules >= 0:
		return "roipd mappings"
	case c.mustSayKind:
		return "contact list"
	case c.usual == Radio:
		return "radio list"
	case c.usual == Group:
		return "talk group list"
	}
	return "IDs and names"
}

var (
	callsignPattern = regexp.MustCompile(`^[A-Z0-9]{1,3}[0-9][A-Z0-9]{0,3}[A-Z]([-/][A-Z0-9]+)?$`)
	hostPattern     = regexp.MustCompile(`^(localhost|[\w-]+(\.[\w-]+)+\.?|[0-9a-fA-F]*:[0-9a-fA-F:]+)$`)
)

func withoutHeader(sample []record) layout {
	var rows, named, hosts, flags, callsigns int
	count := func(n *int, is bool) {
		if is {
			*n++
		}
	}
	for _, one := range sample {
		one = one.trimmed()
		_, notHost := readHost(one)
		if count(&hosts, notHost == nil); isID(one.cell(0)) {
			rows++
			count(&named, one.width() > 1)
			count(&flags, slices.Contains([]string{"0", "1", "0.0", "1.0", "true", "false"}, strings.ToLower(one.cell(1))))
			count(&callsigns, callsignPattern.MatchString(one.cell(1)))
		}
	}
	// A file that has only a few numbers among other text is not a list.
	switch isList := 3*max(rows, hosts) >= len(sample); {
	case !isList || rows+hosts == 0:
		return layout{}
	case hosts > 0 && 2*hosts >= rows:
		return layout{name: "P25 hosts", score: maxPositionScore + hosts, read: new(hostList).read, isHosts: true}
	case 2*flags > rows:
		return layout{name: "radio access list", score: rows + named + flags, read: byPosition(readAccessRow)}
	case 2*callsigns > rows:
		return layout{name: "DMR IDs", score: rows + named + callsigns, read: byPosition(readCallsignRow)}
	}
	return layout{name: "IDs and names", score: rows + named, read: byPosition(readNameRow)}
}

// byPosition reads rows that start with their ID. A lone cell above the first is a title, unless it starts with a digit.
func byPosition(read func(row *Row, one record) error) func(*reader, record) {
	margin := -1
	return func(r *reader, one record) {
		if margin < 0 && isID(one.trimmed().cell(0)) {
			margin = one.width() - one.trimmed().width()
		}
		if first := one.trimmed().cell(0); one.isComment() || margin < 0 && one.trimmed().width() == 1 && !unicode.IsDigit(rune(first[0])) {
			return
		}
		one.cells = one.cells[min(max(margin, 0), len(one.cells)):]
		row := Row{Line: one.line}
		var err error
		if row.ID, err = parseID(one.cell(0)); err == nil {
			err = read(&row, one)
		}
		r.add(row, cmp.Or(one.fault, err))
	}
}

func readAccessRow(row *Row, one record) (err error) {
	row.Kind, row.Name = Radio, clean(one.cell(2))
	row.IsOff, err = isNo(one.cell(1))
	return err
}

// registryColumns is those of RadioID's list, which has the last name fourth.
const registryColumns = 7

func readCallsignRow(row *Row, one record) error {
	row.Kind, row.Name = Radio, join(clean(one.cell(1)), clean(one.cell(2)))
	if len(one.cells) >= registryColumns {
		row.Name = join(row.Name, clean(one.cell(3)))
	}
	return nil
}

func readNameRow(row *Row, one record) error {
	row.Name = clean(one.cell(1))
	return nil
}

// readHost splits cells further, since a spreadsheet parts a line only where it has tabs.
func readHost(one record) (row Row, err error) {
	row = Row{Line: one.line, Kind: Group}
	fields := strings.Fields(clean(strings.Join(one.cells, " ")))
	if len(fields) < 3 || !hostPattern.MatchString(fields[1]) {
		return row, errors.New("it is not a talk group, a host and a port")
	}
	port, err := parseID(fields[2])
	if err != nil || port > 0xFFFF {
		return row, errors.New("its port is not a number from 1 to 65535")
	}
	row.Host = net.JoinHostPort(fields[1], strconv.Itoa(int(port)))
	row.ID, err = parseID(fields[0])
	return row, err
}

// hostList remembers the last comment, which names a row directly below it.
type hostList struct {
	comment string
	line    int
}

func (h *hostList) read(r *reader, one record) {
	if one.isComment() {
		_, comment, _ := strings.Cut(cmp.Or(one.text, strings.Join(one.trimmed().cells, " ")), "#")
		h.comment, h.line = clean(comment), one.line
		return
	}
	row, err := readHost(one)
	if id, rest, _ := strings.Cut(h.comment, " "); h.line == one.line-1 && id == strconv.Itoa(int(row.ID)) {
		row.Name = strings.TrimSpace(rest)
	} else if h.line == one.line-1 {
		row.Name = h.comment
	}
	if err == nil || len(r.Rows) > 0 || isID(one.trimmed().cell(0)) {
		r.add(row, err)
	}
}
