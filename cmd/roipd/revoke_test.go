package main

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/roipd/roipd/rack/api"
)

func TestRevokingGoesByRankOnAnyRack(t *testing.T) {
	t.Parallel()
	s := newSite(t, threeRacks+`talkgroups:
  - id: 1
    loop_guard: 0s
    racks: [north, south, east]
    rtp: [{listen: $loud, priority: 5, `+exact+`}, {listen: $next, `+exact+`}, {send: "127.0.0.1:$ear", `+exact+`}]
`)
	ear, north := s.farEnd("ear"), s.runCluster("north", "south", "east")[0]
	onHome, onEast := s.follow("north"), s.follow("east") // east does not follow the talk group
	s.wantRefused("east", 1, "talk group 1 has no call", "revoke", "1")
	s.keyUp(s.on("south", "loud"), 'a')
	if talker := s.awaitTalkers("east", 0, 1)[0]; talker.Priority != 5 || talker.TalkGroup != 1 {
		t.Errorf("the talker is %+v", talker)
	}
	s.wantRefused("east", 1, "has priority 5, which 5 does not outrank", "revoke", "1", "--priority", "5")
	s.wantRefused("east", 1, "has no call from radio 7", "revoke", "1", "--source", "7")
	s.wantDone("east", s.expand("revoked: a talker with no ID on rtp:$loud"), "revoke", "1", "--priority", "6", "--reason", "stuck\nmicrophone")
	if e := onEast.awaitEvents(api.Revoked, 1)[0]; e.Reason != "stuck\nmicrophone" || e.Override || e.Talker.Priority != 5 {
		t.Errorf("event %+v", e)
	}
	onHome.awaitEvents(api.CallEnded, 1)
	north.awaitMetric(1, "roipd_calls_ended_total", "reason=revoked")
	north.awaitMetric(10, "roipd_frames_dropped_total", "reason=revoked")

	// It is still keyed, and keeps nobody of a lower rank out, even on a home that has forgotten all about it.
	north.crash()
	s.runRack("north").awaitMetric(1, "roipd_talkgroup_home")
	s.keyUp(s.on("north", "next"), 'b')
	ear.awaitMore('b')
	ear.wantTurns("ab")
	if line := s.wantAudit("east", "revoke")[0]; line.By != "administrator" || !strings.HasPrefix(line.From, "127.") || line.Reason != "stuck\nmicrophone" {
		t.Errorf("audited as %+v", line)
	}
}

func TestOnlyAnOverrideEndsAnEmergencyCall(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, oneRack+"talkgroups: [{id: 1, loop_guard: 0s, floor: {talkers: 2}, rtp: [{listen: $rtp, "+exact+"}, {listen: $other, "+exact+"}, {send: $ear}]}]")
		events := r.follow("north")
		r.keyUp(r.address("other"), 'a')
		startRoipd(t, "talk", speech(t, 4000).file(t), "-c", r.path, "--source", "77", "--emergency")
		r.awaitTalkers("north", 0, 2)
		r.awaitMetric(1, "roipd_frames_mixed_total", "talkgroup=1")
		r.wantRefused("north", 1, r.expand("radio 77 on rtp:$rtp is making an emergency call"), "revoke", "1")
		r.wantRefused("north", 2, "--override needs --reason", "revoke", "1", "--override")
		r.wantMetric(0, "roipd_calls_ended_total")
		r.wantDone("north", "revoked: radio 77 (EMERGENCY)", "revoke", "1", "--source", "77", "--override", "--reason", "a drill")
		if left := r.awaitTalkers("north", 0, 1)[0]; left.Source == 77 {
			t.Errorf("the wrong talker is left: %+v", left)
		}
		if e := events.awaitEvents(api.Revoked, 1)[0]; !e.Override || e.Reason != "a drill" {
			t.Errorf("event %+v", e)
		}
		r.wantDone("north", "revoked", "revoke", "1", "--member", r.expand("rtp:$other"))
		if line := r.wantAudit("north", "override", "revoke")[0]; line.Reason != "a drill" || line.Talker.Source != 77 {
			t.Errorf("audited as %+v", line)
		}
		r.awaitLog("action=override")
		r.wantMetric(1, "roipd_emergencies_active") // ending the call is no acknowledgement
	})
}

func TestOnlyAnOverrideEndsAnAnnouncement(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, oneRack+"talkgroups: [{id: 1, rtp: {listen: $rtp, ptt: floor, may_announce: true, timeout: 10s}}]")
		talker := startRoipd(t, "talk", speech(t, 4000).file(t), "-c", r.path, "--announce")
		if !r.awaitTalkers("north", 0, 1)[0].Announcement {
			t.Error("it is not shown as an announcement")
		}
		r.wantRefused("north", 1, "is making an announcement", "revoke", "1")
		r.wantDone("north", "(announcement)", "revoke", "1", "--override", "--reason", "wrong building")
		talker.awaitLog("revoked")
		r.wantAudit("north", "override")
	})
}

