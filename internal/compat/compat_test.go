package compat

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// An edit replaces some text of a sample, and must cause a break that has the text want, or with "" none.
type edit struct{ old, next, want string }

func wantBreaks(t *testing.T, sample string, breaks func(was, is string) []string, edits []edit) {
	t.Helper()
	for _, e := range edits {
		if !strings.Contains(sample, e.old) {
			t.Fatalf("the sample has no %q", e.old)
		}
		got := strings.Join(breaks(sample, strings.Replace(sample, e.old, e.next, 1)), "\n")
		if !strings.Contains(got, e.want) || e.want == "" && got != "" {
			t.Errorf("%q to %q gives %q, want %q", e.old, e.next, got, e.want)
		}
	}
}

func between(read func(string) Surface) func(was, is string) []string {
	return func(was, is string) []string { return read(was).Breaks(read(is)) }
}

const sampleHelp = `USAGE:
   roipd drain [command options] [NAME]

OPTIONS:
   --config FILE, -c FILE  the file [$ROIPD_CONFIG]
   --json                  print JSON (default: false)
   --wait value            how long (default: 3m0s)
`

func readHelp(text string) Surface {
	s := newSurface()
	s.addHelp("roipd drain", text)
	return s
}

func TestCommandsMayOnlyGain(t *testing.T) {
	wantBreaks(t, sampleHelp, between(readHelp), []edit{
		{"--json  ", "--json, -j  ", ""},
		{"how long", "the longest wait", ""},
		{"3m0s", "180s", ""},
		{"[NAME]", "[RACK] [MODULE]", ""},
		{", -c FILE", "", "-c is gone"},
		{"--json  ", "--json STYLE  ", `--json was "a switch"`},
		{"3m0s", "1m0s", `the default was "3m0s"`},
		{"[NAME]", "NAME", "argument 1 is needed"},
		{" [$ROIPD_CONFIG]", "", "$ROIPD_CONFIG is gone"},
	})
}

const sampleAPI = `{"servers": [{"url": "/api/v1"}], "paths": {"/racks/{rack}": {"put": {"x-role": "dispatcher", "x-site-wide": false,
	"parameters": [{"name": "wait", "in": "query"}], "requestBody": {"x-max-bytes": 4096},
	"responses": {"200": {"content": {"application/json": {"schema": {"$ref": "#/components/schemas/Rack"}}}}}}}},
	"components": {"schemas": {"Rack": {"type": "object", "properties": {"name": {"type": "string"}, "peer": {"$ref": "#/components/schemas/Rack"}}}}}}`

func readAPI(text string) Surface {
	s, _ := Routes([]byte(text)) // what does not parse has no routes
	return s
}

func TestRoutesMayOnlyGain(t *testing.T) {
	wantBreaks(t, sampleAPI, between(readAPI), []edit{
		{"{rack}", "{name}", ""},
		{"dispatcher", "viewer", ""},
		{"4096", "8192", ""},
		{`"properties": {`, `"properties": {"age": {"type": "number"}, `, ""},
		{"put", "post", "PUT /api/v1/racks/{} is gone"},
		{"dispatcher", "admin", "for the role dispatcher is gone"},
		{"false", "true", "an agency's account is gone"},
		{`"query"`, `"query", "required": true`, "wait is needed"},
		{"4096", "1024", "took 0 to 4096 and takes 0 to 1024"},
		{"200", "202", "answer 200 is gone"},
		{"string", "integer", `.name was "string"`},
	})
}

const sampleScrape = `# TYPE roipd_delay histogram
roipd_delay_bucket{kind="rack",le="0.1"} 0
roipd_delay_count{kind="rack"} 0
# TYPE roipd_up gauge
roipd_up{rack="a \"b\""} 1
`

func TestMetricsKeepTheirTypeAndLabels(t *testing.T) {
	wantBreaks(t, sampleScrape, func(was, is string) []string {
		oldMetrics, oldSeries := Scraped(was)
		metrics, series := Scraped(is)
		return slices.Concat(oldMetrics.Breaks(metrics), oldSeries.Breaks(series))
	}, []edit{
		{"} 1", "} 0\nroipd_up{rack=\"c\"} 1", ""},
		{"gauge", "counter", `roipd_up was "gauge {rack}"`},
		{"{rack=", `{site="x",rack=`, "gauge {rack,site}"},
		{"0.1", "0.2", `le="0.1"} is gone`},
	})
}

