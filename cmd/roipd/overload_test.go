package main

import (
	"testing"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

func TestAFullRackRefusesAllButUrgentCallsAndSaysSo(t *testing.T) {
	t.Parallel()
	said := speech(t, 36).as(t, codec.AMBE).file(t)
	r := startRack(t, `version: 1
racks:
  - name: north
    http: $http
    overload: {max_calls: 1}
    modules: [{name: hill, type: dmr-master, listen: $hill, password: pw}]
talkgroups:
  - {id: 91, radio: {modules: hill}}
  - {id: 92, rtp: {listen: $one, `+exact+`}}
  - {id: 93, rtp: {listen: $two, priority: 1, `+exact+`}}
`)
	events := r.follow("north")
	r.keyUp(r.address("one"), 'a')
	events.awaitEvents(api.CallStarted, 1)
	r.replay(said, "hill", "--source", "1000").succeed()
	r.awaitMetric(1, "roipd_alarms", "kind=overload")
	r.wantDone("north", "ALARM  rack north is full", "status")
	r.wantMetric(0, "roipd_calls_total", "talkgroup=91")
	r.wantMetric(1, "roipd_call_capacity")

	r.replay(said, "hill", "--source", "1001", "--emergency").succeed()
	if call := events.awaitEvents(api.CallEnded, 1)[0]; call.Talker.Source != 1001 {
		t.Errorf("the call that ended is %+v", call.Talker)
	}
	r.keyUp(r.address("two"), 'b')
	r.awaitMetric(1, "roipd_calls_total", "talkgroup=93")
	r.awaitMetric(2, "roipd_calls_active")
}
