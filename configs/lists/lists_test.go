package lists

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

var samples = map[string]struct {
	sample
	want []string
}{
	"contacts": {
		sample{"\"No.\",\"Radio ID\",\"Name\",\"Call Type\"\r\n\"1\",\"21\",\"Plough; North, \"\"B\"\"\",\"Group Call\"\r\n" +
			"\"2\",\"8800001\",\"Zoë\",\"Private Call\"\r\n\"3\",\"16777215\",\"All\",\"All Call\"\r\n", ',', true},
		[]string{`group 21 Plough; North, "B"`, "radio 8800001 Zoë", "all-call 16777215 All"},
	},
	"registry": {
		sample{"RADIO_ID,CALLSIGN,FIRST_NAME,LAST_NAME,CITY\n8800002,Q5AA,Åsa,Brün,Fell\n8800003,Q5AB,,,\n", ',', true},
		[]string{"radio 8800002 Q5AA Åsa Brün", "radio 8800003 Q5AB"},
	},
	"scanner": {
		sample{"Decimal, Hex, Mode, Alpha Tag, Description\n16,010,D,#1 Pump,Pumping\n17,999,A,,Dam Crew\n", ',', true},
		[]string{"group 16 #1 Pump", "group 17 Dam Crew"},
	},
	"own": {
		sample{"TGID,Label,Time Slot,Enabled\n5,Gritters,TS2,yes\n6,Spare,1,no\n", ',', true},
		[]string{"group 5 Gritters /2", "group 6 Spare /1 (off)"},
	},
	"DMR IDs": {sample{"8800004\tQ5AC\tIda Mae\n8800005\tQ5AD\t\n", '\t', false}, []string{"radio 8800004 Q5AC Ida Mae", "radio 8800005 Q5AD"}},
	"access": {
		sample{"# id, allowed, alias\n#8800006,1,Gone,\n8800007,1,Tug 2,\n8800008,0,\n", ',', false},
		[]string{"radio 8800007 Tug 2", "radio 8800008  (off)"},
	},
	"hosts": {
		sample{"# Reflectors\n\n# 301 North Net\n301\tnorth.invalid\t41000\n\n302  192.0.2.1 41001\n", '\t', false},
		[]string{"group 301 North Net @north.invalid:41000", "group 302  @192.0.2.1:41001"},
	},
	"bare": {sample{"41,Road Gang\n42,Depot\n", ',', false}, []string{"group 41 Road Gang", "group 42 Depot"}},
	"rules": {
		sample{text: "groupVoice:\n  - name: Süd\n    config: {active: false, rewrite: [{tgid: 9}]}\n    source: {tgid: 51, slot: 2}\n"},
		[]string{"group 51 Süd /2 (off)"},
	},
}

func TestAListGivesItsRowsHoweverItIsSaved(t *testing.T) {
	for name, c := range samples {
		t.Run(name, func(t *testing.T) { c.wantRows(t, c.want) })
	}
}

func TestEachBadRowIsNamedByItsLine(t *testing.T) {
	lines := []struct{ text, outcome string }{
		{"TGID,Name", ""},
		{`"1,204",Thousands`, "group 1204 Thousands"},
		{"77.0,\"Two\nlines\"", "group 77 Two lines"},
		{`="0078",Text`, "group 78 Text"},
		{"7.9E+1,\x1b[2J\u202eRed", "group 79 Red"},
		{"3.1E+06,Rounded", "has rounded"},
		{"5.000,Unclear", "thousands or decimals"},
		{"0,Zero", "is not an ID"},
		{"-4,Negative", "is not an ID"},
		{",Nameless", "has no ID"},
		{"16777216,High", "too high"},
		{"80,Haul Road, East", "put quotes round"},
		{`81,"Open`, "not closed"},
		{"TGID,Name", "repeats the header"},
		{"82," + strings.Repeat("x", maxGroupName+1), "too long"},
		{"83,Last", "group 83 Last"},
	}
	var text strings.Builder
	for _, line := range lines {
		text.WriteString(line.text + "\n")
	}
	list, outcomes := must(Read([]byte(text.String()), Options{})), map[int]string{}
	for i, row := range describe(list.Rows) {
		outcomes[list.Rows[i].Line] = row
	}
	for _, skip := range list.Skipped {
		outcomes[skip.Line] = skip.Reason
	}
	number := 1
	for _, line := range lines {
		if !strings.Contains(outcomes[number], line.outcome) {
			t.Errorf("line %d, %.30q: %q, want %q", number, line.text, outcomes[number], line.outcome)
		}
		number += 1 + strings.Count(line.text, "\n")
	}
}

func TestOptionsSettleWhatAFileLeavesOpen(t *testing.T) {
	const text = "41;\xA3\xF3d\x9F\n"
	if guessed := must(Read([]byte(text), Options{})); len(guessed.Notes) != 2 {
		t.Errorf("it guessed a kind and an encoding, and notes %q", guessed.Notes)
	}
	told := must(Read([]byte(text), Options{Kind: Radio, Encoding: "windows-1250"}))
	if got := describe(told.Rows); got[0] != "radio 41 Łódź" || len(told.Notes) > 0 {
		t.Errorf("%q, with the notes %q", got, told.Notes)
	}
}

