//go:build interop

package main

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/roipd/roipd/codec"
)

// recordedCall is one call on one hop, as the reference material describes it.
type recordedCall struct {
	from, to            uint16
	protocol            string
	source, destination uint32
	slot, frames        int
	hash                string // empty if the call's voice is not checked in a rack
}

var recordedCalls = map[string][]recordedCall{
	"usrp/dvmbridge-p25": {{32102, 34102, "usrp", 0, 0, 0, 180, "0db9ad61c92453c1"}},
	"usrp/dvmbridge-dmr": {{32102, 34102, "usrp", 0, 0, 0, 153, "3a6bfdf2e672f02a"}},
	"p25/link-announce": {
		{32010, 42020, "p25", 7100401, 10401, 0, 90, "2e20d47a25996047"},
		{42010, 41000, "p25", 7100401, 10401, 0, 87, "cef0572b221dfcd1"},
		{42020, 32010, "p25", 10999, 10401, 0, 234, "f3886677606cfe4e"},
		{32010, 42020, "p25", 7100401, 9999, 0, 18, "475496afed95882f"},
		{42020, 32010, "p25", 10999, 9999, 0, 63, "13ef92ff31685973"},
	},
	"p25/reflector-calls": {
		{32010, 42020, "p25", 7100401, 10401, 0, 162, "7b365cc0debe5aec"},
		{42010, 41000, "p25", 7100401, 10401, 0, 159, "9b15f4698ceba279"},
		{41000, 42013, "p25", 7100401, 10401, 0, 159, "9b15f4698ceba279"},
		{42021, 32011, "p25", 7100401, 10401, 0, 159, "9b15f4698ceba279"},
		{32011, 42021, "p25", 7100402, 10401, 0, 162, "3cc4d2e93fdeb30b"},
		{42013, 41000, "p25", 7100402, 10401, 0, 162, "3cc4d2e93fdeb30b"},
		{41000, 42010, "p25", 7100402, 10401, 0, 162, "3cc4d2e93fdeb30b"},
		{42020, 32010, "p25", 7100402, 10401, 0, 162, "3cc4d2e93fdeb30b"},
	},
	"p25/parrot": {
		{42010, 42011, "p25", 7100403, 10, 0, 132, "88c4109b5f10b031"},
		{42011, 42010, "p25", 7100403, 10, 0, 132, "88c4109b5f10b031"},
	},
	"fne/p25-call": {
		{41111, 41100, "fne", 7100101, 4101, 0, 180, ""}, {41100, 41112, "fne", 7100101, 4101, 0, 180, "a51627bd87deb9eb"},
	},
	"fne/dmr-call": {
		{41111, 41100, "fne", 7100201, 4102, 2, 150, ""}, {41100, 41112, "fne", 7100201, 4102, 2, 150, "b5238bcd9a2eb830"},
	},
	"fne/analog-call": {
		{41111, 41100, "fne", 7100301, 4103, 0, 100, ""}, {41100, 41112, "fne", 7100301, 4103, 0, 100, "3f7e63df8eaeab11"},
	},
	"fne/login-refused": nil,
	"dmr/openbridge": {
		{62032, 62031, "dmr", 9991003, 9, 2, 324, ""},
		{62035, 62036, "openbridge", 9991003, 3100, 0, 324, "8dcbeab61dc33e5a"},
		{62030, 62033, "dmr", 9991003, 91, 1, 324, ""},
		{62033, 62030, "dmr", 9991001, 91, 1, 234, ""},
		{62036, 62035, "openbridge", 9991001, 3100, 0, 234, "67f6e4f9ff0a14e4"},
		{62031, 62032, "dmr", 9991001, 9, 2, 234, ""},
	},
}

func TestInteropEveryHopDecodes(t *testing.T) {
	t.Parallel()
	for name, want := range recordedCalls {
		calls := decodeCalls(t, reference(t, "captures/"+name+".pcap"), "--out", t.TempDir())
		if !slices.EqualFunc(calls, want, func(c decodedCall, w recordedCall) bool {
			sound := readVoice(t, c.WAV)
			return c.From == loopback(int(w.from)) && c.To == loopback(int(w.to)) && c.Protocol == w.protocol &&
				c.Source == w.source && c.Destination == w.destination && c.Slot == w.slot && c.Frames == w.frames &&
				sound.frames() == w.frames && (c.Protocol != "usrp" || voiceHash(sound.littleEndian()) == w.hash)
		}) {
			t.Errorf("%s:\n got %+v\nwant %+v", name, calls, want)
		}
	}
}

