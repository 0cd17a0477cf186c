package edit

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

const sample = `# The site.
version: 1
racks:
  - name: north   # on the hill
    modules:
      - {name: hill, type: dmr-master, listen: 62031, password: "s3#cret"}  # the repeater
talkgroups:
  # Fire comes first.
  - id: 3100
    name: Feuerwehr Süd # as on the map
    radio: {modules: hill, slot: 1}
  # Then the buses.
  - id: 3200
    rtp: []   # none yet
accounts:   # nobody yet
# The end.
`

func fromJSON(t testing.TB, text string) (v *Value) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &v); err != nil {
		t.Fatal(err)
	}
	return v
}

// set follows keys, and the items of lists by the digits 0 to 9.
func set(v *Value, path []string, value *Value) *Value {
	if len(path) == 0 {
		return value
	} else if v == nil || v.kind != list {
		return v.With(path[0], set(v.Get(path[0]), path[1:], value))
	}
	var items []*Value
	for i, item := range append(v.Items(), nil) {
		if i == int(path[0][0]-'0') {
			item = set(item, path[1:], value)
		}
		if item != nil {
			items = append(items, item)
		}
	}
	return List(items...)
}

func TestAnEditTouchesOnlyItsOwnText(t *testing.T) {
	for _, c := range []struct{ path, value, old, want string }{
		{"talkgroups 0 name", `"Fire: \"South\" #2"`, "Feuerwehr Süd", `"Fire: \"South\" #2"`},
		{"talkgroups 0 name", `null`, "\n    name: Feuerwehr Süd # as on the map", ""},
		{"talkgroups 0 radio slot", `2`, "slot: 1", "slot: 2"},
		{"talkgroups 0 radio slot", `null`, "hill, slot: 1", "hill"},
		{"talkgroups 0 radio modules", `null`, "modules: hill, slot", "slot"},
		{"talkgroups 0 radio modules", `["hill"]`, "", ""},
		{"talkgroups 0 radio modules", `["hill","dale"]`, "modules: hill", "modules: [hill, dale]"},
		{"talkgroups 0 radio", `[{"modules":["hill"],"slot":2}]`, "slot: 1", "slot: 2"},
		{"talkgroups 0 radio tg", `91`, "slot: 1", "slot: 1, tg: 91"},
		{"talkgroups 0 floor", `{"talkers":2}`, "slot: 1}", "slot: 1}\n    floor: {talkers: 2}"},
		{"talkgroups 0", `null`, "\n  - id: 3100\n    name: Feuerwehr Süd # as on the map\n    radio: {modules: hill, slot: 1}", ""},
		{"talkgroups 1 rtp", `[{"listen":5004}]`, "rtp: []   # none yet", "rtp:   # none yet\n      - {listen: 5004}"},
		{"talkgroups 2", `{"id":7,"rtp":[{"send":"a:1"}]}`, "# none yet", "# none yet\n  - id: 7\n    rtp:\n      - {send: \"a:1\"}"},
		{"accounts", `[{"name":"null"}]`, "# nobody yet", "# nobody yet\n  - {name: \"null\"}"},
		{"racks 0 modules 0 password", `"${PW}"`, `"s3#cret"`, `"${PW}"`},
		{"racks 0 modules 0", `null`, "\n      - {name: hill, type: dmr-master, listen: 62031, password: \"s3#cret\"}  # the repeater", " []"},
		{"cluster_key", `"file:key"`, "# nobody yet", "# nobody yet\ncluster_key: \"file:key\""},
	} {
		root, err := Read([]byte(sample))
		if err != nil {
			t.Fatal(err)
		}
		got, err := Write([]byte(sample), set(root, strings.Fields(c.path), fromJSON(t, c.value)))
		if want := strings.Replace(sample, c.old, c.want, 1); err != nil || string(got) != want {
			t.Errorf("%s = %s: %v\n%s", c.path, c.value, err, got)
		}
	}
}

