package main

import (
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/rack/api"
)

func TestEveryRackShowsALinkThatIsRelayed(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		s := newSite(t, threeRacks+"talkgroups: [{id: 1}]\n")
		racks := s.runCluster("north", "south", "east")
		time.Sleep(5 * time.Second)
		if status := s.status("north"); len(status.Alarms) > 0 || len(status.Links) != 2 {
			t.Fatalf("a sound site shows %+v", status)
		} else if l := status.Links[1]; l.Rack != "east" || !l.Up || l.Version != 2 || l.Path != s.on("east", "cluster") || l.SendRate == 0 || !l.Paths[0].Works {
			t.Errorf("the link is %+v", l)
		}

		machineOf(t).cut(racks[0], racks[2], true)
		time.Sleep(15 * time.Second)
		for _, rack := range []string{"north", "south", "east"} {
			if alarms := s.status(rack).Alarms; len(alarms) != 1 || alarms[0].Text != "the link between racks east and north is broken: south relays" {
				t.Errorf("%s shows %+v", rack, alarms)
			}
		}
		racks[1].wantMetric(1, "roipd_alarms", "kind=link_relayed")
		racks[0].wantMetric(1, "roipd_link_path", "rack=east", "path=relayed")
		racks[0].wantMetric(0, "roipd_link_path_works", "rack=east")
		racks[0].wantMetric(1, "roipd_link_path_works", "rack=south")
		text := s.startOn("north", "status").succeed()
		if t.Log(text); !strings.Contains(text, "via south") || !strings.Contains(text, "fails") {
			t.Error("the status does not show the paths")
		}

		machineOf(t).cut(racks[0], racks[2], false)
		s.awaitStatus("south", "the alarm to clear", func(status api.Status) bool { return len(status.Alarms) == 0 })
	})
}

func TestEveryRackShowsALinkOnASpareAddress(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		// Nothing answers at the address that east advertises first.
		s := newSite(t, twoRacks+`  - {name: east, address: 127.0.0.3, http: $http, cluster: $cluster, advertise: "127.0.0.8:$cluster",
     more_addresses: [{listen: "127.0.0.6:$cluster"}]}
talkgroups: [{id: 1}]
`)
		s.runCluster("north", "south", "east")
		time.Sleep(10 * time.Second)
		if links := s.status("south").Links; links[0].Spare || !links[1].Spare || links[1].Path != s.expand("127.0.0.6:$cluster") {
			t.Errorf("south shows %+v", links)
		}
		if alarms := s.status("east").Alarms; len(alarms) != 2 || alarms[0].Kind != api.LinkOnSpare || alarms[1].Kind != api.LinkOnSpare {
			t.Errorf("east shows %+v", alarms)
		}
	})
}

func TestEveryRackShowsASpareAddressThatIsDown(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		// Nothing answers at the address that east advertises second, and south can only call out.
		s := newSite(t, `version: 1
cluster_key: sixteen-characters-or-more
racks:
  - {name: south, address: 127.0.0.2, http: $http, cluster: $cluster, advertise: none}
  - {name: east, address: 127.0.0.3, http: $http, cluster: $cluster, more_addresses: [{listen: "127.0.0.6:$cluster", advertise: "127.0.0.8:$cluster"}]}
talkgroups: [{id: 1}]
`)
		racks := s.runCluster("south", "east")
		time.Sleep(15 * time.Second)
		for _, rack := range []string{"south", "east"} {
			if alarms := s.status(rack).Alarms; len(alarms) != 1 || alarms[0].Text != "the link between racks east and south has lost a spare address of east" {
				t.Errorf("%s shows %+v", rack, alarms)
			}
		}
		racks[1].wantMetric(1, "roipd_alarms", "kind=link_spare_down")
		racks[0].awaitLog("spare_down_on=east")
	})
}

func TestNothingIsOnlyAssumedAfterAWrongTakeover(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		s := newSite(t, twoRacks+`talkgroups: [{id: 1, racks: [north, south], rtp: [{listen: $a, `+exact+`}, {send: "127.0.0.1:$ear", `+exact+"}]}]\n")
		racks := s.runCluster("north", "south")
		release := s.keyUp(s.on("south", "a"), 'a')
		time.Sleep(time.Second)
		machineOf(t).cut(racks[0], racks[1], true)
		time.Sleep(400 * time.Millisecond)
		machineOf(t).cut(racks[0], racks[1], false)
		time.Sleep(time.Second)
		release()
		time.Sleep(5 * time.Second)
		if story := s.startOn("north", "why", "last").succeed(); strings.Contains(story, "assumed") || !strings.Contains(story, "on rack south") {
			t.Error(story)
		}
	})
}

func TestStatusNamesAWrongKey(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		config := twoRacks + "talkgroups: [{id: 1}]\n"
		s := newSite(t, config)
		s.runRack("north")
		s.write(strings.Replace(config, "sixteen-characters", "some-other-characters", 1))
		s.runRack("south")
		time.Sleep(3 * time.Second)
		status := s.startOn("south", "status")
		status.wait()
		if text := status.stdout.String(); !strings.Contains(text, "rack north cannot be reached: it has another cluster_key") {
			t.Error(text)
		}
	})
}

// A link that costs money must carry nothing but its heartbeats, whatever alarms stand.
func TestAnIdleMeteredLinkStaysNearlySilent(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		s := newSite(t, `version: 1
cluster_key: sixteen-characters-or-more
racks:
  - {name: north, http: $http, cluster: $cluster, modules: [{name: hill, type: dmr-master, listen: $dmr, password: pw}]}
  - {name: south, address: 127.0.0.2, http: $http, cluster: $cluster, metered: true}
talkgroups: [{id: 1, radio: {modules: hill}}]
accounts:
`+loginAccount("desk", "role: dispatcher"))
		north := s.runCluster("north", "south")[0]
		time.Sleep(time.Minute)
		const span, month = 3 * time.Minute, 31 * 24 * time.Hour
		before := north.metric("roipd_link_bytes_total")
		time.Sleep(span)
		monthly := (north.metric("roipd_link_bytes_total") - before) * float64(month/span)
		if t.Logf("%.2f GB a month", monthly/1e9); monthly == 0 || monthly > 1e9 || !hasAlarm(s.status("south"), api.LegWithoutModule) {
			t.Errorf("south shows %+v", s.status("south"))
		}
	})
}
