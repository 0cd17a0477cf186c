package main

import (
	"fmt"
	"testing"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

// threeGroups each have a port to talk on, $inN, and a listener, $earN. With no loop guard, any loop would be heard.
const threeGroups = `talkgroups:
  - {id: 1, racks: north, loop_guard: 0s, rtp: [{listen: $in1, ` + exact + `}, {send: "127.0.0.1:$ear1", ` + exact + `}]}
  - {id: 2, racks: north, loop_guard: 0s, rtp: [{listen: $in2, ` + exact + `}, {send: "127.0.0.1:$ear2", ` + exact + `}]}
  - {id: 3, racks: north, loop_guard: 0s, rtp: [{listen: $in3, ` + exact + `}, {send: "127.0.0.1:$ear3", ` + exact + `}]}
`

func (s *testSite) awaitPatches(rack, want string) {
	s.tb.Helper()
	s.awaitStatus(rack, "the patches "+want, func(status api.Status) bool {
		isInEffect := true
		for _, p := range status.Patches {
			isInEffect = isInEffect && status.TalkGroups[p.TalkGroups[1]-1].PatchedInto == p.TalkGroups[0]
		}
		return isInEffect && fmt.Sprint(status.Patches) == want
	})
}

func TestPatchJoinsAndPartsGroupsWithoutDisturbingTheFirst(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, oneRack+threeGroups)
		one, two, three, events := r.farEnd("ear1"), r.farEnd("ear2"), r.farEnd("ear3"), r.follow("north")
		first, other := r.keyUp(r.address("in1"), 'a'), r.keyUp(r.address("in3"), 'c')
		one.awaitMore('a')
		r.wantDone("north", "patched: 1, 2", "patch", "1", "2")
		two.awaitMore('a')
		three.wantWhole('c', other())
		r.wantDone("north", "patched: 1, 2, 3", "patch", "3", "2")
		three.awaitMore('a')
		r.wantDone("north", "PATCH  1, 2, 3", "status")
		r.wantMetric(3, "roipd_talkgroup_active")
		r.wantMetric(3, "roipd_talkgroup_patched")
		r.wantMetric(1, "roipd_calls_total", "talkgroup=3")
		r.wantDone("north", "unpatched: 3", "unpatch", "3")
		r.reload()
		two.awaitMore('a')
		one.wantWhole('a', first())
		played(t, one.packets(1)) // one stream throughout

		second := r.keyUp(r.address("in2"), 'b')
		two.awaitMore('b')
		count := second()
		one.wantWhole('b', count)
		two.wantWhole('b', count)
		r.wantDone("north", "unpatched: 1, 2", "unpatch", "1")
		r.keyUp(r.address("in2"), 'd')
		two.awaitMore('d')
		one.wantTurns("ab")
		three.wantTurns("ca")
		r.wantAudit("north", "patch", "patch", "unpatch", "unpatch")
		patched, unpatched := events.awaitEvents(api.Patched, 2), events.awaitEvents(api.Unpatched, 2)
		if got := fmt.Sprint(len(patched), patched[1].TalkGroups, unpatched[0].TalkGroups, unpatched[1].TalkGroups); got != "2 [1 2 3] [3] [1 2]" {
			t.Errorf("events: %s", got)
		}
	})
}

func TestPatchLastsThroughFailoverAndRestart(t *testing.T) {
	t.Parallel()
	s := newSite(t, twoRacks+threeGroups)
	racks, one, two := s.runCluster("north", "south"), s.farEnd("ear1"), s.farEnd("ear2")
	s.wantDone("north", "patched: 1, 2", "patch", "1", "2")
	s.awaitPatches("south", "[{[1 2]}]")
	release := s.keyUp(s.on("south", "in2"), 'a')
	one.awaitMore('a')
	two.awaitMore('a')
	racks[0].crash()
	racks[1].awaitMetric(1, "roipd_talkgroup_home", "talkgroup=2")
	one.awaitMore('a')
	two.awaitMore('a')
	release()
	racks[1].wantMetric(1, "roipd_calls_total") // nothing came round again

	s.wantDone("south", "patched: 1, 2, 3", "patch", "2", "3")
	racks[1].crash()
	s.runRack("north")
	s.awaitPatches("north", "[{[1 2]}]")
	s.runRack("south")
	s.awaitPatches("north", "[{[1 2 3]}]")
	s.keyUp(s.on("north", "in3"), 'b')
	one.awaitMore('b')
}

func TestPatchedGroupKeepsItsIDItsRadiosAndItsLogins(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		said := speech(t, 30).as(t, codec.AMBE).file(t)
		r := startRack(t, `version: 1
racks: [{name: north, http: $http, modules: [{name: hill, type: dmr-master, listen: $hill, password: pw}]}]
talkgroups:
  - {id: 1, rtp: [{listen: $in1, `+exact+`}, {send: $ear1}]}
  - {id: 2, radios: {deny: 666}, radio: {modules: hill, tg: 92}, rtp: {listen: $in2, `+exact+`}}
`)
		repeater, events := r.repeater("hill", 310001), r.follow("north")
		r.wantDone("north", "patched", "patch", "1", "2")
		r.replay(said, "hill", "--source", "666").succeed()
		r.awaitMetric(1, "roipd_frames_dropped_total", "reason=barred")
		r.replay(said, "hill", "--source", "77", "--emergency").succeed()
		if e := events.awaitEvents(api.EmergencyRaised, 1)[0]; e.TalkGroup != 2 || e.Emergency.Member != "hill/tg92/ts1" {
			t.Errorf("raised: %+v", e.Emergency)
		}
		r.wantDone("north", "acknowledged: radio 77", "acknowledge", "2")
		repeater.awaitEnds(1)
		r.keyUp(r.address("in1"), 'a')
		events.awaitEvents(api.CallStarted, 2)
		heard := len(repeater.datagrams())
		repeater.await(heard + 3)
		if g := r.status("north").TalkGroups; len(g[0].Legs) != 0 || len(g[1].Legs) != 1 || len(g[1].Talkers) != 1 || g[1].Talkers[0].TalkGroup != 1 {
			t.Errorf("status %+v", g)
		}
		r.wantDone("north", "revoked", "revoke", "2")
		repeater.awaitEnds(2)
	})
}

func TestLegThatMovedDuringAPatchIsServedAfterIt(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		p := startRackPair(t, pairConfig+"  - {id: 2}\n")
		awaitServing := func(module string) {
			t.Helper()
			for _, rack := range bothRacks {
				p.awaitStatus(rack, "the leg to be on "+module, func(s api.Status) bool { return s.TalkGroups[0].Legs[0].Serving == module })
			}
		}
		awaitServing("north-base")
		p.wantDone("north", "patched", "patch", "2", "1")
		p.awaitPatches("south", "[{[2 1]}]")
		p.wantDone("north", "is drained", "drain", "north-base")
		awaitServing("south-base")
		p.wantDone("south", "unpatched", "unpatch", "1")
		p.awaitPatches("north", "[]")
		awaitServing("south-base")
	})
}