func TestSteadyCallIsSuggestedOrRevoked(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, oneRack+`talkgroups:
  - {id: 1, floor: {steady_time: 1s}, rtp: {listen: $one, `+exact+`}}
  - {id: 2, floor: {steady_time: 2s, steady: revoke}, rtp: {listen: $two, `+exact+`}}
  - {id: 3, floor: {steady_time: 1s, steady: ignore}, rtp: {listen: $three, `+exact+`}}
`)
		events := r.follow("north")
		release := r.keyUp(r.address("one"), 'a')
		r.keyUp(r.address("three"), 'c')
		r.keyUp(r.address("two"), 'b')
		if e := events.awaitEvents(api.Revoked, 1)[0]; e.TalkGroup != 2 || e.Reason != "steady" {
			t.Errorf("revoked: %+v", e)
		}
		if all := events.awaitEvents(api.RevokeSuggested, 1); len(all) != 1 || all[0].TalkGroup != 1 {
			t.Errorf("suggested: %+v", all)
		}
		status := r.status("north")
		if g := status.TalkGroups; !hasAlarm(status, api.SteadyCall) || len(g[0].Talkers) != 1 || !g[0].Talkers[0].Steady || len(g[1].Talkers) != 0 || len(g[2].Talkers) != 1 {
			t.Errorf("status %+v", status)
		}
		r.wantDone("north", "(steady)", "status")
		r.wantMetric(1, "roipd_revoke_suggestions_total", "talkgroup=1")
		r.wantMetric(1, "roipd_alarms", "kind=steady_call")
		release()
		r.awaitStatus("north", "the alarm to end", func(s api.Status) bool { return !hasAlarm(s, api.SteadyCall) })
		r.stop()
		if line := r.wantAudit("north", "revoke")[0]; line.By != "roipd" || line.Reason != "steady" {
			t.Errorf("audited as %+v", line)
		}
	})
}

func TestDispatchRefusesBadRequests(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, oneRack+"talkgroups: [{id: 1}, {id: 2}]")
		token := strings.TrimSpace(roipd(t, "token", "-c", r.path))
		ask := func(route, body, token string) (int, string) {
			method, path, _ := strings.Cut(route, " ")
			request, err := http.NewRequestWithContext(t.Context(), method, r.url+"/api/v1/"+path, strings.NewReader(body))
			check(t, err)
			request.Header.Set("Authorization", "Bearer "+token)
			response, err := r.client.Do(request)
			check(t, err)
			defer response.Body.Close() //nolint:errcheck // only read
			text, err := io.ReadAll(response.Body)
			check(t, err)
			return response.StatusCode, string(text)
		}
		for _, c := range []struct {
			route, body string
			status      int
			text        string
		}{
			{"POST talkgroups/1/revoke", "", 409, "has no call"},
			{"POST talkgroups/9/revoke", "", 404, "no talk group 9"},
			{"POST talkgroups/x/revoke", "", 400, "not the id of a talk group"},
			{"POST talkgroups/1/revoke", `{"sorce": 1}`, 400, "unknown field"},
			{"POST talkgroups/1/revoke", `{"source": -1}`, 400, `"source: it cannot be this number -1`},
			{"POST talkgroups/1/revoke", `{"priority": 256}`, 400, "priority: it cannot be this number 256"},
			{"POST talkgroups/1/revoke", `{"override": true, "reason": " "}`, 400, "needs a reason"},
			{"POST talkgroups/1/revoke", `{} {}`, 400, "more follows"},
			{"POST talkgroups/1/acknowledge", `{"reason": "` + strings.Repeat("x", 201) + `"}`, 400, "at most 200"},
			{"POST talkgroups/1/acknowledge", strings.Repeat(" ", 5000), 413, "longer than 4096"},
			{"POST talkgroups/1/acknowledge", "", 409, "has no emergency"},
			{"POST patches", `{"talkgroups": [1]}`, 400, "joins 2 to 16"},
			{"POST patches", `{"talkgroups": [1, 1]}`, 400, "1 is listed twice"},
			{"POST patches", `{"talkgroups": [1, 9]}`, 404, "no talk group 9"},
			{"POST patches", `[1, 2]`, 400, "not the JSON object"},
			{"DELETE patches/1", "", 409, "is in no patch"},
			{"POST events", "", 404, "no such route"},
		} {
			if status, text := ask(c.route, c.body, token); status != c.status || !strings.Contains(text, c.text) {
				t.Errorf("%s %.40s: %d %s", c.route, c.body, status, text)
			}
			if status, _ := ask(c.route, c.body, "wrong"); status != http.StatusUnauthorized {
				t.Errorf("%s without the token: %d", c.route, status)
			}
		}
		if status, _ := ask("GET events", "", "wrong"); status != http.StatusUnauthorized {
			t.Errorf("events without the token: %d", status)
		}
		r.wantRefused("north", 2, "TALKGROUP is missing", "revoke")
		r.wantRefused("north", 2, "--priority must be from 0 to 255", "revoke", "1", "--priority", "256")
		r.wantRefused("north", 2, "--source must be a radio ID", "acknowledge", "1", "--source", "0")
		r.wantRefused("north", 2, "name two or more", "patch", "1")
		r.wantRefused("north", 2, `"fire" is not the id of a talk group`, "unpatch", "fire")
	})
}
