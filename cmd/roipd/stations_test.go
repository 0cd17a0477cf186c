package main

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

func stationSite(group int) string {
	return fmt.Sprintf(`version: 1
racks:
  - name: north
    http: $http
    modules:
      - {name: tower, type: quantar, listen: $tower, allow: 127.0.0.1}
      - {name: tait, type: dfsi-host, listen: $tait+2, send: $station, nac: F7E}
      - {name: desk, type: dfsi-station, listen: $desk+2, allow: 127.0.0.1}
      - {name: hill, type: dmr-master, listen: $dmr, password: pw}
talkgroups:
  - id: 91
    radio: [{modules: tower, tg: %d}, {modules: tait, tg: %[1]d}, {modules: desk, tg: %[1]d}, {modules: hill}]
`, group)
}

// A stationRig is a rack with the far end of each of its wireline links.
type stationRig struct {
	*testRack
	tower      quantar
	tait, desk *dfsiEnd
}

func startStationRig(tb testing.TB, config string) *stationRig {
	tb.Helper()
	site := newSite(tb, config)
	r := &stationRig{tait: site.dfsiStation("station")}
	r.testRack = site.run(rackLaunch{})
	r.tower, r.desk = r.quantar("tower"), r.dfsiConsole("desk")
	r.awaitMetric(3, "roipd_module_up")
	return r
}

func (r *stationRig) say(module string, call airCall) {
	switch module {
	case "tower":
		r.tower.say(call.v24Frames()...)
	case "tait":
		r.tait.say(call.dfsiPayloads()...)
	default:
		r.desk.say(call.dfsiPayloads()...)
	}
}

func (r *stationRig) awaitCall(module string, number int) airCall {
	r.tb.Helper()
	return map[string]func(int) airCall{"tower": r.tower.awaitCall, "tait": r.tait.awaitCall, "desk": r.desk.awaitCall}[module](number)
}

var wirelineModules = []string{"tower", "tait", "desk"}

func TestCallsCrossBetweenStationsWithHeaderAndSyncAndReachDMR(t *testing.T) {
	t.Parallel()
	for _, from := range wirelineModules {
		inMemory(t, func(t *testing.T) {
			r, voice := startStationRig(t, stationSite(4101)), speech(t, 54).as(t, codec.IMBE)
			homebrew, second := r.repeater("dmr", 1), r.quantar("tower")
			for i, algorithm := range []byte{0x80, 0x84} {
				said := newAirCall(0, 1005, 4101, algorithm, voice)
				r.say(from, said)
				for _, to := range wirelineModules {
					if to != from {
						wantAirCall(t, said, r.awaitCall(to, i+1))
					}
				}
				wantAirCall(t, said, second.awaitCall(i+1))
			}
			heard := homebrew.awaitEnds(1)
			wantFrames(t, voice.as(t, codec.AMBE), radioVoice(heard))
			wantOneCall(t, opening(heard, "DMRD"), callIdentity{Protocol: "dmr", Source: 1005, Destination: 91, Slot: 1})
			if slices.ContainsFunc(second.records(), func(d datagram) bool { return bytes.HasPrefix(d.data[1:], []byte{2, 4}) }) {
				t.Error("a Quantar was sent a record of mode 04, which it would not transmit")
			}
		})
	}
}

func TestPrivateCallsCrossBetweenStations(t *testing.T) {
	t.Parallel()
	for i, from := range wirelineModules {
		inMemory(t, func(t *testing.T) {
			r, voice, to := startStationRig(t, stationSite(4101)), speech(t, 36).as(t, codec.IMBE), wirelineModules[(i+1)%3]
			r.say(to, newAirCall(0, 70, 4101, 0x80, voice)) // so that the rack knows where the radio is
			for i, algorithm := range []byte{0x80, 0x84} {
				time.Sleep(4 * time.Second)
				said := newAirCall(3, 71, 70, algorithm, voice)
				r.say(from, said)
				wantAirCall(t, said, r.awaitCall(to, i+1))
			}
		})
	}
}

func TestAQuantarsAlarmIsLatchedAndAnswered(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startStationRig(t, stationSite(4101))
		r.tower.say(slices.Concat([]byte{7, 3, 0xA1, 2, 2, 0x0C, 0x0F, 10: 0}, signallingBlock(0x27, 0, 65535, 70), []byte{0, 1, 0x48, 2}))
		r.awaitStatus("north", "the emergency", func(s api.Status) bool { return len(s.Emergencies) == 1 && s.Emergencies[0].Source == 70 })
		r.wantDone("north", "", "acknowledge", "91")
		eventually(t, "the answer", func() bool { return len(r.tower.records()) == 3 })
		if got := r.tower.records()[0].data; got[0] != 0xA1 || !bytes.Equal(got[9:21], signallingBlock(0x20, 0xA700, 0xFFFFFC, 70)) {
			t.Errorf("the station got %x", got)
		}
	})
}

func TestAStationIsPutOnTheLegsChannelAndConfirmsEachCall(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startStationRig(t, strings.Replace(stationSite(4101), "modules: tait,", "modules: tait, channel: {receive: 3, transmit: 4},", 1))
		for i, want := range []string{"36 0 ", "0 36 no_ack"} {
			r.say("tower", newAirCall(0, 1005, 4101, 0x80, speech(t, 36).as(t, codec.IMBE)))
			time.Sleep(4 * time.Second)
			call, err := r.apiClient("north").Record(contextOf(t), r.awaitRecords("north", i+1)[0].ID)
			check(t, err)
			d := call.Deliveries[slices.IndexFunc(call.Deliveries, func(d api.Delivery) bool { return strings.HasPrefix(d.Member, "tait") })]
			if got := fmt.Sprint(d.Frames, " ", d.Missed, " ", d.Reason); got != want || call.Peer == nil || *call.Peer != 1 {
				t.Errorf("the delivery is %q, want %q, in %s", got, want, asText(call))
			}
			r.tait.state.Lock()
			r.tait.isMute = true
			r.tait.state.Unlock()
		}
		if asked := opening(r.tait.control.datagrams(), "\x05"); len(asked) != 1 || string(asked[0].data[3:]) != "\x03\x04" {
			t.Errorf("the station was asked %v", asked)
		}
		if start := r.tait.datagrams()[0].data[12:]; string(start) != "\x41\x89\xF7\xE0\x00" {
			t.Errorf("the start is %x", start)
		}
	})
}

