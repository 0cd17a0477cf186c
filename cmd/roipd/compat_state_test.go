//go:build compat

package main

import (
	"maps"
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/cmd/roipd/internal/cab"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/compat"
	"github.com/roipd/roipd/rack/api"
)

// compatSite has something of everything that a rack stores.
const compatSite = `version: 1
unit_key: <secret site>
racks:
  - name: north
    http: $http
    units: $units
    sip: {listen: $sip}
    overload: {max_cpu: 0}
    modules:
      - {name: hill, type: dmr-master, listen: $dmr, password: pw}
      - {name: spare, type: dmr-master, listen: $spare, password: pw}
talkgroups:
  - {id: 1, name: Fire, record: true, radio: [{modules: hill}]}
  - {id: 2}
  - {id: 3}
  - {id: 4, name: Desk, record: true, rtp: [{listen: $rtp, ` + exact + `}]}
units:
  - {id: 104, name: engine, public_key: <public engine>, talkgroups: 2}
  - {id: 105, name: ladder, public_key: <public ladder>, talkgroups: 2}
`

const compatUnitKeys = "talkgroups: 2\nracks: 127.0.0.1:$units\n"

// Without a radio a silent unit is unheard, which the release shows as on fallback.
const compatUnitRadio = "modules: [{name: mobile, type: usrp, listen: $mobile, send: $mobileNode}]\nradios: [{module: mobile, channels: [{talkgroup: 2}]}]\n"

// fillState has a release write every kind of file, and returns its rack and the config's first text.
func fillState(t *testing.T, released *compatBuild) (f *fleet, r *testRack, firstConfig string) {
	hash := launch{program: released.program, stdin: strings.NewReader(loginPassword + "\n")}.start(t, "password", "chief").succeed()
	f = newFleet(t, compatSite+"accounts: [{name: chief, role: admin, agency: all, "+strings.ReplaceAll(strings.TrimSpace(hash), "$", `\x24`)+"}]\n")
	f.unitProgram = released.program
	r, firstConfig = released.runRack(f.testSite, "north"), string(readFile(t, f.path))
	operate := func(args ...string) { released.operate(f.testSite, "north", args...) }

	r.logIn("chief").want(http.StatusOK, "POST config/changes", `{"list": "talkgroups", "after": {"id": "5", "name": "Roads"}}`)
	operate("import", writeFile(t, "radios.csv", []byte("Name;Call Type;Radio ID\nEngine 4;Private Call;3100104\n")))
	operate("talk", hiss(30).file(t), "--talkgroup", "4", "--source", "3100104", "--alias", "E4", "--emergency")
	operate("replay", speech(t, 30).as(t, codec.AMBE).file(t), "--module", "hill", "--source", "3100105")
	operate("patch", "2", "3")
	operate("drain", "spare")

	engine := f.drive(unitFile(104, "engine") + compatUnitKeys + compatUnitRadio +
		"heartbeat: {idle: 1s, misses: 5}\nlimits: {deviations: 100, loss: 100, round_trip: 6s}\nmac: 02-00-5E-10-00-01\n")
	registered := func() api.Unit { return answerOf[[]api.Unit](r.withToken("north"), http.StatusOK, "GET units", "")[0] }
	r.await("the unit's registration", func() bool { return registered().Fallback == "first radio" })
	check(t, engine.command.Process.Kill())
	r.await("the unit to be on its fallback, with an outage", func() bool {
		u := registered()
		return u.State == api.UnitOnFallback && u.Path == "none" && len(u.Outages) > 0
	})
	operate("fallback", "--unit", "engine", "--reason", "a drill")
	operate("text", "--unit", "ladder", "Return to station")

	r.await("both recordings, and the emergency in the log", func() bool {
		calls := answerOf[api.CallPage](r.withToken("north"), http.StatusOK, "GET calls", "").Calls
		isIn := func(id uint32) bool {
			return slices.ContainsFunc(calls, func(c api.Call) bool { return uint32(c.Source) == id && c.RecordedSeconds > 0 })
		}
		return isIn(3100104) && isIn(3100105) && r.loggedEmergencies(api.AlarmRaised) > 0
	})
	r.await("the repeater to be gone, and every call written", func() bool {
		return r.metric("roipd_module_peers")+r.metric("roipd_talkgroup_active")+r.metric("roipd_records_waiting") == 0
	})
	return f, r, firstConfig
}

func (r *testRack) loggedEmergencies(kind api.EventKind) (count int) {
	r.tb.Helper()
	for _, entry := range answerOf[api.LogPage](r.withToken("north"), http.StatusOK, "GET log", "").Entries {
		if entry.Kind == kind && entry.Alarm == api.EmergencyLatched {
			count++
		}
	}
	return count
}