// forEachHop runs a test, in parallel, for each hop of a protocol whose voice is known.
func forEachHop(t *testing.T, protocol string, test func(t *testing.T, name string, hop []datagram, calls []recordedCall)) {
	t.Parallel()
	for name, all := range recordedCalls {
		hops := map[[2]uint16][]recordedCall{}
		for _, call := range all {
			if key := [2]uint16{call.from, call.to}; call.protocol == protocol && call.hash != "" {
				hops[key] = append(hops[key], call)
			}
		}
		for ports, calls := range hops {
			t.Run(fmt.Sprint(name, ports), func(t *testing.T) {
				t.Parallel()
				test(t, name, recordedHop(t, name, ports[0], ports[1]), calls)
			})
		}
	}
}

// oneLegSite is a rack whose module "far" shares a talk group with RTP to $ear.
func oneLegSite(t *testing.T, module, leg string, format codec.Format) *testSite {
	return newSite(t, fmt.Sprintf(`version: 1
racks: [{name: a, http: $http, modules: [{name: far, %s}]}]
talkgroups: [{id: 1, radio: [{modules: far, %s}], rtp: [{send: $ear, codec: %s, catch_up: false}]}]
`, module, leg, format))
}

// wantRecorded wants the calls as RTP, whole and unchanged, and returns their voice.
func wantRecorded(t *testing.T, r *testRack, ear *socket, format codec.Format, calls []recordedCall) recording {
	t.Helper()
	total := 0
	for _, call := range calls {
		total += call.frames
	}
	r.awaitMetric(float64(len(calls)), "roipd_calls_ended_total")
	r.wantMetric(float64(len(calls)), "roipd_calls_total")
	r.wantMetric(float64(total), "roipd_frames_in_total")
	packets := ear.packets(total)
	all := recording{format, payloads(packets)}
	for _, call := range calls {
		voice := payloads(packets[:call.frames])
		if format == codec.L16 {
			voice = recording{data: voice}.littleEndian()
		}
		if source := taggedSource(packets[call.frames-1]); voiceHash(voice) != call.hash || source != call.source {
			t.Errorf("radio %d with voice %s, want %+v", source, voiceHash(voice), call)
		}
		packets = packets[call.frames:]
	}
	return all
}

func TestInteropUSRPComesThroughWhole(t *testing.T) {
	forEachHop(t, "usrp", func(t *testing.T, _ string, hop []datagram, calls []recordedCall) {
		r := oneLegSite(t, "type: usrp, listen: $in, timeout: 10s", "priority: 0", codec.L16).run(rackLaunch{})
		ear := r.farEnd("ear")
		openSocket(t, loopback(0)).playRecorded(r.address("in"), hop)
		wantRecorded(t, r, ear, codec.L16, calls)
	})
}

func TestInteropOpenBridgeComesThroughBitExact(t *testing.T) {
	forEachHop(t, "openbridge", func(t *testing.T, _ string, hop []datagram, calls []recordedCall) {
		r := oneLegSite(t, "type: openbridge, listen: $in, send: $far, id: 999002, password: bridgekey", "tg: 3100", codec.AMBE).run(rackLaunch{})
		ear := r.farEnd("ear")
		r.farEnd("far").playRecorded(r.address("in"), hop)
		wantRecorded(t, r, ear, codec.AMBE, calls)
		r.wantMetric(0, "roipd_packets_dropped_total")
	})
}

func TestInteropP25ComesThroughBitExact(t *testing.T) {
	forEachHop(t, "p25", func(t *testing.T, _ string, hop []datagram, calls []recordedCall) {
		r := startRack(t, `version: 1
racks:
  - name: a
    http: $http
    modules: [{name: in, type: p25-reflector, listen: $in}, {name: out, type: p25-host, listen: $out, send: $host}]
talkgroups: [{id: 1, radio: [{modules: in}, {modules: out, catch_up: false}], rtp: [{send: $ear, codec: imbe, catch_up: false}]}]
`)
		ear, host, neighbour := r.farEnd("ear"), r.farEnd("host"), r.gateway("in")
		isUnlink := func(d datagram) bool { return d.data[0] == 0xF1 }
		r.gateway("in").playRecorded(r.address("in"), slices.DeleteFunc(hop, isUnlink))
		said := wantRecorded(t, r, ear, codec.IMBE, calls)
		wantFrames(t, said, radioVoice(host.awaitEnds(len(calls))))
		wantFrames(t, said, radioVoice(neighbour.awaitEnds(len(calls))))
	})
}

