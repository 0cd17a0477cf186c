//go:build compat

package main

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/roipd/roipd/cmd/roipd/internal/cab"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/compat"
	"github.com/roipd/roipd/rack/api"
)

const clientSite = `version: 1
unit_key: <secret site>
racks: [{name: north, http: $http, units: $units, overload: {max_cpu: 0}}]
talkgroups:
  - id: 1
    loop_guard: 0s
    rtp:
      - {listen: $rtp, repair: $inrepair, ` + exact + `}
      - {send: $down, repair: $repair, ` + exact + `}
units: [{id: 104, name: engine, public_key: <public engine>, talkgroups: 1, catch_up: false}]
`

func TestCompatUnit(t *testing.T) {
	inBothRoles(t, "unit", func(t *testing.T, unit, rack *compatBuild) {
		f := newFleet(t, clientSite)
		f.unitProgram = unit.program
		r, ear := rack.runRack(f.testSite, "north"), f.farEnd("down")
		engine := f.drive(unitFile(104, "engine") + forgiving + "talkgroups: 1\nracks: 127.0.0.1:$units\n")

		said := unitVoice(t, 40)
		engine.do("talk 1 "+said.file(t), "")
		ear.awaitAll(said)
		r.awaitMetric(1, "roipd_calls_ended_total")
		answer := unitVoice(t, 40)
		f.sayRTP("rtp", answer)
		engine.await("the end of the answer", func() bool {
			frames := 0
			for _, e := range engine.events(cab.End) {
				frames += e.Frames
			}
			return frames >= answer.frames()
		})

		rack.operate(f.testSite, "north", "text", "--unit", "engine", "Return to station")
		if text := engine.awaitEvent(1, cab.Text); text.Text != "Return to station" {
			t.Errorf("the unit got %+v", text)
		}
		engine.do("alarm 1", "")
		r.awaitMetric(1, "roipd_emergencies_active")
		if count := unheard(answer, engine.quit()); count > 0 {
			t.Errorf("the unit missed %d frames of %d", count, answer.frames())
		}
		r.awaitMetric(1, "roipd_units", "state=offline")
		r.wantMetric(0, "roipd_packets_dropped_total", "reason=malformed")
	})
}

// Each of the two links loses frames, so that the repair messages are tried too.
func TestCompatListenAndTalk(t *testing.T) {
	inBothRoles(t, "client", func(t *testing.T, client, rack *compatBuild) {
		r, said, out := rack.runRack(newFleet(t, clientSite).testSite, "north"), hiss(75), writeFile(t, "heard.wav", nil)
		r.newLossyLink("up", "rtp", "", loseFrames(10, 3))
		r.newLossyLink("down", "ear", "repair", loseFrames(30, 3))
		ear := client.start(t, "listen", "--on", r.address("ear"), "--out", out, "--calls", "1", "--exact", "--json")
		ear.awaitLog("listening")
		client.start(t, "talk", said.file(t), "--to", r.address("up"), "--codec", "l16", "--source", "1001", "--alias", "Medic 1", "--emergency").succeed()
		lines := jsonLines[heard](t, ear.succeed())
		if last := lines[len(lines)-1]; last.Source != 1001 || last.Alias != "Medic 1" || !last.Emergency || last.TalkGroup != 1 || last.Repaired == 0 {
			t.Errorf("the listener ended with %+v", last)
		}
		if voice := readVoice(t, out); voice.format != codec.L16 || !bytes.Equal(voice.data, said.data) {
			t.Errorf("the %d frames heard are not the %d said", voice.frames(), said.frames())
		}
	})
}

// varying is the values that differ from one run to the next, or are words for people.
var varying = regexp.MustCompile(`"(id|time|raised|last|text|key|member)":"(?:[^"\\]|\\.)*"`)

// pushedMessages returns what a rack sends unasked when a radio raises an emergency and a console talks.
func pushedMessages(t *testing.T, b *compatBuild) map[string]string {
	var posts output
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body) // one that is cut short has the wrong signature
		signature := hmac.New(sha256.New, []byte("sixteen-characters"))
		signature.Write(body)
		if request.Header.Get("Roipd-Signature") == fmt.Sprintf("sha256=%x", signature.Sum(nil)) && bytes.Contains(body, []byte(`"emergency"`)) {
			_, _ = posts.Write(body) // it cannot fail
		}
	}))
	t.Cleanup(receiver.Close)
	r := b.runRack(newFleet(t, clientSite+"webhooks: [{name: noc, secret: sixteen-characters, url: "+receiver.URL+"}]\n").testSite, "north")
	admin := r.withToken("north")

	console := admin.headset(1)
	console.order(`{"ptt": true}`, "granted")
	console.order(`{"ptt": false}`, "idle")
	b.start(t, "talk", hiss(25).file(t), "--to", r.address("rtp"), "--codec", "l16", "--source", "77", "--emergency").succeed()
	r.await("a signed webhook", func() bool { return posts.String() != "" })
	stream, _ := admin.follow()
	var event string
	r.await("the emergency in the event stream", func() bool {
		event = submatch(`data: (.*"kind":"`+string(api.EmergencyRaised)+`".*)\n`, stream.String())
		return event != ""
	})
	first := func(values string) string { return strings.SplitAfter(values, "}")[0] }
	return map[string]string{"a webhook": first(posts.String()), "an event": event, "the audio socket": first(console.news.String())}
}

func TestCompatPushedMessages(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, released, current *compatBuild) {
		was, is := pushedMessages(t, released), pushedMessages(t, current)
		for what := range was {
			losses, err := compat.Lost(varying.ReplaceAllString(was[what], `"$1":""`), varying.ReplaceAllString(is[what], `"$1":""`))
			check(t, err)
			for _, loss := range losses {
				t.Errorf("%s: %s", what, loss)
			}
		}
	})
}
