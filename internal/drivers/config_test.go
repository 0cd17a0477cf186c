package drivers_test

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/internal/drivers"
	"github.com/roipd/roipd/lmr"
)

// meshSettings has kinds of key for which configs.Module has no field, and its own default for one that has.
type meshSettings struct {
	HangTime time.Duration `yaml:"hang_time" default:"7s" range:"1s 9s"`
	Token    lmr.Secret    `yaml:"token" need:"yes"`
	Peers    []meshPeer    `yaml:"peers"`
}

type meshPeer struct {
	Site   siteName `yaml:"site" need:"yes"`
	Weight int      `yaml:"weight" default:"2" range:"1 5"`
}

type siteName string

func (n *siteName) UnmarshalText(text []byte) error {
	*n = siteName(text)
	if !strings.Contains(string(text), ".") {
		return errors.New("it has no dot")
	}
	return nil
}

func (*meshSettings) Open(lmr.Setup) lmr.Module { return nil }

func (s *meshSettings) Check(lmr.Surroundings) []lmr.Problem {
	s.Token = lmr.Secret(strings.ToLower(string(s.Token)))
	if len(s.Token)%2 != 0 {
		return []lmr.Problem{{Key: "token", Cause: "it is odd", Cure: "add a digit"}}
	}
	return nil
}

func init() {
	drivers.All = append(drivers.All, &lmr.Driver{
		Type: "mesh", NewSettings: func() lmr.Settings { return &meshSettings{} }, Listen: lmr.Needed, Modes: []lmr.Mode{lmr.DMRMode()},
		Ports: []lmr.Port{{Transport: lmr.UDP}, {Transport: lmr.UDP, Offset: 1}, {Transport: lmr.TCP}},
	})
}

const meshSite = `version: 1
racks:
  - name: a
    http: 8000
    modules:
      - {name: hill, type: dmr-master, listen: 6002, password: pw}
      - name: one
        type: mesh
        listen: 6000
        token: "${MESH_TOKEN}"
        peers: [{site: a.b}, {site: c.d, weight: 5}]
`

func TestADriverHasKeysOfItsOwn(t *testing.T) {
	t.Setenv("MESH_TOKEN", "C0FFEE")
	site, err := configs.Parse("site.yaml", []byte(meshSite))
	if err != nil {
		t.Fatal(err)
	}
	modules := site.Racks[0].Modules
	want := &meshSettings{7 * time.Second, "c0ffee", []meshPeer{{"a.b", 2}, {"c.d", 5}}}
	if got := modules[1].Settings(); !reflect.DeepEqual(got, want) {
		t.Errorf("the settings are %#v", got)
	}
	if modules[0].HangTime != 3*time.Second || modules[1].HangTime != 7*time.Second {
		t.Errorf("the hang times are %s and %s", modules[0].HangTime, modules[1].HangTime)
	}
	if shown := fmt.Sprintf("%+v %+v", modules[1], modules[1].Settings()); strings.Contains(shown, "c0ffee") {
		t.Errorf("the secret is printed: %s", shown)
	}
	modules[1].HangTime = time.Second
	if got, _ := modules[1].Settings().(*meshSettings); got.HangTime != time.Second {
		t.Errorf("a program set the hang time to 1s, and the driver is given %s", got.HangTime)
	}
}

func TestADriversKeysAndPortsAreChecked(t *testing.T) {
	t.Setenv("MESH_TOKEN", "C0FFEE")
	for _, c := range []struct{ old, with, want string }{
		{`"${MESH_TOKEN}"`, "abc", "10 /racks/0/modules/1/token token: it is odd"},
		{`token: "${MESH_TOKEN}"`, "", `7 /racks/0/modules/1/token modules: "token" is missing`},
		{"weight: 5", "weight: 6", "11 /racks/0/modules/1/peers/1/weight weight: 6 is out of range"},
		{"a.b", "ab", "11 /racks/0/modules/1/peers/0/site site: it has no dot"},
		{"type: mesh", "type: mesh\n        hang_time: 10s", "9 /racks/0/modules/1/hang_time hang_time: 10s is out of range"},
		{"password: pw", "password: pw, token: ab", `6 /racks/0/modules/0 a dmr-master module has no key "token"`},
		{"type: mesh", "type: mash", `8 /racks/0/modules/1/type type: "mash" is not known`},
		{"6002", "6001", "9 /racks/0/modules/1/listen a further UDP port of module one, 6001, is also the port of module hill on line 6"},
		{"8000", "6000", "9 /racks/0/modules/1/listen a further TCP port of module one, 6000, is also the HTTP port on line 4"},
		{"6000", "65535", "9 /racks/0/modules/1/listen listen: a module of type mesh also takes the ports after this one"},
	} {
		var problems configs.Problems
		_, err := configs.Parse("site.yaml", []byte(strings.Replace(meshSite, c.old, c.with, 1)))
		if !errors.As(err, &problems) || len(problems) != 1 || fmt.Sprint(problems[0].Line, " ", problems[0].Path, " ", problems[0].Cause) != c.want {
			t.Errorf("with %q: got %#v, want %s", c.with, problems, c.want)
		}
	}
}

func TestFormsAreToldEachTypesKeys(t *testing.T) {
	under := func(keys []configs.Key, name string) []configs.Key {
		return keys[slices.IndexFunc(keys, func(key configs.Key) bool { return key.Name == name })].Keys
	}
	var got []string
	for _, key := range under(under(configs.Keys(), "racks"), "modules") {
		if slices.Contains(key.OnlyFor, "mesh") {
			got = append(got, fmt.Sprintf("%s %s %s %v %d", key.Name, key.Kind, key.Default, slices.Contains(key.NeededBy, "mesh"), len(key.Keys)))
		}
	}
	want := []string{"listen text  true 0", "hang_time duration 7s false 0", "token secret  true 0", "peers keys  false 2"}
	if !slices.Equal(got, want) {
		t.Errorf("the keys are %q", got)
	}
}

func TestALinkThatNeedsAllowRefusesToGoWithout(t *testing.T) {
	for keys, want := range map[string]string{"": `modules: "allow" is missing`, ", allow: []": "allow: the list is empty"} {
		var problems configs.Problems
		_, err := configs.Parse("site.yaml", []byte("version: 1\nracks: [{name: a, modules: [{name: m, type: hytera-master, listen: 6000"+keys+"}]}]"))
		if !errors.As(err, &problems) || len(problems) != 1 || problems[0].Cause != want {
			t.Errorf("with %q: got %v, want %s", keys, err, want)
		}
	}
}
