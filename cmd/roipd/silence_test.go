package main

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

// keepPinging sends a repeater's keepalive every 5 s, until it is cut off.
func (s *socket) keepPinging(master string, id uint32) (cutOff func()) {
	ctx, cancel := context.WithCancel(s.tb.Context())
	var pinging sync.WaitGroup
	pinging.Go(func() {
		for {
			s.send(master, homebrewMessage("RPTPING", id, nil))
			select {
			case <-ctx.Done():
				return
			case <-time.After(5 * time.Second):
			}
		}
	})
	cutOff = func() {
		cancel()
		pinging.Wait()
	}
	s.tb.Cleanup(cutOff)
	return cutOff
}

// awaitAlarm waits for an alarm of the kind that has all the words.
func (s *testSite) awaitAlarm(rack string, kind api.AlarmKind, words ...string) {
	s.tb.Helper()
	s.awaitStatus(rack, fmt.Sprintf("an alarm %s with %q", kind, words), func(status api.Status) bool {
		return slices.ContainsFunc(status.Alarms, func(a api.Alarm) bool {
			return a.Kind == kind && !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(a.Text, word) })
		})
	})
}

func (s *testSite) awaitNoAlarm(rack string) {
	s.tb.Helper()
	s.awaitStatus(rack, "no alarm", func(status api.Status) bool { return len(status.Alarms) == 0 })
}

// legDeliveries waits for so many calls, and returns what the leg was sent of each, oldest first.
func (r *testRack) legDeliveries(count int) (deliveries []api.Delivery) {
	r.tb.Helper()
	viewer := r.logIn("eye")
	eventually(r.tb, plural(count, "call")+" with deliveries", func() bool {
		deliveries = nil
		for _, call := range slices.Backward(answerOf[struct{ Calls []api.CallRecord }](viewer, http.StatusOK, "GET calls", "").Calls) {
			if i := slices.IndexFunc(call.Deliveries, func(d api.Delivery) bool { return d.Kind == "leg" }); i >= 0 {
				deliveries = append(deliveries, call.Deliveries[i])
			}
		}
		return len(deliveries) == count
	})
	return deliveries
}

func TestCutOffRepeaterLosesItsLeg(t *testing.T) {
	t.Parallel()
	inMemory(t, cutOffRepeater)
}

func cutOffRepeater(t *testing.T) {
	r := startRack(t, `version: 1
racks:
  - name: north
    http: $http
    modules:
      - {name: hill, type: dmr-master, listen: $hill, password: pw, hold_down: 1s}
      - {name: vale, type: dmr-master, listen: $vale, password: pw}
talkgroups:
  - {id: 1, loop_guard: 0s, radio: [{modules: [hill, vale]}], rtp: {listen: $rtp}}
accounts:
`+loginAccount("eye", "role: viewer"))
	hill, vale := r.repeater("hill", 310001), r.repeater("vale", 310002)
	cutOff := hill.keepPinging(r.address("hill"), 310001)
	vale.keepPinging(r.address("vale"), 310002)
	r.awaitServing("north", "hill")
	voice := speech(t, 30).as(t, codec.PCMU)
	r.sayRTP("rtp", voice)
	hill.awaitEnds(1)
	time.Sleep(500 * time.Millisecond)
	hill.ask(r.address("hill"), homebrewMessage("RPTPING", 310001, nil), "MSTPONG")

	cutOff() // just after a ping, which is the worst moment
	cutAt, lost := time.Now(), 0
	for ; time.Since(cutAt) < 12*time.Second; lost++ {
		time.Sleep(2 * time.Second)
		r.sayRTP("rtp", voice)
	}
	r.awaitServing("north", "vale")
	took := time.Since(cutAt)
	t.Logf("the leg moved %v after the cut, in which %d calls were lost", took.Round(time.Millisecond), lost)
	if took < 15*time.Second-time.Second || took > 20*time.Second {
		t.Errorf("the leg moved after %v, want three keepalives and at most 20 s", took)
	}
	r.awaitAlarm("north", api.PeerSilent, "hill", "310001", "N0CALL")
	r.wantMetric(1, "roipd_peer_silences_total", "module=hill")
	r.sayRTP("rtp", voice)
	vale.awaitEnds(1)
	for i, d := range r.legDeliveries(lost + 2) {
		if wasLost := i > 0 && i <= lost; wasLost != (d.Missed > 0) || wasLost && (d.Frames != 0 || len(d.SilentPeers) != 1) {
			t.Errorf("call %d was lost: %v, and its record says %+v", i, wasLost, d)
		}
	}

	hill.keepPinging(r.address("hill"), 310001) // with the login that it had
	r.awaitServing("north", "hill")
	r.awaitNoAlarm("north")
}

