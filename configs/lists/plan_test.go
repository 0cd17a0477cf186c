package lists

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/configs/edit"
)

const (
	bareSite = `version: 1
racks:
  - name: north
    modules:
      - {name: hill, type: dmr-master, listen: 62031, password: pw}
      - {name: dale, type: dmr-master, listen: 62032, password: pw}
      - {name: county, type: p25-reflector, listen: 41000}
      - {name: link, type: p25-peer, send: "north.invalid:41000"}
      - {name: core, type: fne-peer, send: "192.0.2.1:62031", password: pw, id: 7}
      - {name: base, type: usrp, listen: 34001}
`
	smallSite = bareSite + `talkgroups:
  # Ours.
  - {id: 1, name: Fire, radio: [{modules: [hill], tg: 91}]}
  - {id: 2, name: Roads}
`
)

func parseSite(text string) *configs.Site { return must(configs.Parse("site.yaml", []byte(text))) }

// imported returns the config after an import, and what was done and skipped.
func imported(config, list, module string) (after string, outcome []string) {
	plan := must(must(Read([]byte(list), Options{})).Plan(parseSite(config), module))
	for _, change := range plan.Changes {
		outcome = append(outcome, change.Text)
	}
	for _, skip := range plan.Skipped {
		outcome = append(outcome, fmt.Sprint(skip.Line, ": ", skip.Reason))
	}
	return string(must(edit.Write([]byte(config), plan.Apply(must(edit.Read([]byte(config))))))), outcome
}

func TestAnImportGivesAValidConfigAndChangesNothingTheSecondTime(t *testing.T) {
	for _, c := range []struct {
		module, list string
		want         []string
	}{
		{"hill", "TGID,Name\n3,\"x: [y] # ${HOME}\"\n2,Highways\n91,Taken\n3,Again\n", []string{
			`create talk group 3 "x: [y] # ${HOME}" with tg 3, slot 1, on hill`, "give talk group 2 a leg to tg 2, slot 1, on hill",
			`rename talk group 2 from "Roads" to "Highways"`,
			"4: talk group 1 has this address on module hill already", "5: line 2 has the same address on module hill",
		}},
		{"hill", "TGID,Name,Slot,Active\n5,Gate 1,1,yes\n5,Gate 2,2,yes\n6,Old,1,no\n", []string{
			`create talk group 5 "Gate 1" with tg 5, slot 1, on hill`, `create talk group 16000001 "Gate 2" with tg 5, slot 2, on hill`,
			"4: the talk group is not active",
		}},
		{"county", "TGID,Name\n70000,High\n7,null\n8,Second\n", []string{
			`create talk group 7 "null" with tg 7 on county`, "2: 70000 is too high for P25", "4: module county carries one talk group, and line 3 has it",
		}},
		{"link", "300 south.invalid 41000\n301 north.invalid 41000\n", []string{
			`create talk group 301 "" with tg 301 on link`, "1: its reflector is south.invalid:41000, and module link links to north.invalid:41000",
		}},
		{"core", "TGID,Name\n7,007\n", []string{`create talk group 7 "007" with tg 7 on core`}},
		{"", "Radio ID,Name\n8800001,A\n8800001,B\n8800002,\n", []string{"3: line 2 has radio 8800001 too", "4: the radio has no name"}},
	} {
		after, outcome := imported(smallSite, c.list, c.module)
		if !slices.Equal(outcome, c.want) || !strings.Contains(after, "# Ours.") {
			t.Errorf("%q on %s:\n%s\n%s", c.list, c.module, strings.Join(outcome, "\n"), after)
		}
		if again, outcome := imported(after, c.list, c.module); again != after {
			t.Errorf("%q a second time: %q", c.list, outcome)
		}
	}
	if _, err := must(Read([]byte("TGID,Name\n3,x\n"), Options{})).Plan(parseSite(smallSite), ""); err == nil || !strings.Contains(err.Error(), "name the module") {
		t.Errorf("talk groups with no module: %v", err)
	}
}

func TestMappingsExportAndImportAgainUnchanged(t *testing.T) {
	const site = bareSite + `talkgroups:
  - {id: 1, name: "=SUM(A1);-2", agency: fire, radio: [{modules: [hill, dale], tg: 91, slot: 2}, {modules: [county], tg: 10401}, {modules: [base]}]}
  - {id: 2, name: 'Süd, "B"', agency: roads, radio: [{modules: [core], mode: dmr, slot: 2}, {modules: [core], tg: 9}]}
  - {id: 16777215}
`
	export := func(config string) string {
		var text bytes.Buffer
		must(0, WriteMappings(&text, parseSite(config).TalkGroups))
		return text.String()
	}
	exported := export(site)
	for name, list := range (sample{exported, ',', true}).resaved() {
		if _, outcome := imported(site, list, ""); len(outcome) > 0 {
			t.Errorf("%s, into its own site: %q", name, outcome)
		}
	}
	if rebuilt, _ := imported(bareSite, exported, ""); export(rebuilt) != exported || parseSite(rebuilt).TalkGroups[0].Name != "=SUM(A1);-2" {
		t.Errorf("into a site with no talk groups:\n%s", rebuilt)
	}
}
