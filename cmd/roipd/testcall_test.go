package main

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/rack/api"
)

func (p *rackPair) testCall(args ...string) api.StartedTestCall {
	p.tb.Helper()
	return jsonLines[api.StartedTestCall](p.tb, p.startOn("north", append([]string{"test-call", "1", "--json"}, args...)...).succeed())[0]
}

func TestATestCallGoesThroughOneModuleOnAnyRack(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		p, said := startRackPair(t, pairConfig), hiss(50)
		serving, spare := p.farEnd("northNode"), p.farEnd("southNode")
		p.awaitServing("north", "north-base")

		started := p.testCall("--module", "south-base", "--wav", said.file(t))
		wantFrames(t, said, radioVoice(spare.awaitEnds(1)))
		time.Sleep(3 * time.Second)
		if started.Rack != "south" || len(radioVoice(serving.datagrams()).data) > 0 {
			t.Errorf("%+v reached the serving module too", started)
		}
		p.wantDone("south", started.Call, "calls", "--json")
		if line := p.wantAudit("north", "test_call")[0]; !strings.Contains(line.Reason, started.Call) {
			t.Errorf("the audit log has %+v", line)
		}

		p.testCall("--tone", "1000", "--for", "1s")
		if frames := radioVoice(serving.awaitEnds(1)).frames(); frames != 50 {
			t.Errorf("the tone has %d frames", frames)
		}
		count := p.testCall()
		if frames := radioVoice(serving.awaitEnds(2)).frames() - 50; count.Seconds < 4 || frames != int(count.Seconds*50+0.5) {
			t.Errorf("%d frames of %+v", frames, count)
		}
		p.sayRTP("rtp", said)
		serving.awaitEnds(3)
		if frames := radioVoice(spare.datagrams()).frames(); frames != 50 || len(p.ear.datagrams()) > 0 {
			t.Errorf("the spare has sent %d frames, and the RTP entry %d packets", frames, len(p.ear.datagrams()))
		}
	})
}

func TestATestCallNeverKeepsATalkerOut(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		p, said := startRackPair(t, pairConfig), speech(t, 100)
		serving := p.farEnd("northNode")
		p.testCall("--tone", "440", "--for", "30s")
		time.Sleep(3 * time.Second)
		p.talker.sendTimed(p.address("rtp"), stockRTP(said), 20*time.Millisecond, nil)
		p.wantRefused("south", 1, "somebody is talking", "test-call", "1")
		heard := radioVoice(serving.awaitEnds(2))
		if heard.frames() > 300 {
			t.Fatalf("the tone went on: %d frames", heard.frames())
		}
		wantFrames(t, said, recording{heard.format, heard.data[150*heard.format.FrameSize():]}.from(said))
	})
}

// from cuts off what comes before the first frame of another recording, and after its length.
func (r recording) from(other recording) recording {
	start := max(strings.Index(string(r.data), string(other.part(0, 10).data)), 0)
	return recording{r.format, r.data[start:min(start+len(other.data), len(r.data))]}
}

func TestTestCallsThatAreRefused(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, `version: 1
racks:
  - name: a
    http: $http
    modules:
      - {name: hill, type: dmr-master, listen: $hill, password: pw}
      - {name: base, type: usrp, listen: $usrp, send: $node}
      - {name: mast, type: usrp, listen: $mast, send: $receiver}
talkgroups:
  - {id: 1, agency: fire, shared_with: ems, radio: [{modules: hill}, {modules: [base, mast], vote: true, receive_only: mast}]}
  - {id: 2, agency: fire}
accounts:
`+loginAccount("desk", "role: dispatcher, agency: fire")+loginAccount("chief", "role: supervisor, agency: fire")+
			loginAccount("guest", "role: supervisor, agency: ems"))
		r.farEnd("node")
		const request = "POST talkgroups/1/test-call"
		r.logIn("desk").want(http.StatusForbidden, request, `{"leg": "base"}`)
		r.logIn("guest").want(http.StatusForbidden, request, `{"leg": "base"}`)
		chief := r.logIn("chief")
		chief.want(http.StatusNotFound, "POST talkgroups/2/test-call", "")
		for body, want := range map[string]struct {
			status int
			text   string
		}{
			`{}`:                               {http.StatusBadRequest, "name one leg of talk group 1: hill/tg1/ts1, base"},
			`{"module": "vale"}`:               {http.StatusNotFound, "no such leg"},
			`{"module": "mast"}`:               {http.StatusNotFound, "or module that transmits"},
			`{"module": "hill"}`:               {http.StatusConflict, "module hill is waiting"},
			`{"tone_hz": 9000}`:                {http.StatusBadRequest, "tone_hz: 9000 is out of range"},
			`{"tone_hz": 900, "seconds": 31}`:  {http.StatusBadRequest, "seconds: 31 is out of range"},
			`{"wav": "bm90IGEgV0FWIGZpbGU="}`:  {http.StatusBadRequest, "wav: "},
			`{"leg": "base", "tone_hz": 1000}`: {http.StatusOK, `"module":"base"`},
		} {
			if answer := chief.want(want.status, request, body); !strings.Contains(answer, want.text) {
				t.Errorf("%s: %s, want %q", body, answer, want.text)
			}
		}
		r.wantRefused("a", 1, "longer than 30 s", "test-call", "1", "--leg", "base", "--wav", hiss(1501).file(t))
		r.wantRefused("a", 2, "--for needs --tone", "test-call", "1", "--for", "2s")
	})
}
