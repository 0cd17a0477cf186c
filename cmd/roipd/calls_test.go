package main

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"os"
	"slices"
	"testing"

	"github.com/roipd/roipd/codec"
)

// everyLinkSite has each kind of link that can be played into, and each sends to a port of its own name.
const everyLinkSite = `version: 1
racks:
  - name: a
    http: $http
    modules:
      - {name: master, type: dmr-master, listen: $master, password: pw}
      - {name: reflector, type: p25-reflector, listen: $reflector}
      - {name: dmrhost, type: dmr-host, listen: $dmrhost_in, send: $dmrhost}
      - {name: bridge, type: openbridge, listen: $bridge_in, send: $bridge, id: 1, password: pw}
      - {name: p25host, type: p25-host, listen: $p25host_in, send: $p25host}
      - {name: usrp, type: usrp, listen: $usrp_in, send: $usrp, timeout: 10s}
talkgroups:
  - id: 3100
    radio:
      - {modules: master, tg: 91, slot: 1, catch_up: false}
      - {modules: reflector, tg: 10401, catch_up: false}
      - {modules: dmrhost, tg: 9, slot: 2, catch_up: false, default_source: 1234}
      - {modules: bridge, catch_up: false}
      - {modules: p25host, tg: 10402, catch_up: false}
      - {modules: usrp, catch_up: false}
    rtp:
      - {listen: $rtp_in, send: $rtp, timeout: 10s, catch_up: false}
`

// everyLink returns the far ends of everyLinkSite, by module.
func everyLink(r *testRack) map[string]*socket {
	ends := map[string]*socket{"master": r.repeater("master", 1), "reflector": r.gateway("reflector")}
	for _, name := range []string{"dmrhost", "bridge", "p25host", "usrp", "rtp"} {
		ends[name] = r.farEnd(name)
	}
	return ends
}

// linkTraits is how a link of everyLinkSite addresses a call, and what it can carry.
type linkTraits struct {
	callIdentity
	format                          codec.Format
	hasAlias, hasEmergency, repeats bool // repeats: to its other repeaters
}

// wantHeard wants the emergency call of radio 3100104, alias E4, as it comes from one link to another.
func wantHeard(t *testing.T, end *socket, said recording, from, to linkTraits) {
	t.Helper()
	want := to.callIdentity
	want.Source, want.Emergency = 3100104, from.hasEmergency && to.hasEmergency
	if from.hasAlias && to.hasAlias {
		want.Alias = "E4"
	}
	want.Destination = cmp.Or(to.Destination, from.Destination)
	if to.Protocol == "rtp" {
		wantOneCall(t, end.await(said.frames()), want)
		return
	}
	heard := end.awaitEnds(1)
	if wantOneCall(t, heard, want); to.format == from.format && !to.format.IsWaveform() {
		wantFrames(t, said, radioVoice(heard))
	}
}

func TestIdentityFollowsACallWhereverTheLinkCarriesIt(t *testing.T) {
	t.Parallel()
	links := map[string]linkTraits{
		"master":    {callIdentity{Protocol: "dmr", Destination: 91, Slot: 1}, codec.AMBE, true, true, true},
		"dmrhost":   {callIdentity{Protocol: "dmr", Destination: 9, Slot: 2}, codec.AMBE, true, true, false},
		"bridge":    {callIdentity{Protocol: "openbridge", Destination: 3100}, codec.AMBE, true, true, false},
		"reflector": {callIdentity{Protocol: "p25", Destination: 10401}, codec.IMBE, false, true, true},
		"p25host":   {callIdentity{Protocol: "p25", Destination: 10402}, codec.IMBE, false, true, false},
		"usrp":      {callIdentity{Protocol: "usrp"}, codec.L16, true, false, false},
		"rtp":       {callIdentity{Protocol: "rtp", Destination: 3100}, codec.L16, true, true, false},
	}
	for talker, from := range links {
		t.Run(talker, func(t *testing.T) {
			t.Parallel()
			speech(t, 1).as(t, codec.AMBE)
			r, said := startRack(t, everyLinkSite), speech(t, 110).as(t, from.format)
			ends, way := everyLink(r), []string{"--module", talker}
			if talker == "rtp" {
				way = []string{"--type", "rtp"}
			}
			roipd(t, append([]string{"replay", said.file(t), "-c", r.path, "--source", "3100104", "--alias", "E4", "--emergency"}, way...)...)
			for name, to := range links {
				if name != talker || from.repeats {
					wantHeard(t, ends[name], said, from, to)
				}
			}
			if own := ends[talker].datagrams(); !from.repeats && len(radioVoice(own).data)+len(opening(own, "\x90")) > 0 {
				t.Error("the call went back to its source")
			}
			r.wantMetric(1, "roipd_calls_total", "talkgroup=3100")
		})
	}
}

func TestATalkerWithNoIDGoesOutUnderTheLegsOwn(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, everyLinkSite)
		host := r.farEnd("dmrhost")
		r.sayRTP("rtp_in", speech(t, 20).as(t, codec.AMBE).as(t, codec.PCMA))
		wantOneCall(t, host.awaitEnds(1), callIdentity{Protocol: "dmr", Source: 1234, Destination: 9, Slot: 2})
	})
}

const twoEntrySite = `version: 1
racks: [{name: a, http: $http}]
talkgroups:
  - id: 1
    %s
    rtp:
      - {listen: $in, timeout: 10s, %s}
      - {send: $ear, catch_up: false, %s}
`

