package plan

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
)

type ids = []bridge.GroupID

func plansOf(t *testing.T, text string, patches ...ids) (north, south *Plan) {
	t.Helper()
	site, err := configs.Parse("site.yaml", []byte("version: 1\ncluster_key: sixteen-characters-or-more\n"+text))
	if err != nil {
		t.Fatal(err)
	}
	return New(site, &site.Racks[0], patches), New(site, &site.Racks[1], patches)
}

func TestEveryRackHasTheSameDistinctNamesForMembers(t *testing.T) {
	north, south := plansOf(t, `racks:
  - {name: north, address: 192.0.2.1, modules: [{name: hill, type: dmr-master, listen: 62031, password: pw}]}
  - {name: south, address: 192.0.2.2, modules: [{name: spare, type: usrp, listen: 34001}]}
talkgroups:
  - id: 1
    radio: [{modules: [hill, spare], slot: 2}, {modules: [hill, spare], tg: 9}]
    rtp: [{listen: 5004}, {listen: "192.0.2.10:5004"}, {send: 5006}]
`)
	want := []string{"hill/tg1/ts2", "spare", "hill/tg9/ts1", "spare#2", "rtp:5004", "rtp:5004#2", "rtp>192.0.2.1:5006"}
	for _, p := range []*Plan{north, south} {
		var names []string
		for _, path := range p.Order[0].Paths {
			names = append(names, path.Member.Name)
		}
		for _, stream := range p.Order[0].Streams {
			names = append(names, stream.Member.Name)
		}
		if !slices.Equal(names, want) {
			t.Errorf("rack %s: %q", p.Rack.Name, names)
		}
	}
}

func TestLoginsGoOnlyToMastersThatCouldHaveTakenThem(t *testing.T) {
	north, _ := plansOf(t, `racks:
  - {name: north, address: 192.0.2.1, modules: [{name: hill, type: dmr-master, listen: "192.0.2.10:62031", password: pw}]}
  - name: south
    address: 192.0.2.2
    modules:
      - {name: floating, type: dmr-master, listen: "192.0.2.10:62031", password: pw}
      - {name: listed, type: dmr-master, listen: 62032, password: pw}
      - {name: other-password, type: dmr-master, listen: 62033, password: other}
      - {name: unrelated, type: dmr-master, listen: 62034, password: pw}
talkgroups: [{id: 1, radio: [{modules: [hill, listed, other-password]}]}]
`)
	if s := north.StandIns["hill"]; !slices.Equal(s.Names, []string{"floating", "listed"}) || !s.HaveSameAddress || !north.Modules["hill"].Floats {
		t.Errorf("stand-ins: %+v", s)
	}
}

func TestEveryRackFollowsAGroupWhoseFloorItMayBeAskedFor(t *testing.T) {
	north, _ := plansOf(t, `racks: [{name: north, address: 192.0.2.1}, {name: south, address: 192.0.2.2}]
talkgroups: [{id: 1, rtp: [{listen: 5004, ptt: floor}]}, {id: 2, rtp: [{listen: 5006}]}]
`)
	if !north.Groups[1].FollowedByAll || north.Groups[2].FollowedByAll {
		t.Error("the wrong talk groups go to every rack")
	}
}

func TestPatchAndScanPlansAreTheSameOnEveryRack(t *testing.T) {
	north, south := plansOf(t, `racks:
  - {name: north, address: 192.0.2.1, modules: [{name: hill, type: dmr-master, listen: 62031, password: pw}]}
  - {name: south, address: 192.0.2.2}
talkgroups:
  - {id: 1, rtp: {listen: 5004, scan: [{talkgroup: 2, priority: 3}]}}
  - {id: 2, radios: {deny: 666}, radio: {modules: hill, scan: [{talkgroup: 4}]}}
  - {id: 3, rtp: {listen: 5006, scan: [{talkgroup: 2, priority: 7}, {talkgroup: 1, priority: 1}]}}
  - {id: 4}
  - {id: 5}
`, ids{9, 1, 2}, ids{5, 4}, ids{8, 7})
	for _, p := range []*Plan{north, south} {
		var got []string
		describe := func(g *Group, m bridge.MemberOptions, scan Scan) {
			got = append(got, fmt.Sprintf("%d: %s, leg %q, %d barred, own %d", g.ID, m.Name, m.Leg, len(m.GroupRadios.Deny), scan.Priority))
			for _, l := range scan.Listeners {
				got = append(got, fmt.Sprintf("  in %d (%v %v): %s at %d", l.In, p.Groups[l.In].FollowedByAll, p.Groups[l.In].Followers, l.Member.Name, l.Priority))
			}
		}
		for _, g := range p.Order {
			for _, path := range g.Paths {
				describe(g, path.Member, path.Scan)
			}
			for _, s := range g.Streams {
				describe(g, s.Member, s.Scan)
			}
		}
		if text := strings.Join(got, "\n"); text != `1: hill/tg2/ts1@2, leg "hill/tg2/ts1@2", 1 barred, own 0
  in 5 (false [north]): hill/tg2/ts1~2@4 at 0
1: rtp:5004, leg "", 0 barred, own 3
3: rtp:5006, leg "", 0 barred, own 0
  in 1 (true []): rtp:5006~3 at 7` {
			t.Errorf("rack %s:\n%s", p.Rack.Name, text)
		}
	}
}

