package main

import (
	"bytes"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/roipd/roipd/rack/api"
)

const confirmConfig = `version: 1
cluster_key: sixteen-characters-or-more
racks:
  - name: north
    http: $http
    cluster: $cluster
    modules: [{name: hill, type: usrp, listen: $usrp, send: "127.0.0.1:$hillNode", hold_down: 0s}]
  - name: south
    address: 127.0.0.2
    http: $http
    cluster: $cluster
    modules:
      - {name: spare, type: usrp, listen: $usrp, send: "127.0.0.1:$spareNode"}
      - {name: monitor, type: usrp, listen: $monitor, send: "127.0.0.1:$monitorNode"}
talkgroups:
  - id: 1
    racks: [north, south]
    radio: [{modules: [hill, spare], confirm: [monitor], catch_up: false}]
    rtp: [{listen: $rtp, send: "127.0.0.1:$ear", codec: l16}]
`

func TestATransmitterThatIsNotHeardFailsOver(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		s := newSite(t, confirmConfig)
		monitor, ear := s.farEnd("monitorNode"), s.farEnd("ear")
		var isHillDead, isSpareDead atomic.Bool
		transmitter := func(port string, isDead *atomic.Bool) *socket {
			return (*network)(nil).openSocket(t, s.address(port), func(_ *socket, d datagram) {
				if !isDead.Load() {
					monitor.send(s.on("south", "monitor"), d.data)
				}
			})
		}
		transmitter("hillNode", &isHillDead)
		spare := transmitter("spareNode", &isSpareDead)
		s.runCluster(bothRacks...)
		said := speech(t, 200)
		call := func(wantServing string, wantAlarm bool) api.Delivery {
			t.Helper()
			s.sayRTP("rtp", said)
			time.Sleep(10 * time.Second)
			if status := s.status("north"); status.TalkGroups[0].Legs[0].Serving != wantServing || hasAlarm(status, api.TransmitterUnheard) != wantAlarm {
				t.Errorf("want the leg on %s: %+v", wantServing, status)
			}
			return printed[[]api.CallRecord](s, "south", "calls")[0].Deliveries[0]
		}

		if d := call("hill", false); d.Confirmed == nil || !*d.Confirmed || d.Missed > 0 {
			t.Errorf("while all is well: %+v", d)
		}
		isHillDead.Store(true)
		if d := call("spare", true); d.Member != "spare" || d.Confirmed == nil || !*d.Confirmed || d.Missed > 0 {
			t.Errorf("after the failover: %+v", d)
		}
		s.wantDone("north", "spare took over from hill, because its last transmission was not heard off the air", "why", "last")
		if !bytes.Equal(radioVoice(spare.datagrams()).data, said.data) {
			t.Error("the spare did not send the call from its first word")
		}
		isSpareDead.Store(true)
		if d := call("spare", true); d.Reason != "not_heard" || d.Frames > 0 || d.Confirmed == nil || *d.Confirmed {
			t.Errorf("with both unheard: %+v", d)
		}
		s.wantDone("north", "NOT heard off the air", "why", "last")
		isHillDead.Store(false)
		isSpareDead.Store(false)
		s.startOn("north", "drain", "hill").succeed()
		time.Sleep(time.Second)
		s.startOn("north", "undrain", "hill").succeed()
		time.Sleep(time.Second)
		call("hill", true) // the spare has yet to be heard

		if calls := printed[[]api.CallRecord](s, "north", "calls"); len(calls) != 4 || len(ear.packets(0)) > 0 {
			t.Errorf("what the monitor heard was carried: %+v", calls)
		}
	})
}

func TestAMonitorThatCannotHearIsRefused(t *testing.T) {
	t.Parallel()
	for change, want := range map[string]string{
		"[hill, spare], confirm: [monitr]":                             `there is no module "monitr"`,
		"[hill], confirm: [hill]":                                      "cannot hear its own transmissions",
		"[hill], confirm: [spare, spare]":                              "spare is listed twice",
		"[hill], confirm: [spare]}, {modules: [monitor, spare], tg: 2": "other legs have it too",
	} {
		inMemory(t, func(t *testing.T) {
			s := newSite(t, strings.Replace(confirmConfig, "[hill, spare], confirm: [monitor]", change, 1))
			if p := startRoipd(t, "check", "-c", s.path); p.wait() == 0 || !strings.Contains(p.stderr.String(), want) {
				t.Errorf("%s: %s", change, p.stderr.String())
			}
		})
	}
}