const sampleDocument = `{"calls": [{"id": 1}, {"id": 9007199254740993}], "alarms": [{"text": "a"}], "missing": []}`

func TestDocumentsMayOnlyGain(t *testing.T) {
	wantBreaks(t, sampleDocument, func(was, is string) []string {
		losses, err := Lost(was, is, "alarms.text")
		check(t, err)
		return losses
	}, []edit{
		{`{"id": 1}`, `{"id": 0}, {"id": 1, "more": true}`, ""},
		{`"a"`, `"b"`, ""},
		{`{"id": 1}, `, "", "calls[0] is gone"},
		{"993", "992", "calls[1].id was"},
		{"[]", "null", "missing is no list"},
	})
}

const sampleConfigs = `package configs
type Site struct {
	Keep    string 'yaml:"keep" default:"365d" range:"1s 36500d"'
	Modules []Module 'yaml:"modules"'
}
type Module struct {
	Type   string 'yaml:"type" need:"yes" oneof:"dmr usrp"'
	Listen int 'yaml:"listen" need:"dmr" for:"dmr usrp"'
}
type TLS struct {
	Key string 'yaml:"key" need:"yes"'
}
`

func TestKeysMayOnlyGain(t *testing.T) {
	wantBreaks(t, sampleConfigs, between(func(text string) Surface {
		folder := t.TempDir()
		check(t, os.CopyFS(folder, fstest.MapFS{
			"go.mod":            {Data: []byte("module " + Module)},
			"configs/schema.go": {Data: []byte(strings.ReplaceAll(text, "'", "`"))},
		}))
		source, err := Load(folder)
		check(t, err)
		keys, err := source.Keys()
		check(t, err)
		return keys
	}), []edit{
		{"	Keep", "	TLS TLS 'yaml:\"tls\"'\n	Keep", ""},
		{`"365d" range:"1s`, `"8760h" range:"1ms`, ""},
		{`oneof:"dmr usrp"'` + "\n	Listen int 'yaml:\"listen\" need:\"dmr", `oneof:"dmr usrp nxdn"'` + "\n	Listen int 'yaml:\"listen\" need:\"dmr nxdn", ""},
		{"	Keep", "	TLS\n	Keep", "/key is needed"},
		{"36500d", "100h", "took 1s to 36500d"},
		{`need:"dmr"`, `need:"dmr usrp"`, "listen is needed for the type usrp"},
		{`for:"dmr usrp"`, `for:"dmr"`, "listen for the type usrp is gone"},
		{"[]Module", "Module", "modules as a list is gone"},
	})
}

func TestAReleaseIsExtractedFromHistoryThatAShallowCloneLacks(t *testing.T) {
	if _, err := exec.LookPath("git"); err != nil {
		t.Skip("it needs git")
	}
	full, shallow := t.TempDir(), t.TempDir()
	git := func(args ...string) string {
		text, err := output(full, "git", slices.Concat([]string{"-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"}, args)...)
		check(t, err)
		return strings.TrimSpace(string(text))
	}
	git("init")
	for _, text := range []string{"released", "later"} {
		check(t, os.WriteFile(filepath.Join(full, "file"), []byte(text), 0o600))
		git("add", "file")
		git("commit", "-m", text)
	}
	commit := git("rev-parse", "--short", "HEAD~")
	folder, err := Extract(full, commit, t.TempDir())
	check(t, err)
	if text, err := os.ReadFile(filepath.Join(folder, "file")); string(text) != "released" {
		t.Errorf("the file has %q: %v", text, err)
	}
	git("clone", "--no-local", "--depth", "1", ".", shallow)
	if _, err := Extract(shallow, commit, t.TempDir()); err == nil || !strings.Contains(err.Error(), "git fetch --unshallow") {
		t.Errorf("in a shallow clone: %v", err)
	}
}

func FuzzNoTextBreaksItself(f *testing.F) {
	for _, sample := range []string{sampleHelp, sampleAPI, sampleScrape, sampleDocument} {
		f.Add(sample)
	}
	f.Fuzz(func(t *testing.T, text string) {
		metrics, series := Scraped(text)
		breaks, _ := Lost(text, text, "alarms.text") // most texts are not JSON
		for _, s := range []Surface{readHelp(text), readAPI(text), metrics, series} {
			breaks = append(breaks, s.Breaks(s)...)
		}
		if len(breaks) > 0 {
			t.Error(breaks)
		}
	})
}
