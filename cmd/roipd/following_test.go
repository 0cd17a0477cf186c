package main

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/rack/api"
)

// eastAside is a site in which east has no reason of its own to follow the talk group.
func eastAside(t *testing.T) (*testSite, []*testRack) {
	s := newSite(t, threeRacks+`  - {name: west, address: 127.0.0.4, http: $http, cluster: $cluster}
talkgroups:
  - id: 1
    loop_guard: 0s
    racks: [north, south, west]
    floor: {queue: 1}
    rtp: [{listen: $a, `+exact+`}, {listen: $b, `+exact+`}, {send: "127.0.0.1:$ear", `+exact+`}]
accounts:
`+loginAccount("desk", "role: supervisor, radio_id: 77"))
	return s, s.runCluster("north", "south", "east", "west")
}

func TestARackShowsTheCallsThatItIsNotSent(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		s, racks := eastAside(t)
		east, events := racks[2], s.follow("east")
		release := s.keyUp(s.on("south", "a"), 'a')
		s.awaitTalkers("east", 0, 1)
		releaseSecond := s.keyUp(s.on("south", "b"), 'b')
		s.awaitStatus("east", "the queue", func(status api.Status) bool { return status.TalkGroups[0].Queued == 1 })

		racks[0].crash()
		time.Sleep(3 * time.Second)
		if g := s.status("east").TalkGroups[0]; g.Home != "south" || len(g.Talkers) != 1 || g.Queued != 1 {
			t.Errorf("after a failover east shows %+v", g)
		}
		s.wantDone("east", "", "revoke", "1")
		if ended := events.awaitEvents(api.CallEnded, 1)[0]; ended.Reason != "revoked" || ended.Seconds < 3 {
			t.Errorf("the call ended as %+v", ended)
		}
		release()
		releaseSecond()
		events.awaitEvents(api.CallEnded, 2)
		if started := events.awaitEvents(api.CallStarted, 2); len(started) != 2 {
			t.Errorf("the calls were %+v", started)
		}
		east.wantMetric(0, "roipd_calls_total")
	})
}

func TestAGuestThatJoinsInMidCallHearsTheRestAndCannotOverrideIt(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		s, racks := eastAside(t)
		east, events, ear := racks[2].logIn("desk"), s.follow("east"), s.farEnd("ear")
		release := s.keyUp(s.on("south", "a"), 'a')
		time.Sleep(time.Second + 30*time.Millisecond)

		// South hears of the guest late, as it would over a slow link.
		for _, r := range []*testRack{racks[0], racks[1], racks[3]} {
			machineOf(t).cut(r, racks[2], true)
		}
		guest := east.headset(1)
		guest.order(`{"ptt": true}`, "")
		time.Sleep(20 * time.Millisecond)
		for _, r := range []*testRack{racks[0], racks[1], racks[3]} {
			machineOf(t).cut(r, racks[2], false)
		}
		time.Sleep(100 * time.Millisecond)
		if news := guest.news.String(); strings.Contains(news, "granted") || !strings.Contains(news, "queued") || guest.voice.String() == "" {
			t.Errorf("the guest has %d bytes of voice, and was told %s", len(guest.voice.String()), news)
		}
		guest.order(`{"ptt": false}`, "")
		ear.wantWhole('a', release())
		time.Sleep(time.Second)
		if started, ended := events.awaitEvents(api.CallStarted, 1), events.awaitEvents(api.CallEnded, 1); len(started) != 1 || len(ended) != 1 || ended[0].Seconds < 1 {
			t.Errorf("east had the events %+v and %+v", started, ended)
		}

		check(t, guest.conn.CloseNow())
		eventually(t, "the guest to leave", func() bool {
			return !strings.Contains(east.want(http.StatusOK, "GET talkgroups/1/members", ""), "desk")
		})
		release = s.keyUp(s.on("south", "b"), 'b')
		ear.awaitMore('b')
		release()
		events.awaitEvents(api.CallEnded, 2)
		east.wantMetric(1, "roipd_calls_total")
	})
}
