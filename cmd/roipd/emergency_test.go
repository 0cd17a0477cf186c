package main

import (
	"os"
	"strings"
	"testing"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

func (s *testSite) awaitEmergencies(rack string, count int) []api.Emergency {
	s.tb.Helper()
	return s.awaitStatus(rack, "the latched emergencies", func(status api.Status) bool { return len(status.Emergencies) == count }).Emergencies
}

func TestEmergenciesLatchThroughARestartUntilAcknowledged(t *testing.T) {
	t.Parallel()
	said := speech(t, 40).as(t, codec.AMBE).file(t)
	r := startRack(t, `version: 1
racks:
  - name: north
    http: $http
    modules:
      - {name: hill, type: dmr-master, listen: $hill, password: pw}
      - {name: county, type: p25-reflector, listen: $county}
talkgroups:
  - {id: 91, radio: [{modules: hill}, {modules: county}], rtp: {listen: $rtp}}
  - {id: 92}
`)
	events := r.follow("north")
	r.replay(said, "hill", "--source", "1000").succeed()
	events.awaitEvents(api.CallEnded, 1)
	r.wantMetric(0, "roipd_emergencies_total")
	r.replay(said, "hill", "--source", "1001", "--emergency").succeed()
	r.replay(said, "county", "--source", "1002", "--emergency").succeed()
	roipd(t, "talk", speech(t, 20).file(t), "-c", r.path, "--emergency")
	r.replay(said, "hill", "--source", "1001", "--emergency").succeed() // a repeat is the same emergency
	members := map[bridge.RadioID]string{1001: "hill/tg91/ts1", 1002: "county/tg91", 0: r.expand("rtp:$rtp")}
	for _, e := range events.awaitEvents(api.EmergencyRaised, 3) {
		if e.TalkGroup != 91 || e.Emergency.Member != members[e.Emergency.Source] {
			t.Errorf("raised: %+v", e.Emergency)
		}
	}
	if first := r.awaitEmergencies("north", 3)[0]; first.Source != 1001 || !first.Last.After(first.Raised) {
		t.Errorf("the first is %+v", first)
	}
	r.wantMetric(3, "roipd_emergencies_total", "talkgroup=91")
	r.wantDone("north", "acknowledged: radio 1002 on county", "acknowledge", "91", "--source", "1002", "--reason", "unit is safe")
	if e := events.awaitEvents(api.EmergencyAcknowledged, 1)[0]; e.Emergency.Source != 1002 {
		t.Errorf("acknowledged: %+v", e.Emergency)
	}

	r.crash()
	r = r.run(rackLaunch{})
	r.wantMetric(2, "roipd_emergencies_active", "talkgroup=91")
	r.wantMetric(2, "roipd_alarms", "kind=emergency")
	r.wantDone("north", "ALARM  EMERGENCY in talk group 91 from radio 1001, since", "status")
	r.wantDone("north", ": last heard on hill/tg91/ts1", "status")
	r.follow("north").awaitEvents(api.EmergencyRaised, 2)
	r.wantRefused("north", 1, "talk group 92 has no emergency", "acknowledge", "92")
	r.wantDone("north", "acknowledged: a talker with no ID", "acknowledge", "91")
	r.wantMetric(0, "roipd_emergencies_active")
	if line := r.wantAudit("north", "acknowledge", "acknowledge", "acknowledge")[0]; line.Reason != "unit is safe" || line.Emergency.Source != 1002 {
		t.Errorf("audited as %+v", line)
	}
	r.replay(said, "hill", "--source", "1001", "--emergency").succeed()
	r.awaitEmergencies("north", 1)
}

func TestEmergencyOutlivesItsRackAndIsAcknowledgedOnAnother(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		s := newSite(t, threeRacks+"talkgroups: [{id: 1, racks: [north, south, east], rtp: {listen: $rtp}}]")
		racks := s.runCluster("north", "south", "east")
		events := s.follow("east") // which does not follow the talk group
		roipd(t, "talk", speech(t, 20).file(t), "--to", s.on("north", "rtp"), "--source", "77", "--emergency")
		if e := events.awaitEvents(api.EmergencyRaised, 1)[0]; e.Rack != "north" || e.Emergency.Source != 77 {
			t.Errorf("raised: %+v", e)
		}
		s.awaitEmergencies("south", 1)
		racks[0].stop() // so that it is sure to have saved the emergency
		racks[1].wantMetric(1, "roipd_emergencies_active")
		s.wantDone("south", "acknowledged: radio 77", "acknowledge", "1")
		if e := events.awaitEvents(api.EmergencyAcknowledged, 1)[0]; e.Rack != "south" {
			t.Errorf("acknowledged: %+v", e)
		}

		// The rack that was away learns of it, and does not bring the emergency back.
		s.runRack("north")
		s.awaitEmergencies("north", 0)
		racks[2].wantMetric(1, "roipd_emergencies_total")
		racks[2].wantMetric(0, "roipd_emergencies_active")
	})
}

func TestEventStreamTellsOfCallsAndEndsWithTheRack(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, oneRack+"talkgroups: [{id: 1, rtp: {listen: $rtp, "+exact+"}}]")
		events, inWords := r.follow("north"), r.startOn("north", "events")
		inWords.awaitLog("following")
		roipd(t, "talk", speech(t, 25).file(t), "-c", r.path, "--source", "77", "--alias", "Medic 1")
		if e := events.awaitEvents(api.CallEnded, 1)[0]; e.Reason != "released" || e.Seconds != 0.5 || e.Talker.Source != 77 || e.Rack != "north" {
			t.Errorf("ended: %+v", e)
		}
		inWords.await("the call", func() bool {
			return strings.Contains(inWords.stdout.String(), `1  call_ended  radio 77 "Medic 1" on rtp:`)
		})
		inWords.signal(os.Interrupt)
		inWords.succeed()

		r.keyUp(r.address("rtp"), 'a')
		events.awaitEvents(api.CallStarted, 2)
		r.stop()
		if e := events.awaitEvents(api.CallEnded, 2)[1]; e.Reason != "removed" || events.wait() != 1 || !strings.Contains(events.stderr.String(), "stream has ended") {
			t.Errorf("the last event is %+v, and the status %d", e, events.wait())
		}
	})
}