func TestADiffNamesOnlyWhatChanged(t *testing.T) {
	const site = `racks:
  - {name: north, address: 192.0.2.1, modules: [{name: hill, type: dmr-master, listen: 62031, password: pw}, {name: node, type: usrp, listen: 34001}]}
  - {name: south, address: 192.0.2.2}
talkgroups:
  - {id: 1, name: One, radio: [{modules: hill}]}
  - {id: 2, radio: [{modules: node}]}
  - {id: 3, rtp: [{listen: 5004}]}
`
	old, _ := plansOf(t, site)
	for _, c := range []struct {
		from, to string
		patches  []ids
		want     string
	}{
		{want: "stop [] start [] remove [] set []"},
		{from: "name: One", to: "name: One, record: true", want: "stop [] start [] remove [] set []"},
		{from: "password: pw", to: "password: pw, hold_down: 5s", want: "stop [] start [] remove [] set []"},
		{from: "password: pw", to: "password: other", want: "stop [hill] start [hill] remove [] set [1]"},
		{from: "5004", to: "5006", want: "stop [] start [] remove [] set [3]"},
		{from: "id: 3", to: "id: 4", want: "stop [] start [] remove [3] set [4]"},
		{patches: []ids{{3, 2}}, want: "stop [] start [] remove [] set [2 3]"},
	} {
		next, _ := plansOf(t, strings.Replace(site, c.from, c.to, 1), c.patches...)
		changes := Diff(old, next)
		var set ids
		for _, g := range changes.SetGroups {
			set = append(set, g.ID)
		}
		if got := fmt.Sprintf("stop %v start %v remove %v set %v", changes.StopModules, changes.StartModules, changes.RemoveGroups, set); got != c.want {
			t.Errorf("%q %v: %s; want %s", c.to, c.patches, got, c.want)
		}
	}
}

func TestAPlanMadeFromAnyOtherIsTheSameAsANewOne(t *testing.T) {
	const site = `racks:
  - {name: north, address: 192.0.2.1, modules: [{name: hill, type: dmr-master, listen: 62031, password: pw}, {name: node, type: usrp, listen: 34001}]}
  - {name: south, address: 192.0.2.2}
talkgroups:
  - {id: 1, radio: {modules: hill}, rtp: {listen: 5004}}
  - {id: 2, rtp: {listen: 5006, scan: [{talkgroup: 3}]}}
  - {id: 3}
  - {id: 4, radio: {modules: node}}
  - {id: 5}
`
	var plans []*Plan
	for _, edit := range [][2]string{
		{"", ""}, {"id: 5", "id: 5, name: Fire"}, {"talkgroup: 3", "talkgroup: 1"}, {"id: 5", "id: 5, radio: {modules: [hill, node]}"},
		{"192.0.2.1", "192.0.2.3"}, {"pw", "pw, radios: {deny: 666}"}, {"192.0.2.2", "192.0.2.2, sip: {listen: 5060}"},
	} {
		for _, patches := range [][]ids{nil, {{1, 3}}, {{5, 1}}} {
			north, _ := plansOf(t, strings.Replace(site, edit[0], edit[1], 1), patches...)
			plans = append(plans, north)
		}
	}
	for i, old := range plans {
		for j, want := range plans {
			next := Next(old, want.Site, want.Rack, want.Patches)
			if !reflect.DeepEqual(next, want) || !reflect.DeepEqual(Diff(old, next), Diff(old, want)) {
				t.Errorf("plan %d differs when it is made from plan %d", j, i)
			}
		}
	}
	if next := Next(plans[0], plans[3].Site, plans[3].Rack, nil); next.Groups[1].origin != plans[0].Groups[1].origin {
		t.Error("a talk group that is unchanged was planned again")
	}
}

func TestRacksThatUnitsMoveBetweenFollowTheirGroups(t *testing.T) {
	north, _ := plansOf(t, `racks: [{name: north, address: 192.0.2.1, cluster: 7000}, {name: south, address: 192.0.2.2, cluster: 7000}]
talkgroups: [{id: 1}, {id: 2}]
`)
	site := *north.Site
	site.Units = []configs.Unit{{TalkGroups: ids{2}}}
	for i, want := range []string{"[] []", "[] [north south]"} {
		site.Racks[i].UnitPort = site.Racks[i].Cluster
		p := New(&site, north.Rack, nil)
		if got := fmt.Sprint(p.Groups[1].Followers, p.Groups[2].Followers); got != want {
			t.Errorf("with %d ports for units the followers are %s", i+1, got)
		}
	}
}
