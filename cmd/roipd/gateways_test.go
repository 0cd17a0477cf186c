package main

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/roipd/roipd/rack/api"
)

const listingReflector = `version: 1
racks:
  - name: north
    http: $http
    modules:
      - {name: county, type: p25-reflector, listen: $p25, listed_only: true, peers: [{callsign: n0call, name: Summit}, {callsign: W1ABC, name: Dale}]}
talkgroups: [{id: 1, radio: [{modules: [county]}]}]
`

func TestAReflectorListsItsGateways(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, listingReflector)
		wantPeers := func(want ...string) {
			t.Helper()
			var got []string
			for _, p := range printed[[]api.Peer](r.testSite, "north", "peers") {
				got = append(got, fmt.Sprint(p.Callsign, " ", p.Name, " ", p.State))
			}
			if slices.Sort(got); !slices.Equal(got, want) {
				t.Errorf("the peers are %q, want %q", got, want)
			}
		}
		time.Sleep(31 * time.Second)
		first, second, stranger := r.gateway("p25"), r.gateway("p25"), openSocket(t, loopback(0))
		stranger.send(r.address("p25"), []byte("\xF0K9XYZ     "))
		first.send(r.address("p25"), []byte("\xF1N0CALL    "))
		time.Sleep(2 * time.Second)
		wantPeers("N0CALL Summit up", "W1ABC Dale absent")
		r.wantDone("north", "not_allowed", "refusals")
		alarms := r.status("north").Alarms
		if len(alarms) != 1 || !strings.Contains(alarms[0].Text, "gateway W1ABC (Dale) is listed and absent") || len(stranger.datagrams()) > 0 {
			t.Errorf("the alarms are %+v, and the stranger got %d datagrams", alarms, len(stranger.datagrams()))
		}

		second.send(r.address("p25"), []byte("\xF1N0CALL    "))
		time.Sleep(time.Second)
		wantPeers("N0CALL Summit absent", "W1ABC Dale absent")
		r.gateway("p25")
		r.write(strings.Replace(listingReflector, "{callsign: n0call, name: Summit}, ", "", 1))
		r.reload()
		wantPeers("W1ABC Dale absent")

		for callsign, want := range map[string]string{"w1abc": "is listed twice", "W1ABCDEFGHI": "does not fit"} {
			s := r.sibling(strings.Replace(listingReflector, "n0call", callsign, 1))
			if p := startRoipd(t, "check", "-c", s.path); p.wait() == 0 || !strings.Contains(p.stderr.String(), want) {
				t.Errorf("%s: %s", callsign, p.stderr.String())
			}
		}
	})
}

const openBridgePair = `version: 1
racks:
  - name: north
    http: $http
    modules:
      - {name: asks, type: openbridge, listen: $asks, send: "127.0.0.1:$wayThere", id: 1, password: pw, keepalive: true}
      - {name: follows, type: openbridge, listen: $follows, send: "127.0.0.1:$wayBack", id: 2, password: pw}
talkgroups: [{id: 1, radio: [{modules: [asks]}]}, {id: 2, radio: [{modules: [follows]}]}]
`

func TestAnOpenBridgeThatIsCutSilentlyIsNoticedAtBothEnds(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		s := newSite(t, openBridgePair)
		var isCut atomic.Bool
		var ways [2]atomic.Pointer[socket]
		for i, way := range [][2]string{{"wayThere", "follows"}, {"wayBack", "asks"}} {
			to := s.address(way[1])
			ways[i].Store((*network)(nil).openSocket(t, s.address(way[0]), func(_ *socket, d datagram) {
				if !isCut.Load() {
					ways[1-i].Load().send(to, d.data)
				}
			}))
		}
		s.run(rackLaunch{})
		for _, want := range []string{"up", "waiting", "up"} {
			isCut.Store(want != "up")
			time.Sleep(32 * time.Second)
			if status := s.status("north"); status.Modules[0].State != want || status.Modules[1].State != want || hasAlarm(status, api.PeerSilent) == (want == "up") {
				t.Errorf("want both %s: %+v", want, status)
			}
		}
	})
}
