package main

import (
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/cmd/roipd/internal/cab"
	"github.com/roipd/roipd/rack/api"
)

// twoRadios are on the systems of twoSystems. The first has in_service: {}, for a test to fill in.
const (
	twoSystems = `version: 1
unit_key: <secret site>
racks:
  - name: north
    http: $http
    units: $units
    modules:
      - {name: county, type: usrp, listen: $leg, send: "127.0.0.1:$radio", metadata: true}
      - {name: state, type: usrp, listen: $leg2, send: "127.0.0.1:$radio2", metadata: true}
talkgroups:
  - id: 1
    loop_guard: 0s
    radio: [{modules: county, when: fallback}, {modules: state, when: fallback}]
    rtp: [{listen: $rtp, send: "127.0.0.1:$ear", ` + exact + `}]
units: [{id: 104, name: engine, public_key: <public engine>, talkgroups: 1}]
`
	twoRadios = `talkgroups: 1
racks: "127.0.0.1:$first"
hold_down: 1s
heartbeat: {idle: 1s, misses: 2}
modules:
  - {name: mobile, type: usrp, listen: $radio, send: "127.0.0.1:$leg", metadata: true}
  - {name: portable, type: usrp, listen: $radio2, send: "127.0.0.1:$leg2", metadata: true}
radios:
  - {module: mobile, system: county, channels: [{talkgroup: 1}], in_service: {}}
  - {module: portable, system: state, channels: [{talkgroup: 1}]}
`
)

func withSignal(signal string) string {
	return unitFile(104, "engine") + strings.Replace(twoRadios, ", in_service: {}", signal, 1)
}

func TestUnitWhoseFirstRadioIsDeadIsHeardOnItsSecond(t *testing.T) {
	t.Parallel()
	f := newFleet(t, twoSystems)
	f.run(rackLaunch{})
	ear, said := f.farEnd("ear"), unitVoice(t, 25)
	engine := f.startUnit(strings.Replace(withSignal(""), `$leg"`, `$nobody"`, 1))
	engine.await("a radio", func() bool {
		return slices.ContainsFunc(engine.events(cab.State), func(e cab.Event) bool { return strings.HasSuffix(e.Voice, "radio") })
	})
	engine.do("talk 1 "+said.file(t), "")
	ear.awaitAll(said)
	engine.awaitState("second radio", "none")
}

func TestRegistryFollowsTheRadioThatIsHeard(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		f, said := newFleet(t, twoSystems), unitVoice(t, 25)
		rack, ear, primary := f.run(rackLaunch{}), f.farEnd("ear"), f.broadband("first", f.address("units"))
		engine := f.drive(withSignal(", in_service: {type: input}"))
		f.awaitUnit("north", "with its second radio ready", func(u api.Unit) bool { return u.Fallback == "second radio" })
		engine.do("radio 1 up", "")
		engine.do("radio 3 up", "no radio 3")
		f.awaitUnit("north", "with its first radio ready", func(u api.Unit) bool { return u.Fallback == "first radio" })

		primary.cut()
		f.awaitUnitState("north", api.UnitOnFallback)
		engine.do("radio 1 down", "")
		engine.awaitState("second radio", "none")
		engine.do("talk 1 "+said.file(t), "")
		ear.awaitAll(said)
		f.awaitUnit("north", "on its second radio", func(u api.Unit) bool { return u.Fallback == "second radio" && u.HeardOn == "state" })
		f.wantDone("north", "heard on state", "units")

		time.Sleep(5 * time.Minute)
		f.awaitUnitState("north", api.UnitUnheard)
		rack.wantMetric(0, "roipd_units", "state=fallback")
		if strings.Contains(rack.stderr.String(), "fallback leg is released") {
			t.Error("a unit that may only be listening has lost its legs")
		}
		engine.do("talk 1 "+said.file(t), "")
		f.awaitUnitState("north", api.UnitOnFallback)
		primary.mend()
		if u := f.awaitUnitState("north", api.UnitOnData); u.HeardOn != "" {
			t.Errorf("on data it has %+v", u)
		}

		engine.do("radio 2 down", "")
		f.awaitUnit("north", "with no fallback", func(u api.Unit) bool { return u.Fallback == "none" })
		primary.cut()
		f.awaitUnitState("north", api.UnitUnheard)
	})
}

func TestUnitTakesAProgramsWordOnItsRadio(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("the program is test(1)")
	}
	t.Parallel()
	f, flag := newFleet(t, twoSystems), filepath.Join(t.TempDir(), "registered")
	f.run(rackLaunch{})
	engine := f.startUnit(withSignal(", in_service: {type: program, command: [test, -e, " + flag + "], every: 100ms}"))
	engine.awaitState("second radio", "none")
	check(t, os.WriteFile(flag, nil, 0o600))
	engine.awaitState("first radio", "none")
	engine.do("radio 1 down", "a pin or a program")
	check(t, os.Remove(flag))
	engine.awaitState("second radio", "none")
}