func TestDMRAndP25MeetByParameters(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		for from, to := range map[codec.Format]codec.Format{codec.AMBE: codec.IMBE, codec.IMBE: codec.AMBE} {
			said := speech(t, 50).as(t, from)
			want := said.as(t, to)
			if bytes.Equal(want.data, said.as(t, codec.L16).as(t, to).data) {
				t.Fatal("the converter goes through PCM")
			}
			r := startRack(t, fmt.Sprintf(twoEntrySite, "", "codec: "+from.String(), "codec: "+to.String()))
			ear := r.farEnd("ear")
			r.sayRTP("in", said)
			ear.awaitVoice(want)
		}
	})
}

func TestGainsAddUp(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r, said := startRack(t, fmt.Sprintf(twoEntrySite, "", "codec: l16, gain_in: -9dB", "codec: l16, gain_out: 3")), speech(t, 40)
		ear := r.farEnd("ear")
		r.sayRTP("in", said)
		a, b := said.samples(t), recording{codec.L16, payloads(ear.packets(40))}.samples(t)
		if level := 10 * math.Log10(dot(b, b)/dot(a, a)); math.Abs(level+6) > 0.1 {
			t.Errorf("%+.1f dB", level)
		}
	})
}

func TestADMRCallComesOutAsSteadyRTP(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		said := speech(t, 75)
		frames := said.as(t, codec.AMBE)
		r := startRack(t, everyLinkSite+"      - {send: $exact, codec: ambe, catch_up: false}\n")
		ear, control, exact := r.farEnd("rtp"), openSocket(t, loopback(r.port("rtp")+1)), r.farEnd("exact")
		r.replay(frames.file(t), "master", "--source", "3100104").succeed()
		r.awaitMetric(1, "roipd_calls_ended_total", "talkgroup=3100", "reason=released")
		total := r.metric("roipd_frames_in_total") + r.metric("roipd_frames_concealed_total")
		packets, sent := ear.packets(int(total)), recording{codec.AMBE, payloads(exact.packets(int(total)))}
		wantFrames(t, frames, sent)
		if !bytes.Equal(payloads(packets), sent.as(t, codec.PCMU).data) {
			t.Error("the G.711 is not the decoded call")
		}
		for i, p := range packets {
			if p.Marker != (i == 0) || p.PayloadType != 0 || p.SSRC != packets[0].SSRC || taggedSource(p) != 3100104 ||
				p.SequenceNumber != packets[0].SequenceNumber+uint16(i) || p.Timestamp != packets[0].Timestamp+160*uint32(i) {
				t.Fatalf("packet %d: %+v", i, p.Header)
			}
		}
		const senderReport = 200
		if report := control.await(1)[0].data; report[1] != senderReport {
			t.Errorf("RTCP % x", report)
		}
		r.wantMetric(total/50, "roipd_airtime_seconds_total", "talkgroup=3100")
		r.wantMetric(1, "roipd_talkgroup_home", "talkgroup=3100")
		r.awaitMetric(2*total, "roipd_frames_out_total", "talkgroup=3100")
		r.awaitMetric(total, "roipd_forward_delay_seconds_count")
	})
}

// steadyTone is PCMU whose every byte says who is talking.
func steadyTone(mark byte, frames int) recording {
	return recording{codec.PCMU, bytes.Repeat([]byte{mark}, frames*codec.FrameSamples)}
}

func TestAHigherPriorityTakesTheFloor(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, fmt.Sprintf(twoEntrySite, "loop_guard: 0s", "", "")+"      - {listen: $chief, priority: 1, timeout: 10s}\n")
		ear, talker, low := r.farEnd("ear"), openSocket(t, loopback(0)), stockRTP(steadyTone(1, 30))
		talker.stream(r.address("in"), low[:10])
		ear.await(10)
		high := stockRTP(steadyTone(2, 10))
		talker.stream(r.address("chief"), high[:5])
		ear.await(15)
		talker.stream(r.address("in"), low[10:])
		r.awaitMetric(35, "roipd_frames_in_total")
		talker.stream(r.address("chief"), high[5:])
		if heard := payloads(ear.packets(20)); !bytes.Equal(heard, slices.Concat(steadyTone(1, 10).data, steadyTone(2, 10).data)) {
			t.Errorf("heard %d bytes from %v", len(heard), slices.Compact(heard))
		}
		r.wantMetric(1, "roipd_calls_ended_total", "reason=preempted")
		r.awaitMetric(20, "roipd_frames_dropped_total", "reason=no_floor")
	})
}

func TestAStuckMicrophoneIsCutOffAtTheLimit(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, `version: 1
racks: [{name: a, http: $http, modules: [{name: base, type: usrp, listen: $usrp, send: $node}]}]
talkgroups: [{id: 1, floor: {time_limit: 500ms}, loop_guard: 0s, radio: [{modules: base}], rtp: [{listen: $in, timeout: 10s}]}]
`)
		node, stuck := r.farEnd("node"), stockRTP(steadyTone(1, 50))
		openSocket(t, loopback(0)).stream(r.address("in"), stuck[:50])
		node.awaitEnds(1)
		r.awaitLog("is a microphone stuck?")
		r.wantMetric(1, "roipd_calls_ended_total", "reason=time_limit")
		r.sayRTP("in", steadyTone(2, 5))
		node.awaitEnds(2)
	})
}

func TestATalkerThatVanishesGetsAnEndOnEveryLeg(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, everyLinkSite)
		ends, said := everyLink(r), speech(t, 50).as(t, codec.AMBE).file(t)
		talker := r.replay(speech(t, 2000).as(t, codec.AMBE).file(t), "master", "--source", "7")
		ends["rtp"].await(30)
		talker.signal(os.Kill)
		delete(ends, "rtp")
		for _, end := range ends {
			end.awaitEnds(1)
		}
		r.wantMetric(1, "roipd_calls_ended_total", "reason=timeout")
		r.replay(said, "master", "--source", "8").succeed()
		for _, end := range ends {
			end.awaitEnds(2)
		}
	})
}