// workbookOf stores a sheet and its strings as they are. size, if set, is what the archive claims of the sheet.
func workbookOf(sheet, shared string, size uint64) []byte {
	var data bytes.Buffer
	archive := zip.NewWriter(&data)
	for name, text := range map[string]string{
		"xl/workbook.xml": `<workbook><sheets><sheet name="A" id="1"/></sheets></workbook>`, "xl/a.xml": sheet, "xl/s.xml": shared,
		"xl/_rels/workbook.xml.rels": `<r><Relationship Id="1" Type="x/worksheet" Target="a.xml"/><Relationship Id="2" Type="x/sharedStrings" Target="/xl/s.xml"/></r>`,
	} {
		if name == "xl/a.xml" && size > 0 {
			must(archive.CreateRaw(&zip.FileHeader{Name: name, UncompressedSize64: size}))
		} else {
			must(must(archive.CreateHeader(&zip.FileHeader{Name: name})).Write([]byte(text)))
		}
	}
	must(0, archive.Close())
	return data.Bytes()
}

const (
	oddSheet = `<x:row r="3"><x:c><x:f>A1+1</x:f><x:v>41.000000000000001</x:v></x:c><x:c t="s"><x:v>0</x:v></x:c></x:row>` +
		`<row><c r="A4"><v>4.2E1</v></c><c r='B4' t='inlineStr'><is><t>R&amp;D_x000D_</t></is></c><c r="C4"/></row>`
	oddStrings = `<si><r><t>Road </t></r><r><t xml:space="preserve">Gang</t></r><rPh><t>spoken</t></rPh></si>`
)

func TestWorkbooksAsOtherProgramsWriteThem(t *testing.T) {
	list := must(Read(workbookOf(oddSheet, oddStrings, 0), Options{}))
	if got := describe(list.Rows); !slices.Equal(got, []string{"group 41 Road Gang", "group 42 R&D"}) || list.Rows[1].Line != 4 {
		t.Errorf("%+v", list.Rows)
	}
}

func TestWhatIsNoListIsRefusedWithItsCause(t *testing.T) {
	book := string(workbookOf(oddSheet, oddStrings, 0))
	for cause, text := range map[string]string{
		"it is empty":          " \r\n",
		"no column of IDs":     "<html>\n<body>\nNot found\n</body>\n</html>\n",
		"line 2 has a NUL":     "1,a\n2,\x00b and a good deal more text\n",
		"old .xls":             "\xD0\xCF\x11\xE0",
		"unpack it first":      "\x1F\x8B\x08",
		"damaged or cut short": book[:len(book)/2],
		"unpacks to more than": string(workbookOf("", "", maxUnpacked+1)),
		"larger than 64 MiB":   strings.Repeat("1", MaxSize+1),
		"more than 1020000":    strings.Repeat("1\n", maxRows+1),
		"30 of its 31 rows":    "TGID,Name\n1,a\n" + strings.Repeat("x,b\n", 30),
		"open brackets":        "groupVoice: " + strings.Repeat("[", 1000),
		"line 2: not valid":    "groupVoice:\n  - name: \"open\n",
		"indented with a tab":  "groupVoice:\n\t- name: a\n",
		"more than 60000 keys": "groupVoice:\n" + strings.Repeat("- 1\n", maxRulesEntries),
	} {
		if list, err := Read([]byte(text), Options{}); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("want %q, got %v and %.200v", cause, err, list)
		}
	}
}

func TestRowsAndCellsAreBounded(t *testing.T) {
	const first, second = `<row><c><v>1</v></c><c t="s"><v>0</v></c></row>`, `<row><c><v>2</v></c>`
	long := strings.Repeat("x", 4<<20)
	book := func(sheet, shared string) string { return string(workbookOf(sheet, "<si><t>"+shared+"</t></si>", 0)) }
	for name, c := range map[string]struct{ text, cause string }{
		"a row of commas":     {strings.Repeat(",", len(long)), "line 1: a row or a cell is longer than 64 KiB"},
		"a cell":              {"id,name\r1," + long, "line 2: a row or a cell"},
		"a quoted cell":       {"id,name\r\n\"" + long, "line 2: a row or a cell"},
		"a cell in UTF-16":    {"\xFF\xFE\n\x00" + long, "line 2: a row or a cell"},
		"one byte too many":   {"1,a" + strings.Repeat(",", maxRowSize-2) + "\n", "line 1: a row or a cell"},
		"empty lines":         {strings.Repeat("\n", maxLines) + "1,a", "more than 3000000 lines"},
		"a workbook's cell":   {book(first+second+"<c><v>"+long+"</v></c></row>", "a"), "row 2: a row or a cell"},
		"a workbook's row":    {book(first+second+strings.Repeat("<c/>", maxRowSize)+"</row>", "a"), "row 2: a row or a cell"},
		"a shared text":       {book(first, long), "a row or a cell"},
		"one text many times": {book(strings.Repeat(second+strings.Repeat(`<c t="s"><v>0</v></c>`, 60)+"</row>", 1200), long[:1000]), "64 MiB of text"},
	} {
		var before, after runtime.MemStats
		data := []byte(c.text)
		runtime.ReadMemStats(&before)
		_, err := Read(data, Options{})
		if runtime.ReadMemStats(&after); err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%s: %v, want %q", name, err, c.cause)
		}
		budget := 3 * uint64(len(long))
		if strings.Contains(c.cause, "MiB of text") {
			budget = MaxSize / 2 // its many cells are parsed, but their text is not copied
		}
		if spent := after.TotalAlloc - before.TotalAlloc; spent > budget {
			t.Errorf("%s: it took %d bytes to refuse", name, spent)
		}
	}
	if list := must(Read([]byte("1,a"+strings.Repeat(",", maxRowSize-3)+"\r\n2,b"), Options{})); len(list.Rows) != 2 {
		t.Errorf("with a row of the greatest length: %+v", list)
	}
}