func TestBadInServiceSignalsAreNamed(t *testing.T) {
	t.Parallel()
	f := newFleet(t, twoSystems)
	for signal, want := range map[string]string{
		"{pin: cts}":      `"type" is missing`,
		"{type: program}": "the program is not named",
		"{type: serial, device: /dev/x, pin: rts}": "write cts, dcd or dsr",
		"{type: gpio, pin: 4}":                     "has no device",
		"{type: input, command: x}":                "runs no command",
	} {
		p := startRoipd(t, "unit", "--check", "-c", f.sibling(f.withKeys(withSignal(", in_service: "+signal))).path)
		if p.wait() == 0 || !strings.Contains(p.stderr.String(), want) {
			t.Errorf("%s: %q, want %q", signal, p.stderr.String(), want)
		}
	}
}

func TestUnitAnnouncesOnlyWithTheRight(t *testing.T) {
	t.Parallel()
	for failure, rights := range map[string]string{"": "may: [talk, announce], ", "not allowed": ""} {
		inMemory(t, func(t *testing.T) {
			s := startSortie(t, strings.Replace(fleetConfig, "public_key:", rights+"public_key:", 1), "")
			events := s.follow("north")
			s.engine.do("announce 1 "+unitVoice(t, 25).file(t), failure)
			if failure != "" {
				s.awaitAudit("north", "it may not make an announcement")
			} else if talker := events.awaitEvents(api.CallEnded, 1)[0].Talker; !talker.Announcement {
				t.Errorf("the call was %+v", talker)
			}
		})
	}
}

// lastDelivery returns what a kind of member was given of the latest call.
func (u *webUser) lastDelivery(kind string) api.Delivery {
	u.tb.Helper()
	var found api.Delivery
	eventually(u.tb, "a delivery to a "+kind, func() bool {
		for _, call := range answerOf[api.RecordPage](u, http.StatusOK, "GET calls?limit=1", "").Calls {
			if i := slices.IndexFunc(call.Deliveries, func(d api.Delivery) bool { return d.Kind == kind }); i >= 0 {
				found = call.Deliveries[i]
			}
		}
		return found.Member != ""
	})
	return found
}

func TestAUnitOnFallbackLosesOnlyWhatItsRadioLacks(t *testing.T) {
	t.Parallel()
	const withoutRadio = "talkgroups: [1]\nracks: [$first]\n"
	for reason, radio := range map[bridge.Miss]string{bridge.MissOnFallback: withRadio, bridge.MissOffData: withoutRadio} {
		inMemory(t, func(t *testing.T) {
			f := newFleet(t, fleetConfig+"accounts:\n"+loginAccount("desk", "role: viewer"))
			desk, primary := f.run(rackLaunch{}).logIn("desk"), f.broadband("first", f.address("units"))
			f.drive(unitFile(104, "engine")+radio).awaitState("data", "primary")
			call := func() api.Delivery {
				f.sayRTP("rtp", unitVoice(t, 25))
				time.Sleep(5 * time.Second)
				return desk.lastDelivery("unit")
			}
			time.Sleep(time.Second)
			if d := call(); d.Frames != 25 || d.Missed != 0 {
				t.Errorf("on data: %+v", d)
			}
			primary.cut()
			if radio == withoutRadio {
				call() // which shows the rack that the path is dead
				if d := desk.lastDelivery("unit"); d.Frames != 0 || !d.HasLoss() {
					t.Errorf("just after the cut: %+v", d)
				}
			}
			time.Sleep(40 * time.Second)
			if d := call(); d.Frames != 0 || d.Missed != 25 || d.Reason != reason || d.HasLoss() != (radio == withoutRadio) {
				t.Errorf("want %s: %+v", reason, d)
			}
		})
	}
}

func TestTheSitesRadiosBarAUnitsPrivateCalls(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		s, said := startSortie(t, fleetConfig, ""), unitVoice(t, 25).file(t)
		s.engine.do("call 105 "+said, "cannot be reached")
		s.write(string(readFile(t, s.path)) + "radios: {deny: [104]}\n")
		s.rack.reload()
		s.engine.do("call 105 "+said, "not allowed")
		time.Sleep(5 * time.Second)
		if calls := printed[[]api.Call](s.testSite, "north", "calls"); len(calls) != 2 || calls[0].Reason != "not_allowed" {
			t.Errorf("the calls are %+v", calls)
		}
	})
}

func TestAUnitDoesNotMissItsOwnCallByRadio(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		f, said := newFleet(t, twoSystems+"accounts:\n"+loginAccount("desk", "role: viewer")), unitVoice(t, 25)
		rack, primary := f.run(rackLaunch{}), f.broadband("first", f.address("units"))
		engine := f.drive(withSignal(""))
		f.awaitUnit("north", "with its first radio ready", func(u api.Unit) bool { return u.Fallback == "first radio" })
		primary.cut()
		f.awaitUnitState("north", api.UnitOnFallback)
		engine.do("talk 1 "+said.file(t), "")
		time.Sleep(20 * time.Second)
		calls := answerOf[struct{ Calls []api.CallRecord }](rack.logIn("desk"), http.StatusOK, "GET calls?carried=true", "").Calls
		if len(calls) != 1 || calls[0].Source != 104 || slices.ContainsFunc(calls[0].Deliveries, func(d api.Delivery) bool { return d.Kind == "unit" }) {
			t.Errorf("the calls are %+v", calls)
		}
	})
}