func TestAnchors(t *testing.T) {
	text := []byte("a: &base {x: 1, y: &y two}\nb:\n  <<: *base\n  z: *y\n")
	root, err := Read(text)
	if got, _ := json.Marshal(root.Get("b")); err != nil || string(got) != `{"z":"two","x":"1","y":"two"}` {
		t.Fatalf("%s, %v", got, err)
	}
	if got, err := Write(text, set(root, []string{"b", "x"}, Text("3"))); err != nil || string(got) != string(text)+"  x: 3\n" {
		t.Errorf("overriding a merged key: %s, %v", got, err)
	}
	if _, err := Write(text, set(root, []string{"a", "x"}, Text("3"))); !errors.Is(err, ErrEntangled) {
		t.Errorf("a change that would reach b too: %v", err)
	}
	if got := Cover(text, map[*Value]string{root.Get("b").Get("z"): "?"}); strings.Contains(string(got), "two") {
		t.Errorf("covering an alias: %s", got)
	}
}

func drawValue(t *rapid.T, depth int) *Value {
	switch shape := rapid.IntRange(0, 4).Draw(t, "shape"); {
	case depth > 0 && shape == 0:
		v := List()
		for range rapid.IntRange(0, 3).Draw(t, "items") {
			if item := drawValue(t, depth-1); item.kind != list {
				v = v.Append(item)
			}
		}
		return v
	case depth > 0 && shape == 1:
		v := Map()
		for _, key := range rapid.SliceOfN(rapid.SampledFrom([]string{"id", "name", "tg", "send"}), 0, 3).Draw(t, "keys") {
			v = v.With(key, drawValue(t, depth-1))
		}
		return v
	default:
		return Text(rapid.OneOf(rapid.String(), rapid.StringOfN(rapid.RuneFrom([]rune(`ab1 .-:#,'"\{}[]&*!|>%@é`+"\n\t")), 0, 8, -1)).Draw(t, "text"))
	}
}

func mutate(t *rapid.T, v *Value) *Value {
	if len(v.items) == 0 {
		return drawValue(t, 2)
	}
	i := rapid.IntRange(0, len(v.items)-1).Draw(t, "entry")
	var next *Value
	switch rapid.IntRange(0, 5).Draw(t, "act") {
	case 0: // remove it
	case 1:
		if v.kind == list {
			return v.Append(Map().With("tg", drawValue(t, 2)))
		}
		return v.With("added", drawValue(t, 3))
	default:
		next = mutate(t, v.items[i])
	}
	if v.kind == mapping {
		return v.With(v.keys[i], next)
	}
	return List(append(append(v.Items()[:i], next.Items()...), v.items[i+1:]...)...)
}

func TestAnyEditOfTheExamplesCanBeWritten(t *testing.T) {
	texts := []string{sample}
	paths, _ := filepath.Glob("../*.yaml")
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		if strings.Contains(string(text), "\nracks:") && !strings.Contains(string(text), " &") {
			texts = append(texts, string(text))
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		text := []byte(rapid.SampledFrom(texts).Draw(t, "text"))
		heading, _, _ := strings.Cut(string(text), "\n")
		for range 2 {
			root, err := Read(text)
			if err != nil {
				t.Fatal(err)
			}
			wanted := mutate(t, root)
			if text, err = Write(text, wanted); err != nil || !strings.HasPrefix(string(text), heading) {
				t.Fatalf("%v, for %s", err, wanted.inline())
			}
		}
	})
}

func FuzzWrite(f *testing.F) {
	f.Add(sample, `{"version":"1","racks":[{"name":"x"}]}`)
	f.Add("a: |\n  two\n  lines\nb: 'it''s'\n? c\n: d\n", `{"a":["1",{"b":null}]}`)
	f.Fuzz(func(t *testing.T, text, wanted string) {
		var v *Value
		if strings.Count(text, "*") > 8 || json.Unmarshal([]byte(wanted), &v) != nil || v == nil {
			return
		}
		if changed, err := Write([]byte(text), v); err == nil {
			if again, err := Write(changed, v); err != nil || string(again) != string(changed) {
				t.Errorf("writing it again gives %q, %v", again, err)
			}
		}
	})
}
