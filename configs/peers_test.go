package configs

import (
	"fmt"
	"strings"
	"testing"
)

func TestListedPeersAreChecked(t *testing.T) {
	const site = `version: 1
racks:
  - name: north
    modules:
      - name: hill
        type: dmr-master
        listen: 62031
        password: pw
        listed_only: true
        peers:
          - {id: 1, password: hidden}
`
	for entry, want := range map[string]string{
		`{id: 1}`:                                 "site.yaml:12: peers.1.id: 1 is listed twice",
		`{id: 2, name: "a\nb"}`:                   "site.yaml:12: peers.1.name: it does not fit",
		`{id: 2, talkgroups: [{tg: 9}]}`:          "site.yaml:12: peers.1.talkgroups.0.tg: no leg has tg 9 on slot 1",
		`{id: 2, talkgroups: [{tg: 9, slot: 3}]}`: "site.yaml:12: slot: 3 is out of range",
	} {
		if _, err := Parse("site.yaml", []byte(site+"          - "+entry)); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("with %s: %v, want %s", entry, err, want)
		}
	}
	parsed, err := Parse("site.yaml", []byte(site))
	if err != nil || strings.Contains(fmt.Sprintf("%+v %+v", parsed, parsed.Racks[0].Modules[0].Settings()), "hidden") {
		t.Errorf("a peer's password is printed, or %v", err)
	}
}
