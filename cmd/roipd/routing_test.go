package main

import (
	"encoding/binary"
	"slices"
	"strconv"
	"testing"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/dmr"
)

// dmrPackets returns the DMRD packets of a short group call.
func dmrPackets(t testing.TB, said recording, source, destination int) []datagram {
	t.Helper()
	host := openSocket(t, loopback(0))
	roipd(t, "replay", said.file(t), "--type", "dmr-host", "--to", host.addr().String(),
		"--source", strconv.Itoa(source), "--tg", strconv.Itoa(destination))
	return opening(host.awaitEnds(1), "DMRD")
}

const dmrPrivateFlag = 0x40

// asRepeater puts a repeater's ID into DMRD packets, and sets more flags.
func asRepeater(id uint32, call []datagram, flags byte) (packets [][]byte) {
	for _, d := range call {
		packet := slices.Clone(d.data)
		binary.BigEndian.PutUint32(packet[11:], id)
		packet[15] |= flags
		packets = append(packets, packet)
	}
	return packets
}

func transmit(repeater *socket, id uint32, master string, call []datagram, flags byte) {
	repeater.stream(master, asRepeater(id, call, flags))
}

const twoMasterSite = `version: 1
racks:
  - name: a
    http: $http
    modules:
      - {name: hill, type: dmr-master, listen: $hill, password: pw, radios: {deny: 200-299}}
      - {name: vale, type: dmr-master, listen: $vale, password: pw}
talkgroups:
  - {id: 91, radios: {allow: [1-299, 500]}, radio: [{modules: hill}], rtp: [{send: $ear, codec: ambe, catch_up: false}]}
  - {id: 500, radio: [{modules: hill}, {modules: vale}]}
  - {id: 92, radio: [{modules: vale}]}
`

func TestAPrivateCallGoesOnlyToWhereTheRadioWasLastHeard(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r, said := startRack(t, twoMasterSite), speech(t, 36).as(t, codec.AMBE)
		caller, neighbour, called := r.repeater("hill", 1), r.repeater("hill", 2), r.repeater("vale", 3)
		toRadio := dmrPackets(t, said, 7, 500)
		transmit(caller, 1, r.address("hill"), toRadio, dmrPrivateFlag)
		r.awaitMetric(1, "roipd_packets_dropped_total", "reason=unmapped")

		transmit(called, 3, r.address("vale"), dmrPackets(t, said, 500, 92), 0)
		r.awaitMetric(1, "roipd_calls_ended_total", "talkgroup=92")
		transmit(caller, 1, r.address("hill"), dmrPackets(t, said, 7, 500), dmrPrivateFlag)
		heard := called.awaitEnds(1)
		wantFrames(t, said, radioVoice(heard))
		wantOneCall(t, heard, callIdentity{Protocol: "dmr", Source: 7, Destination: 500, Slot: 1, Private: true})
		if got := opening(neighbour.datagrams(), "DMRD"); len(got) > 0 {
			t.Errorf("another repeater got %d packets", len(got))
		}
		r.wantMetric(0, "roipd_calls_total", "talkgroup=500")
	})
}

func TestBarredRadiosAndUnmappedGroupsGoNowhere(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r, said := startRack(t, twoMasterSite), speech(t, 18).as(t, codec.AMBE)
		ear, repeater, neighbour := r.farEnd("ear"), r.repeater("hill", 1), r.repeater("hill", 2)
		for _, call := range [][2]int{{250, 91}, {300, 91}, {7, 93}, {7, 91}} {
			transmit(repeater, 1, r.address("hill"), dmrPackets(t, said, call[0], call[1]), 0)
		}
		wantOneCall(t, neighbour.awaitEnds(1), callIdentity{Protocol: "dmr", Source: 7, Destination: 91, Slot: 1})
		if source := taggedSource(ear.awaitVoice(said)[0]); source != 7 {
			t.Errorf("heard radio %d", source)
		}
		r.wantMetric(1, "roipd_calls_total")
		r.awaitMetric(18, "roipd_frames_dropped_total", "reason=barred")
		r.awaitMetric(1, "roipd_module_packets_dropped_total", "module=hill", "reason=unmapped")
	})
}

