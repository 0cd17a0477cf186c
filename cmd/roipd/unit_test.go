package main

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/cmd/roipd/internal/cab"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

// In fleetConfig and withRadio, two USRP links that face each other are the radio system, since they change no frame.
// The loop guard is off, because it takes one hiss for the echo of another that had the same radio ID.
const (
	fleetConfig = `version: 1
unit_key: <secret site>
racks:
  - name: north
    http: $http
    units: $units
    modules: [{name: base, type: usrp, listen: $leg, send: "127.0.0.1:$radio", timeout: 5s}]
talkgroups:
  - id: 1
    loop_guard: 0s
    radio: [{modules: base, when: fallback, catch_up: false}]
    rtp: [{listen: $rtp, send: "127.0.0.1:$ear", ` + exact + `}]
units: [{id: 104, name: engine, public_key: <public engine>, talkgroups: 1, catch_up: false}]
`
	withRadio = `talkgroups: 1
modules: [{name: mobile, type: usrp, listen: $radio, send: "127.0.0.1:$leg", timeout: 5s}]
radios: [{module: mobile, system: county, channels: [{talkgroup: 1, name: Fire 1}]}]
racks: "127.0.0.1:$first"
hold_down: 1s
`
)

// guardedFleet has the usual loop guard, for calls of speech.
var guardedFleet = strings.Replace(fleetConfig, "    loop_guard: 0s\n", "", 1)

// A sortie is a rack with a console, and a unit with a radio whose primary path can be cut.
type sortie struct {
	*fleet
	rack    *testRack
	ear     *socket
	primary *broadband
	engine  *vehicle
}

func startSortie(tb testing.TB, site, more string) *sortie {
	tb.Helper()
	s := &sortie{fleet: newFleet(tb, site)}
	s.rack, s.ear, s.primary = s.run(rackLaunch{}), s.farEnd("ear"), s.broadband("first", s.address("units"))
	s.engine = s.drive(unitFile(104, "engine") + withRadio + more)
	s.engine.await("the radio", func() bool { return s.engine.awaitState("data", "primary").Fallback == "first radio" })
	return s
}

// talk has the unit talk, does something once the console hears it, and wants no frame lost.
func (s *sortie) talk(said recording, meanwhile func()) []rtpPacket {
	s.tb.Helper()
	s.engine.order("talk 1 " + said.file(s.tb))
	s.ear.await(25)
	meanwhile()
	s.engine.wantOutcome("")
	return s.ear.awaitAll(said)
}

// listen is talk the other way. It ends the unit.
func (s *sortie) listen(said recording, meanwhile func()) {
	s.tb.Helper()
	openSocket(s.tb, loopback(0)).broadcast(stockRTP(said), []string{s.address("rtp")}, 25, meanwhile)
	s.engine.await("the end of the call", func() bool {
		frames := 0
		for _, e := range s.engine.events(cab.End) {
			frames += e.Frames
		}
		return frames >= said.frames()
	})
	if count := unheard(said, s.engine.quit()); count > 0 {
		s.tb.Errorf("%d frames of %d are lost", count, said.frames())
	}
}

func eachWay(t *testing.T, test func(t *testing.T, call func(*sortie, recording, func()))) {
	t.Parallel()
	for name, call := range map[string]func(*sortie, recording, func()){
		"talking": func(s *sortie, said recording, meanwhile func()) { s.talk(said, meanwhile) }, "listening": (*sortie).listen,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			inMemory(t, func(t *testing.T) { test(t, call) })
		})
	}
}

func TestUnitChangesItsDataPathInMidCallAndLosesNoFrame(t *testing.T) {
	eachWay(t, func(t *testing.T, call func(*sortie, recording, func())) {
		s := startSortie(t, fleetConfig, forgiving+`paths: [{}, {racks: "127.0.0.1:$units"}]`)
		call(s, unitVoice(t, 200), s.primary.cut)
		if last := s.engine.awaitState("data", "secondary"); last.Fallback != "first radio" {
			t.Errorf("the unit says %s", last)
		}
		s.rack.wantMetric(0, "roipd_unit_fallbacks_total")
	})
}

