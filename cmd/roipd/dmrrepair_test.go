package main

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/roipd/roipd/codec"
)

const dmrBurstTime = 3 * codec.FrameDuration

// dmrRepairSite is a rack whose talk group has a leg on slot 1, and takes and gives vocoder frames by RTP.
const dmrRepairSite = `version: 1
racks: [{name: %[1]s, http: $%[1]s, modules: [{name: link, password: pw, repair: on-demand, %s}]}]
talkgroups:
  - id: 91
    radio: [{modules: link, slot: 1, default_source: 1001, catch_up: false}]
    rtp: [{listen: $%[1]sin, send: $%[1]sear, codec: ambe, timeout: 10s, catch_up: false}]
`

func isOnSlot(slot byte) func([]byte) bool {
	return func(data []byte) bool { return isDMR(data) && data[15]>>7+1 == slot }
}

func TestDMRHolesBetweenTwoRacksAreFilledThroughTheOtherSlot(t *testing.T) {
	t.Parallel()
	for _, hole := range repairedHoles {
		for _, way := range [][2]string{{"master", "peer"}, {"peer", "master"}} {
			t.Run(fmt.Sprintf("%s to %s/%s", way[0], way[1], hole), func(t *testing.T) {
				t.Parallel()
				inMemory(t, func(t *testing.T) {
					missed := int((hole + dmrBurstTime - 1) / dmrBurstTime)
					said := speech(t, 3*(missed+30)).as(t, codec.AMBE)
					site := newSite(t, fmt.Sprintf(dmrRepairSite, "master", "type: dmr-master, listen: $dmr"))
					link := site.newLossyLink("link", "dmr", "", loseRun(isOnSlot(1), dmrBurstTime, 15, missed))
					racks := map[string]*testRack{"master": site.run(rackLaunch{http: "127.0.0.1:$master"})}
					racks["peer"] = site.sibling(fmt.Sprintf(dmrRepairSite, "peer", "type: dmr-peer, id: 310002, send: $link")).
						run(rackLaunch{http: "127.0.0.1:$peer"})
					racks["peer"].awaitMetric(1, "roipd_module_up")
					from, to, ear := racks[way[0]], racks[way[1]], site.farEnd(way[1]+"ear")

					site.sayRTP(way[0]+"in", said)
					to.awaitMetric(1, "roipd_calls_ended_total")
					sent := radioVoice(link.offered(isOnSlot(1)))
					wantFrames(t, said, sent)
					if heard := payloads(ear.packets(sent.frames())); !bytes.Equal(heard, sent.data) {
						t.Errorf("the %d frames heard are not the %d sent on slot 1", len(heard)/9, sent.frames())
					}
					to.wantMetric(float64(3*missed), "roipd_repair_frames_total", "result=recovered")
					to.wantMetric(1, "roipd_calls_total")
					from.awaitMetric(float64(3*missed), "roipd_repair_frames_total", "result=served")
					wantRepairInCapture(t, link.offered(isDMR), map[string]uint32{"peer": 310002, "master": 16776415}[way[1]], 3*missed)
				})
			})
		}
	}
}

func wantRepairInCapture(t *testing.T, all []datagram, asker uint32, frames int) {
	t.Helper()
	calls := decodeCalls(t, captureFile(t, all))
	t.Logf("%+v", calls)
	if len(calls) < 2 || calls[0].callIdentity != (callIdentity{Protocol: "dmr", Source: 1001, Destination: 91, Slot: 1}) {
		t.Fatal("the capture does not start with the call on slot 1")
	}
	for _, repair := range calls[1:] {
		if frames -= repair.Frames; repair.callIdentity != (callIdentity{Protocol: "dmr", Source: 1001, Destination: asker, Slot: 2, Private: true}) {
			t.Errorf("this is no repair on slot 2: %+v", repair)
		}
	}
	if frames > 0 {
		t.Errorf("%d frames of the hole are not on slot 2", frames)
	}
}

func TestDMRSayAgainReplaysTheLastCallToOneRadio(t *testing.T) {
	t.Parallel()
	r := startRack(t, `version: 1
racks: [{name: a, http: $http, modules: [{name: hill, type: dmr-master, listen: $hill, password: pw, say_again: 9990}]}]
talkgroups: [{id: 91, history: 20s, radio: [{modules: hill, catch_up: false}], rtp: [{listen: $in, codec: ambe, timeout: 10s}]}]
`)
	said := speech(t, 72).as(t, codec.AMBE)
	request, asker, neighbour := dmrPackets(t, said.part(0, 18), 7, 9990), r.repeater("hill", 1), r.repeater("hill", 2)
	r.sayRTP("in", said)
	asker.awaitEnds(1)
	transmit(asker, 1, r.address("hill"), request, dmrPrivateFlag)
	isElsewhere := func(d datagram) bool { return !isOnSlot(2)(d.data) }
	replay := slices.DeleteFunc(slices.Clone(asker.awaitEnds(2)), isElsewhere)
	wantFrames(t, said, radioVoice(replay))
	wantOneCall(t, replay, callIdentity{Protocol: "dmr", Source: 9990, Destination: 7, Slot: 2, Private: true})
	if got := slices.DeleteFunc(slices.Clone(neighbour.datagrams()), isElsewhere); len(got) > 0 {
		t.Errorf("another repeater got %d packets on slot 2", len(got))
	}
	r.wantMetric(72, "roipd_repair_frames_total", "result=served")
}
