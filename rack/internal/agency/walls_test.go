package agency

import (
	"strings"
	"testing"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
)

const siteText = `version: 1
agencies: [{name: fire, radios: 100-199}, {name: police, radios: 200-299}, {name: roads, private_calls: police}]
racks:
  - name: north
    sip: {listen: 5060, peers: {name: pbx, role: dispatcher, agency: ems, allow: 192.0.2.1}}
    modules:
      - {name: fire, type: dmr-host, listen: 1}
      - {name: police, type: dmr-host, listen: 2}
      - {name: ems, type: dmr-host, listen: 3}
      - {name: roads, type: dmr-host, listen: 4, agency: roads}
      - {name: both, type: dmr-host, listen: 5}
      - {name: spare, type: dmr-host, listen: 6}
talkgroups:
  - {id: 1, agency: fire, radio: [{modules: fire}, {modules: both}]}
  - {id: 2, agency: police, radio: [{modules: police}, {modules: both}]}
  - {id: 3, agency: ems, radio: [{modules: ems}]}
  - {id: 4, agency: fire, shared_with: ems, radio: [{modules: fire}, {modules: ems}]}
  - {id: 5, shared_with: [roads, water]}
`

func testWalls(t *testing.T) *Walls {
	site, err := configs.Parse("site.yaml", []byte(siteText))
	if err != nil {
		t.Fatal(err)
	}
	if len(site.TalkGroups[0].Legs) == 0 || site.TalkGroups[0].Legs[0].DefaultSource != NobodysRadio {
		t.Fatal("NobodysRadio is not the default of default_source")
	}
	return New(site)
}

func TestWhoMayCallWhom(t *testing.T) {
	walls := testWalls(t)
	on := func(module string, radio bridge.RadioID, last bridge.GroupID) lmr.PrivateParty {
		return lmr.PrivateParty{Module: module, Radio: radio, LastLeg: lmr.Address{TalkGroup: last, Slot: 1}}
	}
	for why, c := range map[string]struct {
		a, b      lmr.PrivateParty
		isAllowed bool
	}{
		"one agency":                      {on("fire", 1, 0), on("fire", 2, 0), true},
		"two agencies":                    {on("fire", 1, 0), on("police", 2, 0), false},
		"a borrowed ID":                   {on("fire", 200, 0), on("police", 201, 0), false},
		"a shared talk group":             {on("fire", 1, 0), on("ems", 2, 0), true},
		"allowed by the site":             {on("roads", 1, 0), on("police", 2, 0), true},
		"allowed with another":            {on("roads", 1, 0), on("fire", 2, 0), false},
		"a module of nobody":              {on("spare", 1, 0), on("police", 2, 0), true},
		"a common module, by ID":          {on("both", 100, 2), on("both", 200, 1), false},
		"a common module, by talk group":  {on("both", 1, 1), on("police", 2, 0), false},
		"a common module, to its own":     {on("both", 1, 2), on("police", 2, 0), true},
		"a common module, with no way to": {on("both", 1, 0), on("police", 2, 0), true},
	} {
		if walls.Allows(walls.Of(c.a), walls.Of(c.b)) != c.isAllowed || walls.Allows(walls.Of(c.b), walls.Of(c.a)) != c.isAllowed {
			t.Errorf("%s: want %v both ways", why, c.isAllowed)
		}
	}
}

func TestOwnersControlAndGuestsDoNot(t *testing.T) {
	walls := testWalls(t)
	for id, want := range map[bridge.GroupID]string{4: "all fire", 5: "all roads", 9: "all"} {
		var got []string
		for _, agency := range []configs.Agency{"all", "fire", "ems", "roads", ""} {
			if walls.Controls(id, agency) {
				got = append(got, string(agency))
			}
		}
		if strings.Join(got, " ") != want {
			t.Errorf("talk group %d is controlled by %q, want %s", id, got, want)
		}
	}
	for member, want := range map[string]bool{"ems/tg4/ts1": true, "sip:pbx/abcdef": true, "fire/tg4/ts1": false, "rtp:5004": false} {
		if walls.IsTalkerOf("ems", member, 7) != want {
			t.Errorf("%s: want %v", member, want)
		}
	}
	if !walls.IsTalkerOf("fire", "rtp:5004", 100) {
		t.Error("a radio of its own range is not the agency's")
	}
}