func TestUnitCarriesOnByRadioAfterAHardCut(t *testing.T) {
	eachWay(t, func(t *testing.T, call func(*sortie, recording, func())) {
		s := startSortie(t, fleetConfig, "heartbeat: {misses: 7}\nlimits: {deviations: 100}\n")
		call(s, unitVoice(t, 200), s.primary.cut)
		s.engine.awaitState("first radio", "none")
		if u := s.awaitUnitState("north", api.UnitOnFallback); u.Reason != "missed heartbeats" || u.Radios[0].System != "county" || u.Radios[0].Channels[0].Name != "Fire 1" {
			t.Errorf("the registry has %+v", u)
		}
		s.rack.wantMetric(1, "roipd_units", "state=fallback")
	})
}

func TestUnitFallsBackOnALegThatIsAlwaysUp(t *testing.T) {
	eachWay(t, func(t *testing.T, call func(*sortie, recording, func())) {
		s := startSortie(t, strings.Replace(guardedFleet, "when: fallback", "when: always", 1), "heartbeat: {misses: 7}\nlimits: {deviations: 100}\n")
		s.primary.delay.Store(new(func() time.Duration { return 90 * time.Millisecond })) // so that the radio is ahead of the data
		call(s, speech(t, 200).as(t, codec.PCMU).as(t, codec.L16), s.primary.cut)
	})
}

// BenchmarkUnitHardCut measures the console's longest silence when a talking unit's only data path is cut.
func BenchmarkUnitHardCut(b *testing.B) {
	var pauses []time.Duration
	for b.Loop() {
		s := startSortie(b, guardedFleet, "")
		pauses = append(pauses, longestPause(s.talk(speech(b, 200).as(b, codec.PCMU).as(b, codec.L16), func() {
			time.Sleep(rand.N(1500 * time.Millisecond))
			s.primary.cut()
		})))
		s.engine.quit()
		s.rack.stop()
	}
	slices.Sort(pauses)
	b.ReportMetric(float64(pauses[len(pauses)/2].Milliseconds()), "median-ms")
	b.ReportMetric(float64(pauses[len(pauses)-1].Milliseconds()), "worst-ms")
}

// The windows are a fifth of their usual length, and so is the ramp. The path discards what it has held for too
// long, as a modem does.
func TestUnitFallsBackBeforeRisingJitterLosesAFrame(t *testing.T) {
	const steady, ramp, worst, discard = 12 * time.Second, 6 * time.Second, 400 * time.Millisecond, 350 * time.Millisecond
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		s := startSortie(t, fleetConfig, "heartbeat: {misses: 12}\nlimits: {window: 2s}\n")
		start := time.Now()
		s.primary.delay.Store(new(func() time.Duration {
			spread := 10*time.Millisecond + time.Duration(float64(worst)*min(max(float64(time.Since(start)-steady)/float64(ramp), 0), 1))
			if delay := rand.N(spread); delay < discard {
				return delay
			}
			return -1
		}))
		s.talk(unitVoice(t, int((steady+ramp+time.Second)/codec.FrameDuration)), func() {
			s.engine.await("the fallback", func() bool {
				return slices.ContainsFunc(s.engine.events(cab.State), func(e cab.Event) bool { return e.Voice == "first radio" && e.Reason == "poor quality" })
			})
			if t.Logf("fell back %v into the ramp", time.Since(start)-steady); s.primary.lost.Load() > 0 {
				t.Errorf("%d packets were lost before it fell back", s.primary.lost.Load())
			}
		})
	})
}