// storedViews are the routes and commands that show what a rack has stored, each with a text that fillState puts there.
var storedViews = map[string]string{
	"GET status":           `"state":"draining"`,
	"GET calls":            `"name":"Engine 4"`,
	"GET calls.json":       `"alias":"E4"`,
	"GET calls.csv":        "Engine 4",
	"GET airtime":          `"Desk"`,
	"GET log":              `"alarm":"emergency"`,
	"GET radios.csv":       "3100104,Engine 4",
	"GET mappings.csv":     "Roads",
	"GET units":            `"outages"`,
	"GET texts":            "Return to station",
	"GET audit":            "a drill",
	"GET config":           `"Roads"`,
	"GET config/revisions": `"by":"chief"`,
	"status":               `"patched_into":2`,
	"calls":                `"source":3100105`,
	"history":              `"kind":"unit_fallback"`,
	"units":                `"ordered":true`,
	"token":                `"token"`,
}

// Each start of a rack has its own stand-ins.
var secretStandIn = regexp.MustCompile(`\[secret \w+\]`)

// readViews returns the storedViews and each recording.
func (b *compatBuild) readViews(admin *webUser) map[string]string {
	admin.tb.Helper()
	views := map[string]string{}
	for view := range storedViews {
		if strings.HasPrefix(view, "GET ") {
			views[view] = secretStandIn.ReplaceAllString(admin.want(http.StatusOK, view, ""), "[secret]")
		} else {
			views[view] = b.operate(admin.testSite, "north", view, "--json")
		}
	}
	for _, call := range answerOf[api.CallPage](admin, http.StatusOK, "GET calls", "").Calls {
		// What a vocoder makes of its frames may change, so of those only the length counts.
		voice := []byte(admin.want(http.StatusOK, "GET calls/"+call.ID+"/recording", ""))
		if call.Codec == codec.AMBE.String() {
			clear(voice)
		}
		views["the recording "+call.ID] = string(voice)
	}
	return views
}

// lostFromView lets JSON have more fields and entries, and CSV more columns at the end.
func lostFromView(t *testing.T, view, was, is string) []string {
	t.Helper()
	switch {
	case strings.HasPrefix(view, "the recording"):
		if was != is {
			return []string{"its voice differs"}
		}
		return nil
	case strings.HasSuffix(view, ".csv"):
		var losses []string
		for row := range strings.Lines(was) {
			row = strings.TrimRight(row, "\r\n")
			if !strings.Contains(strings.NewReplacer("\r", "", "\n", ",\n").Replace("\n"+is), "\n"+row+",") {
				losses = append(losses, "this row is gone: "+row)
			}
		}
		return losses
	}
	losses, err := compat.Lost(was, is, "alarms", "modules.reason") // a busy machine adds alarms, and a reason is words for people
	check(t, err)
	return losses
}

// awaitViews gives a rack that has just started the time to open its modules and records.
func (b *compatBuild) awaitViews(t *testing.T, admin *webUser, stored map[string]string) {
	t.Helper()
	for end := time.Now().Add(patience); ; time.Sleep(250 * time.Millisecond) {
		var breaks []string
		shown := b.readViews(admin)
		for _, view := range slices.Sorted(maps.Keys(stored)) {
			for _, loss := range lostFromView(t, view, stored[view], shown[view]) {
				breaks = append(breaks, view+": "+loss)
			}
		}
		if len(breaks) == 0 {
			return
		} else if t.Failed() || time.Now().After(end) {
			t.Fatalf("the new build does not show what the release stored:\n%s", strings.Join(breaks, "\n"))
		}
	}
}

func TestCompatStateFolder(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, released, current *compatBuild) {
		f, r, firstConfig := fillState(t, released)
		admin := r.withToken("north")
		var stored map[string]string
		r.await("the release to show all that it was given", func() bool {
			stored = released.readViews(admin)
			return !slices.ContainsFunc(slices.Collect(maps.Keys(storedViews)), func(view string) bool { return !strings.Contains(stored[view], storedViews[view]) })
		})
		r.stop()

		// The second start reads whatever the first has migrated, and is asked by the release's commands.
		for _, client := range []*compatBuild{current, released} {
			r = current.runRack(f.testSite, "north")
			client.awaitViews(t, &webUser{r, admin.header}, stored)
			r.stop()
		}
		for _, pattern := range []string{"*.unread", "*/*.unread", "damaged-*"} {
			if aside, _ := filepath.Glob(f.dataFile("north", pattern)); len(aside) > 0 {
				t.Errorf("these were set aside: %q", aside)
			}
		}
		wantStateInUse(t, f, current.runRack(f.testSite, "north"), firstConfig)
	})
}

// wantStateInUse tries what no view shows: the announced alarms, a waiting text, a password and an earlier revision.
func wantStateInUse(t *testing.T, f *fleet, r *testRack, firstConfig string) {
	f.unitProgram = ""
	if text := f.drive(unitFile(105, "ladder")+compatUnitKeys+forgiving).awaitEvent(1, cab.Text); text.Text != "Return to station" {
		t.Errorf("the unit got %+v", text)
	}
	f.wantDone("north", "acknowledged", "acknowledge", "4")
	r.await("the end of the alarm in the log", func() bool { return r.loggedEmergencies(api.AlarmCleared) > 0 })
	if count := r.loggedEmergencies(api.AlarmRaised); count != 1 {
		t.Errorf("the emergency was announced %d times", count)
	}
	r.logIn("chief").want(http.StatusOK, "POST config/rollback", `{"to": 1, "from": 2}`)
	r.wantFile(firstConfig)
}
