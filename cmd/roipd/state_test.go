package main

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/roipd/roipd/rack/api"
)

func TestStateThatTheDiskRefusedIsWrittenLater(t *testing.T) {
	t.Parallel()
	const site = `version: 1
unit_key: <secret site>
racks: [{name: north, http: $http, units: $units, modules: [{name: base, type: usrp, listen: $usrp}]}]
talkgroups: [{id: 1, rtp: {listen: $rtp}}, {id: 2}]
units: [{id: 104, name: engine, talkgroups: 1, public_key: <public engine>}]
`
	f := newFleet(t, site)
	r := f.run(rackLaunch{})
	// A folder in a file's place makes its writes fail, for root too.
	files := []string{"dispatch.json", "drained.json", "audit.jsonl", "unit-orders.json", "texts.json", "revisions/2.yaml"}
	for _, name := range files {
		check(t, os.MkdirAll(r.dataFile("north", name+"/in the way"), 0o700))
	}
	roipd(t, "talk", speech(t, 10).file(t), "-c", r.path, "--emergency")
	r.awaitEmergencies("north", 1)
	r.wantDone("north", "", "patch", "1", "2")
	r.wantDone("north", "", "drain", "base")
	r.wantDone("north", "", "fallback", "--unit", "engine")
	r.wantRefused("north", statusFailure, "on its way", "text", "--unit", "engine", "Hello")
	f.write(f.withKeys(site + "# the second revision\n"))
	r.reload()
	alarms := r.status("north").Alarms

	for _, name := range files {
		check(t, os.RemoveAll(r.dataFile("north", name)))
	}
	for _, name := range files {
		r.await(name, func() bool { info, err := os.Stat(r.dataFile("north", name)); return err == nil && info.Size() > 0 })
	}
	r.awaitStatus("north", "no alarm", func(status api.Status) bool { return !hasAlarm(status, "state_unsaved") })
	if !hasAlarm(api.Status{Alarms: alarms}, "state_unsaved") {
		t.Errorf("meanwhile the alarms were %+v", alarms)
	}
	r.crash()
	r = f.run(rackLaunch{})
	status, engine := r.status("north"), f.units("north")[0]
	if len(status.Emergencies) != 1 || len(status.Patches) != 1 || status.Modules[0].State != "draining" || status.Racks[0].Revision != 2 ||
		!engine.Ordered || engine.TextsWaiting != 1 {
		t.Errorf("after a restart: %+v and %+v", status, engine)
	}
	r.wantAudit("north", "patch", "drain", "fallback", "edit")
}

func TestADataFolderThatIsMendedOpensTheAPI(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		s := newSite(t, oneRack+"talkgroups: [{id: 1}, {id: 2}]\n")
		data := filepath.Join(filepath.Dir(s.path), "data")
		first := s.run(rackLaunch{})
		first.wantDone("north", "", "patch", "1", "2")
		first.stop()
		check(t, os.Rename(data, data+".away"))
		check(t, os.WriteFile(data, nil, 0o600))

		r := s.run(rackLaunch{})
		r.stranger().want(http.StatusUnauthorized, "GET status", "")
		check(t, os.Symlink(data+".away", data+".link"))
		check(t, os.Rename(data+".link", data))
		r.await("the API, and the patch that could not be read", func() bool {
			status, err := s.apiClient("north").Status(contextOf(t))
			return err == nil && len(status.Patches) == 1 && !hasAlarm(status, "state_unsaved")
		})
	})
}

func TestWhatACrashLeftOfAConfigWriteIsRemoved(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		s := newSite(t, oneRack)
		leftovers := []string{
			filepath.Join(filepath.Dir(s.path), ".site.yaml.1234567890"), s.dataFile("north", ".token.123456789"), s.dataFile("north", "revisions/.7.yaml.987654321"),
		}
		for _, path := range leftovers {
			check(t, os.MkdirAll(filepath.Dir(path), 0o700))
			check(t, os.WriteFile(path, []byte("password: secret"), 0o600))
		}
		s.run(rackLaunch{})
		for _, path := range leftovers {
			if _, err := os.Stat(path); err == nil {
				t.Errorf("%s is still there", path)
			}
		}
	})
}

func TestARevisionThatCouldNotBeTakenForLackOfRoomIsTakenLater(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		const site = twoRacks + "talkgroups: [{id: 1, name: Old}]\n"
		northSite := newSite(t, site)
		north, south := northSite.runRack("north"), northSite.sibling(site).runRack("south")
		awaitCluster(north, south)
		south.write(site + "# an edit that was never reloaded, and must be kept\n")
		folder := south.dataFile("south", "")
		check(t, os.Rename(folder, folder+".away"))
		check(t, os.Symlink(folder, folder))
		north.write(strings.Replace(site, "Old", "New", 1))
		north.reload()
		north.wantAlarm("north", api.ConfigRefused, "cannot take revision 2")
		check(t, os.Symlink(folder+".away", folder+".link"))
		check(t, os.Rename(folder+".link", folder))
		south.awaitMetric(2, "roipd_config_revision")
	})
}