func TestUnitReturnsAndTheLegIsReleased(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		s := startSortie(t, fleetConfig, "heartbeat: {idle: 1s, misses: 3}\nlimits: {deviations: 100}\nmac: 02-00-5E-10-00-01\nimei: \"490154203237518\"\n")
		events := s.follow("north")
		s.primary.cut()
		s.rack.awaitLog("fallback leg is up")
		events.awaitEvents(api.UnitFellBack, 1)
		s.engine.awaitState("first radio", "none")
		s.awaitUnit("north", "with an outage", func(u api.Unit) bool { return len(u.Outages) > 0 })
		s.primary.mend()
		s.rack.awaitLog("fallback leg is released")
		events.awaitEvents(api.UnitReturned, 1)
		if u := s.awaitUnitState("north", api.UnitOnData); u.MAC != "02:00:5e:10:00:01" || u.IMEI != "490154203237518" || u.Quality.RoundTrip.Long.Readings == 0 {
			t.Errorf("the registry has %+v", u)
		}

		for i, whom := range [][]string{{"--unit", "engine"}, {"--talkgroup", "1"}, {"--everyone"}} {
			s.wantDone("north", "ordered to fall back: engine", append([]string{"fallback", "--reason", fmt.Sprint("drill ", i)}, whom...)...)
			s.engine.awaitState("first radio", "primary")
			s.wantDone("north", "ordered", "units")
			s.wantDone("north", "may return: engine", append([]string{"return"}, whom...)...)
			s.engine.awaitState("data", "primary")
		}
		s.awaitAudit("north", "drill 0", "drill 2", `"return"`)
		s.wantRefused("north", statusWrongCall, "give one of", "fallback")
		s.wantRefused("north", statusFailure, "no unit", "fallback", "--unit", "nobody")

		s.awaitUnitState("north", api.UnitOnData)
		fallbacks := s.rack.metric("roipd_unit_fallbacks_total")
		s.engine.quit()
		events.awaitEvents(api.UnitSignedOff, 1)
		s.rack.wantMetric(1, "roipd_units", "state=offline")
		s.rack.wantMetric(fallbacks, "roipd_unit_fallbacks_total")
	})
}

func TestUnitRegistryAndTextsSurviveARestart(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		s := startSortie(t, fleetConfig, "heartbeat: {idle: 1s}\nlimits: {deviations: 100}\n")
		s.awaitUnitState("north", api.UnitOnData)
		s.primary.cut()
		s.wantDone("north", "engine", "text", "--unit", "104", "Return to\nquarters")
		s.wantDone("north", "Return to quarters", "units", "--texts")
		s.rack.stop()
		s.rack = s.run(rackLaunch{})
		s.rack.awaitLog("fallback leg is up")
		if u := s.units("north")[0]; u.State != api.UnitOnFallback || u.TextsWaiting != 1 || len(u.Radios) != 1 {
			t.Errorf("the registry has %+v", u)
		}
		s.primary.mend()
		if text := s.engine.awaitEvent(1, cab.Text); text.Text != "Return to\nquarters" {
			t.Errorf("the unit got %+v", text)
		}
		s.awaitUnit("north", "back, with no text waiting", func(u api.Unit) bool { return u.State == api.UnitOnData && u.TextsWaiting == 0 })
	})
}

const twoRackFleet = `version: 1
cluster_key: sixteen-characters-or-more
unit_key: <secret site>
racks:
  - {name: north, http: $http, cluster: $cluster, units: $units}
  - {name: south, address: 127.0.0.2, http: $http, cluster: $cluster, units: $units}
talkgroups:
  - {id: 1, racks: [south, north], rtp: [{listen: $rtp, send: "127.0.0.1:$ear", ` + exact + `}]}
units:
  - {id: 104, name: engine, public_key: <public engine>, talkgroups: 1, catch_up: false}
  - {id: 105, name: ladder, public_key: <public ladder>, talkgroups: 1}
`

func TestUnitMovesToAnotherRackInMidCall(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		s := &sortie{fleet: newFleet(t, twoRackFleet)}
		racks := s.runCluster("north", "south")
		s.ear = s.farEnd("ear")
		s.engine = s.drive(unitFile(104, "engine") + forgiving + "talkgroups: 1\nracks: [\"127.0.0.1:$units\", \"127.0.0.2:$units\"]")
		first := s.awaitUnitState("south", api.UnitOnData).Rack
		s.wantDone(first, "ladder", "text", "--unit", "ladder", "kept on both")
		other := map[string]string{"north": "south", "south": "north"}[first]
		eventually(t, "the text on "+other, func() bool { return s.units(other)[1].TextsWaiting == 1 })
		said := unitVoice(t, 250)
		s.engine.order("talk " + said.file(t))
		s.ear.await(25)
		racks[slices.Index(bothRacks, first)].crash()
		s.engine.wantOutcome("")
		s.ear.awaitAll(said.part(150, 250))
		t.Log(unheard(said, recording{codec.L16, payloads(s.ear.packets(1))}), "frames died with the rack")
		s.awaitUnit(other, "registered", func(u api.Unit) bool { return u.State == api.UnitOnData && u.Rack == other })
		ladder := s.drive(unitFile(105, "ladder") + forgiving + "talkgroups: 1\nracks: [\"127.0.0.1:$units\", \"127.0.0.2:$units\"]")
		ladder.awaitEvent(1, cab.Text)
	})
}

