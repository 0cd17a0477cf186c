package configs

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/roipd/roipd/codec"
)

const sample = `version: 1
racks:
  - name: north
    modules:
      - {name: hill, type: dmr-master, listen: 62031, password: s3cret}
      - {name: county, type: p25-reflector, listen: 41000}
      - {name: base, type: usrp, listen: 34001, send: "127.0.0.1:32001"}
talkgroups:
  - id: 3100
    name: Feuerwehr Süd
    floor: {talkers: 1, time_limit: 180s}
    radio:
      - {modules: [hill], tg: 91, slot: 1}
      - {modules: [county]}
      - {modules: [base], priority: 5}
    rtp:
      - listen: 5004
        send: 127.0.0.1:5006
        repair: 5008
`

func mustParse(t *testing.T, text string) *Site {
	t.Helper()
	site, err := Parse("site.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return site
}

func TestExamplesLoad(t *testing.T) {
	paths, _ := filepath.Glob("*.yaml")
	if len(paths) == 0 {
		t.Fatal("no examples")
	}
	for _, path := range paths {
		if site, err := Load(path); err != nil || len(site.TalkGroups) == 0 {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func TestDefaults(t *testing.T) {
	site := mustParse(t, sample)
	rack, g := &site.Racks[0], site.TalkGroups[0]
	for name, pair := range map[string][2]any{
		"address":       {rack.Modules[0].Listen.On(rack).String(), "127.0.0.1:62031"},
		"hang time":     {rack.Modules[0].HangTime, 3 * time.Second},
		"other type":    {rack.Modules[2].HangTime, time.Duration(0)},
		"metadata":      {rack.Modules[2].Metadata, true},
		"tg":            {g.Legs[1].TG, g.ID},
		"codec":         {g.RTP[0].Codec, codec.PCMU},
		"single send":   {g.RTP[0].Send[0].From(rack), "127.0.0.1:5006"},
		"limit":         {g.Repair.Limit, 5 * time.Second},
		"rtp duplex":    {g.RTP[0].Duplex, true},
		"leg duplex":    {g.Legs[0].IsDuplex(&rack.Modules[0]), false},
		"duplex module": {g.Legs[0].IsDuplex(&Module{FourWireKeys: FourWireKeys{Duplex: true}}), true},
		"catch up":      {g.RTP[0].CatchUp, true},
	} {
		if pair[0] != pair[1] {
			t.Errorf("%s = %v, want %v", name, pair[0], pair[1])
		}
	}
}

func TestErrorsNameLineCauseAndCure(t *testing.T) {
	for _, c := range []struct{ from, to, want string }{
		{"version: 1\n", "", `:1: "version" is missing; add it`},
		{"version: 1", "version: 1\nagencies: [{name: a, radios: 1-9}, {name: b, radios: [20, 9-12]}]", ":2: radios: 9 is in a range of the agency a too"},
		{"version: 1", "version: 1\nagencies: [{name: a}, {name: a}]", `:2: the agency on line 2 is named "a" too`},
		{"version: 1", "version: 1\nagencies: {name: all}", `:2: name: "all" is the whole site`},
		{"version: 1", "version: 2", ":1: version 2 is not known"},
		{"password: s3cret", "pasword: s3cret", `:5: unknown key "pasword"; did you mean "password"?`},
		{", password: s3cret", "", `:5: modules: "password" is missing`},
		{"password: s3cret", `"password:s3cret"`, `:5: "password:" runs into its value`},
		{"password: s3cret", "password: x,s3cret", ":5: there is a word here that is not a key; put quotes"},
		{"password: s3cret", "password: *s3cret", ":5: a value that starts with *"},
		{"password: s3cret", "password: ${HILL}", `:5: not valid YAML`},
		{"password: s3cret", `password: "${ROIPD_UNSET}"`, ":5: password: the environment variable ROIPD_UNSET is not set"},
		{"password: s3cret", "password: file:none", ":5: password: cannot read none"},
		{"dmr-master", "dmr_master", `:5: type: "dmr_master" is not known; did you mean "dmr-master"?`},
		{"listen: 41000", "listen: 41000, password: s3cret", `:6: a p25-reflector module has no key "password"`},
		{"listen: 41000", "listen: 62031", ":6: the port of module county, 62031, is also the port of module hill on line 5"},
		{"listen: 41000", "listen: 70000", `:6: listen: "70000" is not a port number; use 1 to 65535`},
		{"listen: 41000", "listen: 5005", ":17: the RTCP port that follows RTP, 5005, is also"},
		{"listen: 41000", "listen: 41000, allow: [10.0.0.0/33]", `:6: allow: "10.0.0.0/33" is not an address`},
		{"name: county", "name: hill", `:6: the module on line 5 is named "hill" too`},
		{"name: north", `name: "a b"`, `:3: name: "a b" is not a valid name`},
		{"127.0.0.1:32001", "127.0.0.1", `:7: send: "127.0.0.1" is not a host and a port`},
		{"127.0.0.1:32001", "127.0.0.300:1", `:7: send: "127.0.0.300" is neither`},
		{"127.0.0.1:32001", "[::1]:32001", ":7: send: [::1]:32001 cannot be reached from 127.0.0.1"},
		{"id: 3100", "id: 70000", ":14: talk group 70000 is too high for P25; give the leg a tg"},
		{"id: 3100", "id: 0", ":9: id: 0 is out of range; use 1 to 16777215"},
		{"id: 3100", "id: 31.5", `:9: id: "31.5" is not a whole number`},
		{"180s", "180", `:11: time_limit: "180" is not a duration; write it with its unit`},
		{"talkers: 1", "talkers: 65", `:11: talkers: "65" is not a number of talkers; use 1 to 64, or all`},
		{"talkers: 1", "queue: 65", ":11: queue: 65 is out of range; use 0 to 64"},
		{"talkers: 1", "steady: revok", `:11: steady: "revok" is not known; did you mean "revoke"?`},
		{"talkers: 1", "steady_time: 15s", ":11: steady_time: judging 15s of a call needs a longer history; set history: 15s"},
		{"talkers: 1", "announce: {wait_for: 50}", `:11: wait_for: "50" is not a share of the listeners; use none`},
		{"talkers: 1", "announce: {timeout: 6s}", ":11: timeout: holding an announcement for 6s needs a longer history; set history: 12s"},
		{"talkers: 1", "priorities: [{radios: [], priority: 1}]", ":11: radios: the list is empty"},
		{"talkers: 1", "priorities: [{radios: 7}]", `:11: priorities: "priority" is missing`},
		{"priority: 5", "scan: [{talkgroup: 9}]", ":15: scan: there is no talk group 9"},
		{"priority: 5", "scan: [{talkgroup: 3100}, {talkgroup: 3100}]", ":15: scan: talk group 3100 is listed twice"},
		{"priority: 5", "scan_hang: 1s", ":15: scan_hang: the member scans nothing"},
		{"repair: 5008", "vox_hang: 1s", ":19: vox_hang: the entry is not keyed by voice; add ptt: vox"},
		{"repair: 5008", "may_announce: chief", `:19: may_announce: "chief" is neither true nor false, nor a radio ID`},
		{"repair: 5008", "may_announce: [true, 7]", ":19: may_announce: true or false cannot be part of a list"},
		{"repair: 5008", "announce_dscp: 46", ":19: announce_dscp: the entry may not announce; add may_announce: true"},
		{"slot: 1", "slot: 3", ":13: slot: 3 is out of range; use 1 to 2"},
		{"[hill]", "[hil]", `:13: there is no module "hil"; did you mean "hill"?`},
		{"[county]}", "[hill], tg: 91}", ":14: the leg on line 13 has tg 91 on module hill already"},
		{"[county]}", "[base]}", ":15: module base (usrp) carries one talk group, and the leg on line 14 has it"},
		{"[county]}", "[county], slot: 2}", ":14: slot: this leg of module county (p25-reflector) has no slots"},
		{"[hill]", "[hill], vote_wait: 60ms", ":13: vote_wait: the leg does not vote; add vote: true"},
		{"[hill]", "[hill], vote: true, steer_hold: 5s", ":13: steer_hold: the leg does not steer; add steer: true"},
		{"talkgroups:", "radios: {allow: []}\ntalkgroups:", ": allow: the list is empty"},
		{"talkgroups:", "radios: {allow: [16777216]}\ntalkgroups:", ": allow: no radio has the ID 16777216; use IDs up to 16777215"},
		{"talkgroups:", "radios: {deny: [5-31000001]}\ntalkgroups:", ": deny: no radio has the ID 31000001"},
		{"repair: 5008", "may_announce: [31000001]", ":19: may_announce: no radio has the ID 31000001"},
		{"[hill]", "[hill], steer: true", ":13: steer: the leg does not vote; add vote: true"},
		{"[hill]", "[hill], receive_only_peers: [7]", ":13: receive_only_peers: the leg does not vote"},
		{"[hill]", "[hill], vote: true, receive_only_peers: [0]", ":13: receive_only_peers: a repeater's ID cannot be zero"},
		{"[hill]", "[hill], vote: true, receive_only: [base]", ":13: receive_only: base is not a module of this leg"},
		{"[hill]", "[hill], vote: true, receive_only: [hill]", ":13: receive_only: no module of the leg is left to transmit"},
		{"[hill]", "[hill], vote: true, vote_wait: 2s", ":13: vote_wait: 2s is out of range"},
		{"[hill]", "[hill, hill]", ":13: modules: hill is listed twice"},
		{"[hill]", "[]", ":13: modules: the leg names none"},
		{"    rtp:", "    racks: [nort]\n    rtp:", `:16: there is no rack "nort"; did you mean "north"?`},
		{"talkgroups:", "  - {name: south, address: 127.0.0.2}\ntalkgroups:", ":8: two or more racks need a cluster_key"},
		{"talkgroups:", "min_trunk_version: 3\ntalkgroups:", ":8: min_trunk_version: 3 is out of range"},
		{"talkgroups:", "cluster_key: s3cret\ntalkgroups:", ":8: cluster_key: it is too short; use at least 16"},
		{"talkgroups:", "  - {name: south}\ntalkgroups:", ":8: rack north has the cluster port 127.0.0.1:7946 too"},
		{"talkgroups:", "  - {name: south, address: 0.0.0.0}\ntalkgroups:", ":8: the other racks cannot reach south at 0.0.0.0"},
		{"talkgroups:", "  - {name: south, address: 192.0.2.2}\ntalkgroups:", ":8: 192.0.2.2 and 127.0.0.1, of rack north, cannot reach each other"},
		{"priority: 5", "priority: 256", ":15: priority: 256 is out of range; use 0 to 255"},
		{"priority: 5", "priority: -1", ":15: priority: -1 is out of range"},
		{"priority: 5", "gain_in: NaN", ":15: gain_in: NaN is out of range"},
		{"repair: 5008", "codec: g729", `:19: codec: "g729" is not known; use one of: pcmu`},
		{"repair: 5008", "listen: 5010", ":19: not valid YAML: mapping key \"listen\" already defined"},
		{"127.0.0.1:5006", "127.0.0.1:5004", ":18: send: 127.0.0.1:5004 is its own port"},
		{"    rtp:", "\trtp:", "indent with spaces, not tabs"},
		{"    rtp:", "    repair: {limit: 6s}\n    rtp:", ":16: limit: a hole of 6s needs a longer history; set history: 12s"},
		{"    rtp:", "  \u00A0 rtp:", ":16: this line has a no-break or wide space"},
		{"id: 3100", "id:\u30003100", ":9: this line has a no-break or wide space"},
		{"version: 1", "```yaml\nversion: 1", ":1: this line is a Markdown fence"},
		{"Süd", "S\xfcd", ":10: this line is not UTF-8 text; save the file as UTF-8"},
		{"talkgroups:", "---\ntalkgroups:", ":9: a second YAML document"},
		{sample, "# nothing\n", "site.yaml: the file is empty"},
		{sample, "hello", ":1: keys and values are expected here"},
		{sample, strings.Repeat("[", 1e5), ":1: too many open brackets"},
		{sample, "a:\n" + strings.Repeat("- ", 1e3), ":2: this is nested more than 24 deep"},
		{sample, strings.Repeat("id: 1\n", 2000), ":1001: more than 1000 keys stand under one another"},
		{sample, "version: 1\nracks: [" + strings.Repeat("1,", 25001) + "]", ":2: racks: 25001 entries are too many"},
		{sample, strings.Repeat("k", 65) + ": 1", ":1: what stands before the colon is too long for a key"},
		{sample, "a:\n  [" + strings.Repeat("1,", 5e5), ":2: the file has more than 500000 keys, list items and comments"},
	} {
		_, err := Parse("site.yaml", []byte(strings.Replace(sample, c.from, c.to, 1)))
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("with %.40q:\n got %v\nwant %s", c.to, err, c.want)
		}
	}
}

func TestEveryErrorIsReportedInOrder(t *testing.T) {
	_, err := Parse("f", []byte(strings.NewReplacer("slot: 1", "slot: 9", "180s", "soon", "repair:", "repiar:").Replace(sample)))
	var problems Problems
	if !errors.As(err, &problems) || len(problems) != 3 || problems[0].Line != 11 || problems[1].Line != 13 || problems[2].Line != 19 {
		t.Fatalf("got %v", err)
	}
}

func TestEntriesAreComparedDespiteErrorsElsewhere(t *testing.T) {
	for _, c := range []struct {
		changes []string
		lines   []int
	}{
		{[]string{"password:", "pasword:", "[county]", "[cuonty]", "repair: 5008", "repair: 41000"}, []int{5, 14, 19}},
		// Nothing that only follows from an error is reported.
		{[]string{"name: hill", `name: "h ill"`}, []int{5}},
		{[]string{"dmr-master", "dmr"}, []int{5}},
		{[]string{"    modules:\n", "    modulse:\n"}, []int{4}},
		{[]string{"listen: 5004", "listen: x", "send: 127.0.0.1:5006", "sned: 5006"}, []int{17, 18}},
	} {
		_, err := Parse("f", []byte(strings.NewReplacer(c.changes...).Replace(sample)))
		var problems Problems
		if !errors.As(err, &problems) || !slices.EqualFunc(problems, c.lines, func(p Problem, line int) bool { return p.Line == line }) {
			t.Errorf("with %q, want errors on lines %v, got:\n%v", c.changes, c.lines, err)
		}
	}
}

func TestFilesAsEditorsSaveThem(t *testing.T) {
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		text, _ := unicode.UTF16(order, mark).NewEncoder().String(sample)
		return text
	}
	want := mustParse(t, sample)
	for name, text := range map[string]string{
		"byte-order mark": "\uFEFF" + sample,
		"CRLF":            strings.ReplaceAll(sample, "\n", "\r\n"),
		"CR":              strings.ReplaceAll(sample, "\n", "\r"),
		"UTF-16LE":        utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":        utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16 unmarked": utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"trailing blanks": strings.ReplaceAll(sample, "\n", " \t\n\t\n"),
		"document marks":  "%YAML 1.2\n---\n" + sample + "...\n",
		"no last newline": strings.TrimSpace(sample),
		"padded, quoted":  strings.NewReplacer("tg: 91", "tg: 091", "id: 3100", `id: "3100"`, "dmr-master", "DMR-Master").Replace(sample),
	} {
		if got, err := Parse("site.yaml", []byte(text)); err != nil || !reflect.DeepEqual(got.Racks, want.Racks) || !reflect.DeepEqual(got.TalkGroups, want.TalkGroups) {
			t.Errorf("%s reads differently: %v", name, err)
		}
	}
}

func TestAnchorsAndMergeKeys(t *testing.T) {
	site := mustParse(t, `version: 1
racks: [{name: a}]
talkgroups:
  - id: 1
    rtp: [&console {listen: 5004, codec: pcma, priority: 3}]
  - id: 2
    rtp:
      - <<: *console
        listen: 5006
`)
	if got := site.TalkGroups[1].RTP[0]; got.Codec != codec.PCMA || got.Priority != 3 || got.Listen.On(&site.Racks[0]).Port() != 5006 {
		t.Fatalf("got %+v", got)
	}
}

func TestSecretsAreReadAsWrittenAndNeverPrinted(t *testing.T) {
	folder := t.TempDir()
	if err := os.WriteFile(filepath.Join(folder, "pw"), []byte("\uFEFFfrom file\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("ROIPD_TEST_SECRET", "from env")
	for written, want := range map[string]string{
		"012300": "012300", "1e345": "1e345", "0x1F2": "0x1F2", `"${ROIPD_TEST_SECRET}"`: "from env", "file:pw": "from file",
	} {
		site, err := Parse(filepath.Join(folder, "site.yaml"), []byte(strings.Replace(sample, "s3cret", written, 1)))
		if err != nil {
			t.Fatal(err)
		}
		m := site.Racks[0].Modules[0]
		if m.Password.Reveal() != want {
			t.Errorf("%s reads as %q", written, m.Password.Reveal())
		}
		var printed strings.Builder
		fmt.Fprintf(&printed, "%v %+v %#v", m, m, m)
		slog.New(slog.NewJSONHandler(&printed, nil)).Info("", "module", m, "password", m.Password)
		if err := json.NewEncoder(&printed).Encode(site); err != nil || strings.Contains(printed.String(), want) {
			t.Errorf("%q is printed, or %v", want, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Add("a: &a [*a, {<<: *a}]\nracks: &r {<<: *r, name: x}\nversion: !!int 1")
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "file:") {
			t.Skip("it would read this machine's files")
		}
		var problems Problems
		if site, err := Parse("f", []byte(text)); err == nil && len(site.Racks) == 0 || err != nil && !errors.As(err, &problems) {
			t.Fatalf("site %v, error %v", site, err)
		}
	})
}

func BenchmarkParse(b *testing.B) {
	for _, groups := range []int{1000, 10000} {
		racks, _, _ := strings.Cut(sample, "  - id")
		text := []byte(racks)
		for i := range groups {
			text = fmt.Appendf(text, "  - id: %d\n    radio:\n      - {modules: [hill], slot: 1}\n    rtp:\n      - listen: %d\n        send: 127.0.0.1:9\n", i+1, 2000+2*i)
		}
		b.Run(fmt.Sprint(groups), func(b *testing.B) {
			for b.Loop() {
				if _, err := Parse("f", text); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func TestTheReleasesListsOfRadiosStayLenient(t *testing.T) {
	const site = "version: 1\nracks: [{name: a}]\ntalkgroups: [{id: 1, radios: {allow: [], deny: [5-4294967295]}}]\n"
	if _, err := Parse("site.yaml", []byte(site)); err != nil {
		t.Error(err)
	}
}