func TestALateKeyAcknowledgeConfirmsOnlyTheRestOfACall(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startStationRig(t, stationSite(4101))
		mute := func(isMute bool) {
			r.tait.state.Lock()
			defer r.tait.state.Unlock()
			r.tait.isMute = isMute
		}
		mute(true)
		time.AfterFunc(2*time.Second, func() { mute(false) })
		r.say("tower", newAirCall(0, 1005, 4101, 0x80, speech(t, 144).as(t, codec.IMBE)))
		time.Sleep(8 * time.Second)
		call, err := r.apiClient("north").Record(contextOf(t), r.awaitRecords("north", 1)[0].ID)
		check(t, err)
		d := call.Deliveries[slices.IndexFunc(call.Deliveries, func(d api.Delivery) bool { return strings.HasPrefix(d.Member, "tait") })]
		if d.Missed < 80 || d.Missed > 105 || d.Frames+d.Missed != 144 || d.Reason != "no_ack" {
			t.Errorf("the delivery is %s", asText(d))
		}
	})
}

// wirelineDelays returns how long each frame of a call took from the console to the base station, and to the Quantar.
func (r *stationRig) wirelineDelays(frames int) (dfsi, v24 []time.Duration) {
	r.tb.Helper()
	start := time.Now().Add(3 * codec.FrameDuration) // after the start and the header
	r.say("desk", newAirCall(0, 1005, 4101, 0x80, speech(r.tb, frames).as(r.tb, codec.IMBE)))
	r.tait.awaitCall(1)
	r.tower.awaitCall(1)
	delays := func(all []datagram, isVoice func(datagram) bool) (delays []time.Duration) {
		for _, d := range all {
			if isVoice(d) {
				delays = append(delays, d.at.Sub(start)-time.Duration(len(delays))*codec.FrameDuration)
			}
		}
		return delays[:frames]
	}
	return delays(r.tait.datagrams(), isDFSIVoice), delays(r.tower.records(), isV24Voice)
}

// v24Opening is the time that a call's start and header take on a Quantar's line.
const v24Opening = 3 * codec.FrameDuration

func TestAWirelineLinkAddsAtMost25ms(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		dfsi, v24 := startStationRig(t, stationSite(4101)).wirelineDelays(54)
		if slices.Max(dfsi) > 25*time.Millisecond || slices.Max(v24) > v24Opening+25*time.Millisecond {
			t.Errorf("the delays are %v by DFSI, and %v by V.24", dfsi, v24)
		}
	})
}

func TestReplayPlaysAStationAndAConsole(t *testing.T) {
	t.Parallel()
	for _, module := range []string{"tower", "desk"} {
		inMemory(t, func(t *testing.T) {
			site := newSite(t, stationSite(4101))
			tait := site.dfsiStation("station")
			r, voice := site.run(rackLaunch{}), speech(t, 36).as(t, codec.IMBE)
			r.replay(voice.file(t), module, "--source", "1005").succeed()
			wantAirCall(t, newAirCall(0, 1005, 4101, 0x80, voice), tait.awaitCall(1))
			want := callIdentity{Protocol: "dfsi", Source: 1005, Destination: 4101}
			if calls := decodeCalls(t, captureFile(t, tait.datagrams())); len(calls) != 1 || calls[0].callIdentity != want || calls[0].Frames != 36 {
				t.Errorf("decode found %+v", calls)
			}
		})
	}
}

func TestStrangersAndASecondConsoleAreRefusedAndShown(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, strings.Replace(stationSite(4101), "allow: 127.0.0.1", "allow: 192.0.2.52", 1))
		connectRouter(t, r.address("tower"))
		r.dfsiConsole("desk")
		replay := r.replay(speech(t, 18).file(t), "desk")
		if replay.wait() == 0 || !strings.Contains(replay.stderr.String(), "it is connected to another host") {
			t.Errorf("replay said %s", replay.stderr.String())
		}
		r.wantMetric(1, "roipd_module_packets_dropped_total", "module=tower", "reason=not_allowed")
		if listed := roipd(t, "refusals", "-c", r.path, "--json"); !strings.Contains(listed, "not_allowed") || !strings.Contains(listed, `"full"`) {
			t.Error(listed)
		}
	})
}

// The second station hears the radio two superframes after the first, and alone hears its end.
func TestAVotedEncryptedCallKeepsItsSync(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startStationRig(t, strings.Replace(stationSite(4101), "modules: tower,", "modules: tower, vote: true,", 1))
		said, second := newAirCall(0, 1005, 4101, 0x84, speech(t, 144).as(t, codec.IMBE)), r.quantar("tower")
		const opening, late, faded = 3, 36, 90
		frames := said.v24Frames()
		go r.tower.say(frames[:opening+faded]...)
		time.Sleep((opening + late) * codec.FrameDuration)
		second.say(frames[opening+late:]...)
		wantAirCall(t, said, r.tait.awaitCall(1))
	})
}