func TestUnitsCallWriteAndRaiseAlarmsAcrossRacks(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		f := newFleet(t, twoRackFleet)
		f.runCluster("north", "south")
		ear, cabin, private := f.farEnd("ear"), unitVoice(t, 500), unitVoice(t, 50)
		engine := f.drive(unitFile(104, "engine")+forgiving+"talkgroups: 1\nracks: 127.0.0.1:$units\nopen_microphone: 1s", "--mic", cabin.file(t))
		engine.do("call 105 "+private.file(t), "cannot be reached")
		engine.do("tell 105 Hydrant at 5th is dry ✓", "")
		ladder := f.drive(unitFile(105, "ladder") + forgiving + "talkgroups: 1\nracks: 127.0.0.2:$units")
		if text := ladder.awaitEvent(1, cab.Text); text.Text != "Hydrant at 5th is dry ✓" || text.From != "engine" || text.Unit != 104 {
			t.Errorf("the ladder got %+v", text)
		}
		ladder.do("text 1 copy", "")
		if text := engine.awaitEvent(1, cab.Text); text.TalkGroup != 1 {
			t.Errorf("the engine got %+v", text)
		}
		eventually(t, "north to know the ladder", func() bool { return f.units("north")[1].State == api.UnitOnData })
		engine.do("call 105 "+private.file(t), "")
		if call := ladder.awaitEvent(1, cab.End); call.TalkGroup != 0 || call.Unit != 104 || len(ear.datagrams()) > 0 {
			t.Errorf("the ladder heard %+v, and the console %d packets", call, len(ear.datagrams()))
		}

		if calls := f.awaitRecords("south", 2); calls[0].Source != 104 || calls[0].Destination != 105 || calls[0].Frames != 50 ||
			calls[0].Reason != "released" || calls[0].Member != "unit:engine" || calls[1].Reason != "unmapped" {
			t.Errorf("the private calls are recorded as %+v", calls)
		}

		overheard := writeFile(t, "overheard.wav", nil)
		f.wantRefused("south", statusFailure, "no emergency", "overhear", "engine", "--out", overheard)
		engine.do("alarm", "")
		ladder.do("alarm 1", "")
		f.awaitStatus("south", "the emergency", func(s api.Status) bool { return hasAlarm(s, api.EmergencyLatched) })
		f.wantRefused("south", statusFailure, "does not allow", "overhear", "ladder", "--out", overheard)
		shown := len(engine.events(cab.Start, cab.End, cab.Text, cab.Done, cab.Failed))
		f.wantDone("south", "heard", "overhear", "engine", "--for", "1m", "--reason", "no answer", "--out", overheard)
		if heard := readVoice(t, overheard); heard.frames() > 55 || unheard(heard, cabin) > 0 || len(ear.datagrams()) > 0 {
			t.Errorf("the supervisor heard %d frames, %d of them not the cabin's", heard.frames(), unheard(heard, cabin))
		}
		if len(engine.events(cab.Start, cab.End, cab.Text, cab.Done, cab.Failed)) != shown {
			t.Error("the unit showed that its microphone was open")
		}
		f.awaitAudit("south", "open_microphone", "no answer", "close_microphone")

		engine.order("talk")
		ear.await(10)
		engine.do("release", "")
		if call := ladder.awaitEvent(2, cab.End); !call.Emergency || call.From != "engine" {
			t.Errorf("the ladder heard %+v", call)
		}
		if count := unheard(private, ladder.quit()); count > 0 {
			t.Errorf("%d frames of the private call are lost", count)
		}
	})
}
