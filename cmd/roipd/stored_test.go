package main

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/roipd/roipd/cmd/roipd/internal/cab"
	"github.com/roipd/roipd/rack/api"
)

// storedSite wrote testdata/state-1, in version 1 of every format. That folder must never be written again: a later
// version gets one of its own.
const storedSite = `version: 1
unit_key: <secret site>
records: {keep: 36500d, keep_recordings: 36500d}
racks:
  - name: north
    http: $http
    units: $units
    modules:
      - {name: hill, type: dmr-master, listen: $dmr, password: pw}
      - {name: spare, type: dmr-master, listen: $spare, password: pw}
talkgroups:
  - {id: 1, name: Fire, record: true, radio: [{modules: hill}]}
  - {id: 2}
  - {id: 3}
units:
  - {id: 104, name: engine, public_key: <public engine>, talkgroups: 1}
  - {id: 105, name: ladder, public_key: <public ladder>, talkgroups: 1}
`

func TestAStateFolderOfVersion1OpensWhole(t *testing.T) {
	t.Parallel()
	f := newFleet(t, storedSite)
	check(t, os.CopyFS(f.dataFile("north", ""), os.DirFS("testdata/state-1")))
	r := f.runRack("north")

	call := f.awaitRecords("north", 1)[0]
	if voice := f.savedRecording("north", call.ID); call.Source != 3100104 || !call.Emergency || voice.frames() != 54 {
		t.Errorf("the call is %+v, with %d frames of voice", call, voice.frames())
	}
	f.wantDone("north", "3100104,Engine 4", "export", "--radios")
	f.wantDone("north", "emergency", "history")
	f.awaitEmergencies("north", 1)
	f.awaitPatches("north", "[{[2 3]}]")
	f.wantDone("north", "drained", "status")
	admin := &webUser{r, http.Header{"Authorization": {"Bearer " + f.apiClient("north").Token}}}
	for route, text := range map[string]string{"GET audit": `"action":"patch"`, "GET config/revisions": `"number":1`} {
		if body := admin.want(http.StatusOK, route, ""); !strings.Contains(body, text) {
			t.Errorf("%s has no %s: %s", route, text, body)
		}
	}

	if units := f.units("north"); !units[0].Ordered || units[0].State != api.UnitUnheard || units[1].TextsWaiting != 1 {
		t.Errorf("the units are %+v", units)
	}
	ladder := f.drive(unitFile(105, "ladder") + forgiving + "talkgroups: 1\nracks: 127.0.0.1:$units\n")
	if text := ladder.awaitEvent(1, cab.Text); !strings.Contains(fmt.Sprint(text), "Return to station") {
		t.Errorf("the unit got %+v", text)
	}
	r.stop()
}
