package main

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"
	"golang.org/x/text/encoding/unicode"

	"github.com/roipd/roipd/rack/api"
)

const (
	importRack = `# Our site.
version: 1
racks:
  - {name: north, http: $http, modules: [{name: hill, type: dmr-master, listen: $dmr, password: pw}]}
talkgroups:
  - {id: 1, name: "-1+1", radio: [{modules: [hill], tg: 91}]}  # the first
`
	contacts = "Exported contacts\r\n\r\nName;Call Type;Radio ID\r\nYard;Group Call;7101\r\nTaken;Group Call;91\r\nBroken;Group Call;7x\r\n" +
		"\"Lead; \"\"Ren\xe9e\"\"\";Private Call;9900101\r\n"
)

func TestImportWorksWithAndWithoutARack(t *testing.T) {
	t.Parallel()
	list := writeFile(t, "renamed.bin", []byte(contacts))
	const rows = `[{"id":7101,"name":"Yard","kind":"group"},{"id":91,"name":"Taken","kind":"group"},{"id":9900101,"name":"Lead; \"Renée\"","kind":"radio"}]`
	if got := roipd(t, "import", list, "--dry-run", "--json"); strings.TrimSpace(got) != rows {
		t.Errorf("its rows: %s", got)
	}
	for _, isRunning := range []bool{true, false} {
		t.Run(fmt.Sprint("running=", isRunning), func(t *testing.T) {
			t.Parallel()
			inMemory(t, func(t *testing.T) {
				site := newSite(t, importRack)
				var r *testRack
				if isRunning {
					r = site.run(rackLaunch{})
				}
				before := readFile(t, site.path)
				site.wantRefused("north", 1, `no module "dale"; choose from hill`, "import", list, "--module", "dale")
				dry := site.startOn("north", "import", list, "--module", "hill", "--dry-run")
				if out := dry.succeed(); !strings.Contains(out, `create talk group 7101 "Yard" with tg 7101, slot 1, on hill`) ||
					!strings.Contains(dry.stderr.String(), "renamed.bin:5: skipped: talk group 1 has") || !strings.Contains(dry.stderr.String(), "renamed.bin:6: skipped") {
					t.Errorf("the dry run says: %s%s", out, dry.stderr.String())
				}
				if !bytes.Equal(readFile(t, site.path), before) {
					t.Fatal("the config has changed already")
				}
				if done := printed[api.Import](site, "north", "import", list, "-m", "hill"); !done.Applied || len(done.TalkGroups) != 1 || done.Radios.Added != 1 {
					t.Errorf("the import: %+v", done)
				}
				after, mappings := readFile(t, site.path), site.startOn("north", "export").succeed()
				if !bytes.HasPrefix(after, before) || !strings.Contains(mappings, "1,'-1+1,,hill,91,1,\r\n7101,Yard,,hill,7101,1,\r\n") {
					t.Errorf("the config and the mappings:\n%s\n%s", after, mappings)
				}
				site.wantDone("north", "0 changes of talk groups, 0 new radio names, 0 renamed, 2 rows unchanged", "import", writeFile(t, "m.csv", []byte(mappings)))
				if !isRunning {
					r = site.run(rackLaunch{})
				}
				r.awaitMetric(1, "roipd_talkgroup_home", "talkgroup=7101")
				site.wantDone("north", `9900101,"Lead; ""Renée"""`, "export", "--radios")
			})
		})
	}
}

func TestAConfigFromWindowsRunsAndTakesAnImport(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		site := newSite(t, strings.Replace(importRack, "-1+1", "Süd", 1))
		saved, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(bytes.ReplaceAll(readFile(t, site.path), []byte("\n"), []byte("\r\n")))
		check(t, cmp.Or(err, os.WriteFile(site.path, saved, 0o600)))
		site.run(rackLaunch{})
		site.wantDone("north", "1 change of talk groups", "import", writeFile(t, "list.csv", []byte(contacts)), "-m", "hill")
		if groups := site.status("north").TalkGroups; len(groups) != 2 || groups[0].Name != "Süd" || !bytes.Contains(readFile(t, site.path), []byte("# the first")) {
			t.Errorf("%+v, from:\n%s", groups, readFile(t, site.path))
		}
	})
}

// BenchmarkImport300000 times the command, from its start until a running rack has the names on its disk.
func BenchmarkImport300000(b *testing.B) {
	book := excelize.NewFile()
	text := []byte("RADIO_ID,CALLSIGN,FIRST_NAME,LAST_NAME,CITY,STATE,COUNTRY\n")
	check(b, book.SetSheetRow("Sheet1", "A1", new(strings.Split(strings.TrimSpace(string(text)), ","))))
	for i := range 300_000 {
		row := []any{1_000_000 + i*7919%300_000, fmt.Sprintf("Q%dAB", i), "Renée", fmt.Sprint("Quill", i), "Port Ansel", "Westmark", "Norland"}
		text = fmt.Appendf(text, "%d,%s,%s,%s,%s,%s,%s\n", row...)
		check(b, book.SetSheetRow("Sheet1", fmt.Sprint("A", i+2), &row))
	}
	workbook, err := book.WriteToBuffer()
	check(b, err)
	for name, data := range map[string][]byte{"csv": text, "xlsx": workbook.Bytes()} {
		b.Run(name, func(b *testing.B) {
			r, list := startRack(b, importRack), writeFile(b, "list", data)
			for b.Loop() {
				r.wantDone("north", "300000 new radio names", "import", list)
				b.StopTimer()
				r.wantDone("north", "removed", "forget-radios")
				b.StartTimer()
			}
			b.ReportMetric(r.metric("process_cpu_seconds_total")/float64(b.N), "rack-cpu-s/op")
		})
	}
}

func TestARefusedImportChangesNothing(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, importRack)
		list := writeFile(t, "list.csv", []byte(contacts))
		r.write(importRack + "# somebody is editing\n")
		r.wantRefused("north", 1, "nothing was changed", "import", list, "-m", "hill")
		r.wantRefused("north", 1, "neither text nor", "import", writeFile(t, "x", []byte("\x7fELF\x02\x01\x01\x00\x00\x00\x00\x00rest")))
		r.wantMetric(0, "roipd_radio_names")
		if status := r.status("north"); len(status.TalkGroups) != 1 {
			t.Errorf("talk groups: %+v", status.TalkGroups)
		}
	})
}
