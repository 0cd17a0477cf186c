package main

import (
	"testing"

	"github.com/roipd/roipd/rack/api"
)

func TestQueuedTalkerIsHeardWholeInItsTurn(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, oneRack+`talkgroups:
  - id: 1
    loop_guard: 0s
    floor: {queue: 1}
    history: 20s
    rtp: [{listen: $first, `+exact+`}, {listen: $second, `+exact+`}, {listen: $third, `+exact+`}, {send: $ear, `+exact+`}]
`)
		ear := r.farEnd("ear")
		first := r.keyUp(r.address("first"), 'a')
		ear.awaitMore('a')
		second := r.keyUp(r.address("second"), 'b')
		r.awaitMetric(1, "roipd_floor_queue_length")
		count := second()
		third := r.keyUp(r.address("third"), 'c')
		r.awaitMetric(5, "roipd_frames_dropped_total", "reason=no_floor")
		third()
		r.wantDone("north", "; 1 waiting", "status")
		ear.wantWhole('a', first())
		ear.wantWhole('b', count)
		ear.wantTurns("ab")
		r.wantMetric(0, "roipd_floor_queue_length")
	})
}

func TestRadioPriorityStandsInForTheMembers(t *testing.T) {
	t.Parallel()
	r := startRack(t, oneRack+`talkgroups:
  - id: 1
    loop_guard: 0s
    floor: {priorities: [{radios: [100-199], priority: 9}]}
    rtp: [{listen: $radios, `+exact+`}, {listen: $console, priority: 5, `+exact+`}]
`)
	events, said := r.follow("north"), speech(t, 25).file(t)
	r.keyUp(r.address("console"), 'a')
	events.awaitEvents(api.CallStarted, 1)
	startRoipd(t, "talk", said, "-c", r.path, "--source", "200", "--no-repair").wait()
	r.awaitMetric(1, "roipd_frames_dropped_total", "reason=no_floor")
	roipd(t, "talk", said, "-c", r.path, "--source", "199")
	if e := events.awaitEvents(api.CallStarted, 2)[1]; e.Talker.Source != 199 || e.Talker.Priority != 9 {
		t.Errorf("the second call is %+v", e.Talker)
	}
	if e := events.awaitEvents(api.CallEnded, 1)[0]; e.Reason != "preempted" {
		t.Errorf("the console's call ended as %s", e.Reason)
	}
}
