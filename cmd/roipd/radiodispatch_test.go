package main

import (
	"slices"
	"testing"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/dmr"
)

const radioDispatchSite = `version: 1
racks: [{name: a, http: $http, modules: [{name: hill, type: dmr-master, listen: $dmr, password: pw, hang_time: 10m}]}]
talkgroups:
  - {id: 91, radio: [{modules: hill, scan: [{talkgroup: 93}], scan_hang: 1m}]}
  - {id: 92, radio: [{modules: hill}], rtp: [{listen: $chief, may_announce: true}]}
  - {id: 93, loop_guard: 0s, rtp: [{listen: $rtp, send: $ear, codec: ambe, catch_up: false}]}
`

func TestARepeaterScansTalksBackAlarmsAndYieldsItsSlot(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		scanned, reply := speech(t, 18).as(t, codec.AMBE), hiss(18).as(t, codec.AMBE)
		call := dmrPackets(t, reply, 1001, 91)
		r := startRack(t, radioDispatchSite)
		repeater, ear := r.repeater("dmr", 1), r.farEnd("ear")
		r.sayRTP("rtp", scanned)
		wantFrames(t, scanned, radioVoice(repeater.awaitEnds(1)))
		repeater.sendTimed(r.address("dmr"), asRepeater(1, call, 0), 3*codec.FrameDuration, nil)
		ear.awaitVoice(reply)

		alarm, burst := asRepeater(1, call[:1], 0)[0], dmr.CSBK{Opcode: 0x27, FID: 0x10, Source: 1001, Destination: 91}.Burst(1)
		alarm[15] = 0x23
		copy(alarm[20:], burst[:])
		repeater.send(r.address("dmr"), alarm)
		r.awaitMetric(1, "roipd_emergencies_active", "talkgroup=91")

		roipd(t, "talk", speech(t, 30).file(t), "--to", r.address("chief"), "--announce")
		if !slices.ContainsFunc(opening(repeater.awaitEnds(2), "DMRD"), func(d datagram) bool { return d.data[10] == 92 }) {
			t.Error("the announcement did not get the slot in its hang time")
		}
	})
}