func TestCallsLostAtOneOfTwoRepeatersAreListed(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, `version: 1
racks: [{name: north, http: $http, modules: [{name: hill, type: dmr-master, listen: $hill, password: pw}]}]
talkgroups: [{id: 1, loop_guard: 0s, radio: [{modules: hill}], rtp: {listen: $rtp}}]
accounts:
`+loginAccount("eye", "role: viewer"))
		first, second := r.repeater("hill", 310001), r.repeater("hill", 310002)
		first.keepPinging(r.address("hill"), 310001)
		cutOff := second.keepPinging(r.address("hill"), 310002)
		call := func() {
			time.Sleep(2 * time.Second)
			r.sayRTP("rtp", speech(t, 30).as(t, codec.PCMU))
			time.Sleep(2 * time.Second)
		}
		cutOff()
		call()
		r.awaitAlarm("north", api.PeerSilent, "310002")
		call()
		second.keepPinging(r.address("hill"), 310002)
		call()
		for i, d := range r.legDeliveries(3) {
			if wasLost := i < 2; d.Missed > 0 || wasLost != (len(d.SilentPeers) == 1) {
				t.Errorf("call %d was lost: %v, and its record says %+v", i, wasLost, d)
			}
		}
		if missed := answerOf[struct{ Calls []api.CallRecord }](r.logIn("eye"), http.StatusOK, "GET calls?missed=true", "").Calls; len(missed) != 2 {
			t.Errorf("%d calls are listed as missed, want 2", len(missed))
		}
	})
}

func TestClosedNodeLosesItsLeg(t *testing.T) {
	t.Parallel()
	inMemory(t, closedNode)
}

func closedNode(t *testing.T) {
	s := newSite(t, `version: 1
racks:
  - name: north
    http: $http
    modules:
      - {name: main, type: usrp, listen: $main, send: $mainNode, hold_down: 1s}
      - {name: spare, type: usrp, listen: $spare, send: $spareNode}
talkgroups:
  - {id: 1, loop_guard: 0s, radio: [{modules: [main, spare]}], rtp: {listen: $rtp}}
accounts:
`+loginAccount("eye", "role: viewer"))
	node, spare := s.farEnd("mainNode"), s.farEnd("spareNode")
	r, voice := s.run(rackLaunch{}), speech(t, 50).as(t, codec.PCMU)
	r.awaitServing("north", "main")
	r.sayRTP("rtp", voice)
	node.awaitEnds(1)
	check(t, node.port.Close())
	time.Sleep(time.Second)

	began := time.Now()
	r.sayRTP("rtp", voice)
	heard := spare.awaitEnds(1)
	took, frames := heard[0].at.Sub(began), radioVoice(heard).frames()
	t.Logf("the spare had the call %v after it began, and got %d of its %d frames", took.Round(time.Millisecond), frames, voice.frames())
	if took > time.Second || frames < voice.frames()-5 {
		t.Errorf("the spare had the call after %v, and got %d of its %d frames", took, frames, voice.frames())
	}
	r.awaitAlarm("north", api.PeerSilent, "main", r.address("mainNode"), "refuses")
	if d := r.legDeliveries(2); d[0].Missed != 0 || d[1].Frames > frames || d[1].Frames+d[1].Missed != voice.frames() {
		t.Errorf("the spare got %d frames of the second call, and the records say %+v", frames, d)
	}
	time.Sleep(5 * time.Second)
	r.awaitServing("north", "spare")

	node = s.farEnd("mainNode")
	r.awaitServing("north", "main")
	r.awaitNoAlarm("north")
	if probes := node.datagrams(); len(radioVoice(probes).data) != 0 || len(probes) > 5 {
		t.Errorf("the node was sent %d datagrams before its next call", len(probes))
	}
}