func TestEncryptedVoiceReachesOnlyDMR(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r, said := startRack(t, everyLinkSite), speech(t, 18).as(t, codec.AMBE)
		ends, call := everyLink(r), dmrPackets(t, said, 7, 91)
		header := dmr.Call{Service: dmr.Privacy, Destination: 91, Source: 7}.LC().Header(1)
		copy(call[0].data[20:], header[:])
		transmit(ends["master"], 1, r.address("master"), call, 0)
		for _, name := range []string{"dmrhost", "bridge"} {
			wantFrames(t, said, radioVoice(ends[name].awaitEnds(1)))
		}
		r.awaitMetric(4*18, "roipd_frames_dropped_total", "reason=encrypted")
		for _, name := range []string{"rtp", "usrp", "p25host"} {
			if got := ends[name].datagrams(); len(got) > 0 {
				t.Errorf("%s got %d packets", name, len(got))
			}
		}
	})
}

func TestASlotIsKeptForItsGroupThroughTheHangTime(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r, said := startRack(t, `version: 1
racks: [{name: a, http: $http, modules: [{name: hill, type: dmr-master, listen: $hill, password: pw, hang_time: 10m}]}]
talkgroups:
  - {id: 91, loop_guard: 0s, radio: [{modules: hill}], rtp: [{listen: $first, codec: ambe, timeout: 10s}]}
  - {id: 92, radio: [{modules: hill}], rtp: [{listen: $second, codec: ambe, timeout: 10s}]}
`), speech(t, 18).as(t, codec.AMBE)
		repeater := r.repeater("hill", 1)
		r.sayRTP("first", said)
		repeater.awaitEnds(1)
		r.sayRTP("second", said)
		r.awaitMetric(18, "roipd_frames_dropped_total", "talkgroup=92", "reason=not_ready")
		r.sayRTP("first", said)
		if calls := decodeCalls(t, captureFile(t, withoutHostStalls(repeater.awaitEnds(2)))); len(calls) != 2 || calls[0].Destination != 91 || calls[1].Destination != 91 {
			t.Errorf("heard %+v", calls)
		}
	})
}

func TestARepeaterThatMovesMustLogInAgain(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r, said := startRack(t, twoMasterSite), speech(t, 18).as(t, codec.AMBE)
		ear, moved := r.farEnd("ear"), openSocket(t, loopback(0))
		r.repeater("hill", 1)
		moved.ask(r.address("hill"), homebrewMessage("RPTPING", 1, nil), "MSTNAK")
		transmit(moved, 1, r.address("hill"), dmrPackets(t, said, 6, 91), 0)
		transmit(r.repeater("hill", 1), 1, r.address("hill"), dmrPackets(t, said, 7, 91), 0)
		if source := taggedSource(ear.awaitVoice(said)[0]); source != 7 {
			t.Errorf("heard radio %d", source)
		}
		r.wantMetric(1, "roipd_module_peers", "module=hill")
		wantRefusal(t, statusFailure, "log in to "+r.address("hill"), "replay", said.file(t), "-c", r.path, "--password", "wrong")
	})
}

func TestACaptureIsReplayedAndReaddressed(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r, said := startRack(t, twoMasterSite), speech(t, 18).as(t, codec.AMBE)
		neighbour, path := r.repeater("hill", 2), captureFile(t, withoutHostStalls(dmrPackets(t, said, 7, 1234)))
		played := jsonLines[decodedCall](t, roipd(t, "replay", path, "--to", r.address("hill"), "--password", "pw", "--tg", "91", "--json"))
		if len(played) != 1 || played[0].Source != 7 {
			t.Errorf("played %+v", played)
		}
		heard := neighbour.awaitEnds(1)
		wantFrames(t, said, radioVoice(heard))
		wantOneCall(t, heard, callIdentity{Protocol: "dmr", Source: 7, Destination: 91, Slot: 1})
	})
}