// Going back to the row's second line would read the same text again for each of its lines.
func TestAnOpenQuoteCostsItsWholeRow(t *testing.T) {
	list := must(Read([]byte("TGID,Name,Note\n1,\"Two\nlines\",\"open\n2,Next\n"), Options{}))
	if list.Count != 1 || list.Skipped[0].Line != 2 || len(list.Rows) != 1 || list.Rows[0].Line != 4 {
		t.Errorf("%+v", list)
	}
}

func TestAWorkbookIsReadWholeOrNotAtAll(t *testing.T) {
	var sheet strings.Builder
	const rows = 40_000 // several of the scanner's windows
	for id := 1; id <= rows; id++ {
		fmt.Fprintf(&sheet, `<row><c><v>%d</v></c><c t="inlineStr"><is><t>Crew %[1]d</t></is></c></row>`, id)
	}
	book := workbookOf(sheet.String(), "", 0)
	list := must(Read(book, Options{}))
	if len(list.Rows) != rows || slices.ContainsFunc(list.Rows, func(r Row) bool { return r.Name != fmt.Sprint("Crew ", r.Line) }) {
		t.Errorf("%d rows, or one with the wrong name", len(list.Rows))
	}
	if _, err := Read(bytes.Replace(book, []byte("Crew 39999"), []byte("Crow 39999"), 1), Options{}); !errors.Is(err, errDamagedBook) {
		t.Errorf("with a changed byte: %v", err)
	}
}

func checkRead(t *testing.T, data []byte) {
	list, err := Read(data, Options{})
	if err != nil {
		return
	}
	for _, row := range list.Rows {
		if row.ID == 0 || row.Kind == "" || row.Slot > 2 || len(row.Name) > maxGroupName || !utf8.ValidString(row.Name) ||
			strings.ContainsFunc(row.Name, unicode.IsControl) {
			t.Fatalf("%#v", row)
		}
	}
	if plan, err := list.Plan(parseSite(smallSite), "hill"); err == nil && plan.Count < list.Count {
		t.Fatalf("the list skips %d rows, and its plan %d", list.Count, plan.Count)
	}
}

func FuzzText(f *testing.F) {
	for _, name := range slices.Sorted(maps.Keys(samples)) {
		f.Add([]byte(samples[name].text))
	}
	f.Add([]byte("sep=;\nTalk Group;Name;Modules;TG;Slot;Mode\n7;'=a;hill;8;2;\n"))
	f.Add([]byte("\xFF\xFE1\x00,\x00a\x00"))
	f.Fuzz(checkRead)
}

func FuzzRules(f *testing.F) {
	f.Add("  - &a {name: x, source: {tgid: 1, slot: 1}}\n  - *a\n  -\n  - name: |\n      y\n")
	f.Fuzz(func(t *testing.T, rules string) { checkRead(t, []byte("groupVoice:\n"+rules)) })
}

// FuzzWorkbook varies what is inside the archive, since checksums would refuse nearly every change to the outside.
func FuzzWorkbook(f *testing.F) {
	f.Add(oddSheet, oddStrings)
	f.Fuzz(func(t *testing.T, sheet, shared string) { checkRead(t, workbookOf(sheet, shared, 0)) })
}

func FuzzExportedNamesStayTextAndComeBack(f *testing.F) {
	for _, name := range []string{"=1+1", "'=1", "a;@b", " \t-2", "＝x", `";=x`, "it's", "a,\"b\"\n+c", "#1"} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		if name = clean(name); len(name) > maxRadioName {
			return
		}
		var text bytes.Buffer
		sheet := NewSheet(&text, "Radio ID", "Name")
		sheet.Add("1", name)
		must(0, sheet.Flush())
		for cell := range strings.SplitSeq(sample{text: text.String(), separator: ','}.cells()[1][1], ";") {
			if cell = strings.TrimLeft(cell, `" `); cell != "" && strings.ContainsRune("=+-@", rune(cell[0])) {
				t.Errorf("%q can be a formula", text.String())
			}
		}
		if list := must(Read(text.Bytes(), Options{})); list.Rows[0].Name != name {
			t.Errorf("%q comes back as %q", name, list.Rows[0].Name)
		}
	})
}
