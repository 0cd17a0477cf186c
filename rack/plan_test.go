package rack

import (
	"slices"
	"testing"

	"github.com/roipd/roipd/configs"
)

func plansOf(t *testing.T, text string) (north, south *plan) {
	t.Helper()
	site, err := configs.Parse("site.yaml", []byte("version: 1\ncluster_key: sixteen-characters-or-more\n"+text))
	if err != nil {
		t.Fatal(err)
	}
	return newPlan(site, &site.Racks[0]), newPlan(site, &site.Racks[1])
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
	for _, p := range []*plan{north, south} {
		var names []string
		for _, path := range p.order[0].paths {
			names = append(names, path.member.Name)
		}
		for _, stream := range p.order[0].streams {
			names = append(names, stream.member.Name)
		}
		if !slices.Equal(names, want) {
			t.Errorf("rack %s: %q", p.config.Name, names)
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
	if s := north.sisters["hill"]; !slices.Equal(s.names, []string{"floating", "listed"}) || !s.sameAddress || !north.modules["hill"].floats {
		t.Errorf("sisters: %+v", s)
	}
}

func TestEveryRackFollowsAGroupWhoseFloorItMayBeAskedFor(t *testing.T) {
	north, _ := plansOf(t, `racks: [{name: north, address: 192.0.2.1}, {name: south, address: 192.0.2.2}]
talkgroups: [{id: 1, rtp: [{listen: 5004, ptt: floor}]}, {id: 2, rtp: [{listen: 5006}]}]
`)
	if north.arrange(nil); !north.groups[1].FollowedByAll || north.groups[2].FollowedByAll {
		t.Error("the wrong talk groups go to every rack")
	}
}