const fneAuthorise, fneNak = 0x61, 0x7F

// answerLogin stands in for an FNE, with its recorded answers to the steps of a login.
func answerLogin(site *testSite, hop []datagram) *socket {
	answers := fneMessages(hop, fneAck, fneNak)
	return (*network)(nil).openSocket(site.tb, site.address("fne"), func(s *socket, d datagram) {
		if step := int(d.data[18]) - fneLogin; step >= 0 && step < min(len(answers), 3) {
			s.send(d.from.String(), answers[step].data)
		}
	})
}

func TestInteropFNECallsComeThroughBitExact(t *testing.T) {
	forEachHop(t, "fne", func(t *testing.T, name string, hop []datagram, calls []recordedCall) {
		mode := strings.TrimSuffix(strings.TrimPrefix(name, "fne/"), "-call")
		format := map[string]codec.Format{"p25": codec.IMBE, "dmr": codec.AMBE, "analog": codec.PCMU}[mode]
		leg := fmt.Sprintf("mode: %s, tg: %d", mode, calls[0].destination)
		if mode == "dmr" {
			leg += ", slot: 2"
		}
		site := oneLegSite(t, "type: fne-peer, listen: $in, send: $fne, id: 9000202, password: roip-test-pass", leg, format)
		fne, ear := answerLogin(site, hop), site.farEnd("ear")
		r := site.run(rackLaunch{})
		r.awaitMetric(1, "roipd_module_up")
		ours, theirs := fneMessages(fne.datagrams(), fneAuthorise), fneMessages(recordedHop(t, name, 41112, 41100), fneAuthorise)
		if !bytes.Equal(ours[0].data[32:], theirs[0].data[32:]) {
			t.Errorf("the proof of the password is %x, and dvmbridge's %x", ours[0].data[32:], theirs[0].data[32:])
		}
		fne.playRecorded(r.address("in"), fneMessages(hop, fneTraffic))
		wantRecorded(t, r, ear, format, calls)
	})
}

func TestInteropFNERefusalIsLogged(t *testing.T) {
	t.Parallel()
	site := oneLegSite(t, "type: fne-peer, send: $fne, id: 9000201, password: not-the-password", "tg: 4101", codec.IMBE)
	answerLogin(site, recordedHop(t, "fne/login-refused", 41100, 41111))
	r := site.run(rackLaunch{})
	r.awaitLog("wrong password")
	r.wantMetric(0, "roipd_module_up")
}

func TestInteropReplayKnowsEveryProtocol(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		module string
		format codec.Format
	}{
		"p25/parrot":         {"type: p25-reflector", codec.IMBE},
		"fne/p25-call":       {"type: p25-reflector", codec.IMBE},
		"fne/dmr-call":       {"type: dmr-master, password: pw", codec.AMBE},
		"dmr/openbridge":     {"type: openbridge, send: $far, id: 1, password: pw", codec.AMBE},
		"usrp/dvmbridge-p25": {"type: usrp, timeout: 10s", codec.L16},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			path, call := reference(t, "captures/"+name+".pcap"), recordedCalls[name][0]
			leg := fmt.Sprintf("tg: %d", max(call.destination, 1))
			if call.protocol == "fne" && call.slot == 2 {
				leg += ", slot: 2"
			}
			r := oneLegSite(t, "listen: $in, "+c.module, leg, c.format).run(rackLaunch{})
			ear := r.farEnd("ear")
			r.replay(path, "far").succeed()
			r.awaitMetric(1, "roipd_calls_ended_total")
			r.wantMetric(1, "roipd_calls_total")
			if source := taggedSource(ear.packets(call.frames)[call.frames-1]); call.source != 0 && source != call.source {
				t.Errorf("radio %d, want %d", source, call.source)
			}
		})
	}
}
