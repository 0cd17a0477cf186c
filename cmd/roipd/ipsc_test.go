package main

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/rack/api"
)

// ipscSite takes more keys for the MOTOTRBO module and for its leg. The module's ID is 999001.
func ipscSite(group, slot int, moduleKeys, legKeys string) string {
	return fmt.Sprintf(`version: 1
racks:
  - name: north
    http: $http
    modules:
      - {name: trbo, type: ipsc-master, listen: $ipsc, id: 999001, password: "%s"%s}
      - {name: hill, type: dmr-master, listen: $dmr, password: pw}
      - {name: ridge, type: hytera-master, listen: $hytera+8, allow: 127.0.0.1}
talkgroups:
  - id: 91
    radio: [{modules: [trbo], tg: %d, slot: %d%s}, {modules: [hill]}, {modules: [ridge]}]
`, ipscKey, moduleKeys, group, slot, legKeys)
}

func deliveryTo(tb testing.TB, call api.CallRecord, member string) api.Delivery {
	tb.Helper()
	i := slices.IndexFunc(call.Deliveries, func(d api.Delivery) bool { return strings.Contains(d.Member, member) })
	if i < 0 {
		tb.Fatalf("nothing about %s in %+v", member, call.Deliveries)
	}
	return call.Deliveries[i]
}

func TestVoiceFromMOTOTRBOReachesHomebrewAndHyteraBitForBit(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r, said := startRack(t, ipscSite(9, 2, "", "")), distinctAMBE(0, 54)
		talker, other, homebrew, hytera := r.mototrbo("ipsc", 1), r.mototrbo("ipsc", 2), r.repeater("dmr", 1), r.hyteraRepeater("hytera")
		talker.play(talker.call(dmr.Call{Source: 3100001, Destination: 9, Service: dmr.Emergency}, 2, said))
		all := homebrew.awaitEnds(1)
		wantFrames(t, said, radioVoice(all))
		wantOneCall(t, all, callIdentity{Protocol: "dmr", Source: 3100001, Destination: 91, Slot: 1, Emergency: true})
		_, heard := hytera.awaitCall()
		wantFrames(t, said, heard)
		if call := r.onlyRecord("north"); *call.Peer != 1 || *call.RSSI != -70 || len(other.heard(999001))+len(talker.heard(999001)) > 0 {
			t.Errorf("the call was sent back into the mesh, or its record is wrong: %+v", call)
		}
	})
}

func TestVoiceFromEveryMakeReachesMOTOTRBOBitForBit(t *testing.T) {
	t.Parallel()
	for _, module := range []string{"hill", "ridge", "trbo"} {
		inMemory(t, func(t *testing.T) {
			r, said := startRack(t, ipscSite(9, 2, fmt.Sprint(", star: ", module == "trbo"), "")), distinctAMBE(0, 54)
			repeaters := []*mototrbo{r.mototrbo("ipsc", 1), r.mototrbo("ipsc", 2)}
			r.replay(said.file(t), module, "--source", "3100001").succeed()
			for _, m := range repeaters {
				all := m.awaitLast(999001, 1)
				want := callIdentity{Protocol: "ipsc", Source: 3100001, Destination: 9, Slot: 2}
				if calls := decodeCalls(t, captureFile(t, all)); !bytes.Equal(ipscVoice(all).data, said.data) || len(calls) != 1 || calls[0].callIdentity != want {
					t.Errorf("from %s: heard %d frames, in which decode found %+v", module, ipscVoice(all).frames(), calls)
				}
			}
			if module == "trbo" {
				return
			}
			// Its first burst waits for three headers.
			if d := deliveryTo(t, r.onlyRecord("north"), "trbo"); d.Frames != 54 || d.Missed != 0 || d.DelaySeconds < 0.12 {
				t.Errorf("from %s: the delivery is %+v", module, d)
			}
		})
	}
}

func TestMOTOTRBORepeatersVote(t *testing.T) {
	t.Parallel()
	for _, isStar := range []bool{false, true} {
		inMemory(t, func(t *testing.T) {
			r, said := startRack(t, ipscSite(9, 2, fmt.Sprint(", star: ", isStar), ", vote: true")), distinctAMBE(0, 108)
			homebrew, repeaters := r.repeater("dmr", 1), []*mototrbo{r.mototrbo("ipsc", 1), r.mototrbo("ipsc", 2)}
			var playing sync.WaitGroup
			for i, m := range repeaters {
				packets := m.call(dmr.Call{Source: 3100001, Destination: 9}, 2, said)
				for n := 9 + i; n < len(packets)-1; n += 4 {
					packets[n][32] |= 0x01 // the first frame is bad
					packets[n][34] ^= 0xFF
				}
				playing.Go(func() { m.play(packets) })
			}
			playing.Wait()
			wantFrames(t, said, radioVoice(homebrew.awaitEnds(1)))
			if call := r.onlyRecord("north"); len(call.Receivers) != 2 {
				t.Errorf("star %v: the receivers are %+v", isStar, call.Receivers)
			}
		})
	}
}

func TestWhatKeepsAMOTOTRBORepeaterOutIsShown(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, ipscSite(9, 2, ", allow: 127.0.0.1", ""))
		far, plus := openMototrbo(t, "127.0.0.9:0", 5), openMototrbo(t, loopback(0), 6)
		far.send(r.address("ipsc"), far.message(0x90, ipscModeAndFlags+ipscVersions))
		plus.send(r.address("ipsc"), plus.message(0x90, ipscModeAndFlags+"\x08\x04\x08\x00"))
		if p := r.replay(distinctAMBE(0, 3).file(t), "trbo", "--password", "beef"); p.wait() == 0 || !strings.Contains(p.stderr.String(), "password") {
			t.Errorf("replay with a wrong key says %q", p.stderr.String())
		}
		m := r.mototrbo("ipsc", 7)
		m.send(r.address("ipsc"), m.message(0x96, "\x69\x00\x00\x80\x5C"+ipscVersions))
		m.ask(r.address("ipsc"), m.message(0x62, "\x01\x02"), "\x97")
		shown := roipd(t, "refusals", "-c", r.path) + roipd(t, "peers", "-c", r.path)
		for _, want := range []string{"not_allowed", "capacity_plus", "wrong_password", "slot 2 is not linked; slot 1: repeating; slot 2: idle"} {
			if !strings.Contains(shown, want) {
				t.Errorf("no %q in\n%s", want, shown)
			}
		}
		for _, reason := range []string{"not_allowed", "unsupported", "unauthenticated"} {
			r.awaitMetric(1, "roipd_packets_dropped_total", "reason="+reason)
		}
		r.awaitLog("Capacity Plus")
		roipd(t, "kick", "-c", r.path, "trbo", "7")
		eventually(t, "a goodbye", func() bool { return len(opening(m.datagrams(), "\x9A")) == 1 })
	})
}

// ipscRacks are peers 11 and 12 of one system. North transmits there, and south has a Homebrew repeater.
const ipscRacks = `version: 1
cluster_key: sixteen-characters-or-more
racks:
  - name: north
    http: $http
    cluster: $cluster
    modules: [{name: north-mesh, type: ipsc-peer, listen: $ipsc, send: "127.0.0.1:$master", id: 11, password: "` + ipscKey + `", hold_down: 0s}]
  - name: south
    address: 127.0.0.2
    http: $http
    cluster: $cluster
    modules:
      - {name: south-mesh, type: ipsc-peer, listen: $ipsc, send: "127.0.0.1:$master", id: 12, password: "` + ipscKey + `"}
      - {name: hill, type: dmr-master, listen: $dmr, password: pw}
talkgroups:
  - id: 9
    racks: [north, south]
    loop_guard: 0s
    radio: [{modules: [north-mesh, south-mesh], slot: 2, catch_up: false}, {modules: [hill], catch_up: false}]
`

type ipscPair struct {
	*testSite
	north, south *testRack
	master       *mototrbo
	homebrew     *testRepeater
}

func startIPSCPair(t *testing.T) *ipscPair {
	t.Helper()
	p := &ipscPair{testSite: newSite(t, ipscRacks)}
	p.master = openMototrbo(t, p.address("master"), 1)
	racks := p.runCluster("north", "south")
	p.north, p.south, p.homebrew = racks[0], racks[1], logInRepeater(t, p.on("south", "dmr"), 1, "pw")
	eventually(t, "the racks to be each other's peers", func() bool {
		return len(slices.DeleteFunc(printed[[]api.Peer](p.testSite, "south", "peers"), func(peer api.Peer) bool { return !peer.Partner })) == 2
	})
	p.awaitServing("south", "north-mesh")
	return p
}

// say plays a call into the Homebrew master, as another repeater.
func (p *ipscPair) say(said recording) *process {
	return startRoipd(p.tb, "replay", said.file(p.tb), "--to", p.on("south", "dmr"), "--password", "pw", "--tg", "9", "--source", "3100002")
}

func bothWays(t *testing.T, test func(t *testing.T)) {
	t.Parallel()
	for name, run := range map[string]func(*testing.T, func(*testing.T)){"in memory": inMemory, "as processes": inRealTime} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			run(t, test)
		})
	}
}

func TestOfTwoRacksInAMeshOneTransmitsAndTheOtherHearsNoTalker(t *testing.T) {
	bothWays(t, func(t *testing.T) {
		p, said := startIPSCPair(t), distinctAMBE(0, 54)
		p.say(said).succeed()
		wantFrames(t, said, ipscVoice(p.master.awaitLast(11, 1)))
		time.Sleep(2 * time.Second)
		wantFrames(t, said, radioVoice(p.homebrew.datagrams()))
		p.awaitRecords("south", 1)
		p.north.signal(os.Kill)
		p.awaitServing("south", "south-mesh")
		time.Sleep(time.Second)
		if got := p.master.heard(12); len(got) > 0 {
			t.Errorf("the spare sent %d packets", len(got))
		}
	})
}

func TestACallFromAMeshOutlivesEitherRackThatHearsIt(t *testing.T) {
	bothWays(t, func(t *testing.T) {
		p, said := startIPSCPair(t), distinctAMBE(0, 180)
		defer time.AfterFunc(time.Second, func() { p.north.signal(os.Kill) }).Stop()
		p.master.play(p.master.call(dmr.Call{Source: 3100001, Destination: 9}, 2, said))
		wantFrames(t, said, radioVoice(p.homebrew.awaitEnds(1)))
		if got := p.master.heard(0); len(got) > 0 {
			t.Errorf("%d packets were sent back into the mesh", len(got))
		}
	})
}

func TestACallToAMeshOutlivesTheRackThatSendsIt(t *testing.T) {
	bothWays(t, func(t *testing.T) {
		p, said := startIPSCPair(t), distinctAMBE(0, 180)
		talker := p.say(said)
		eventually(t, "a second of the call", func() bool { return len(p.master.heard(11)) > 18 })
		p.north.signal(os.Kill)
		talker.succeed()
		rest, start := p.master.awaitLast(12, 1), p.master.heard(11)
		heard := recording{codec.AMBE, slices.Concat(ipscVoice(start).data, ipscVoice(rest).data)}.withoutFiller()
		for n := range said.frames() {
			if !bytes.Contains(heard.data, said.part(n, n+1).data) {
				t.Errorf("frame %d was lost", n)
			}
		}
		// A repeater keeps the slot for the first node until that has been silent for half a second.
		pause, twice := rest[0].at.Sub(start[len(start)-1].at), heard.frames()-said.frames()
		if t.Logf("a pause of %v, and %d frames twice", pause, twice); pause < 400*time.Millisecond || twice > 4*dmr.BurstFrames {
			t.Error("the second rack came too soon, or said too much again")
		}
		wantFrames(t, said, radioVoice(p.homebrew.awaitEnds(1)))
		p.awaitRecords("south", 1)
	})
}

func TestAReceiveOnlyRepeaterOfAMeshIsSentNothing(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, ipscSite(9, 2, "", ", vote: true, receive_only_peers: [2]"))
		transmitter, receiver := r.mototrbo("ipsc", 1), r.mototrbo("ipsc", 2)
		r.replay(distinctAMBE(0, 18).file(t), "hill").succeed()
		transmitter.awaitLast(999001, 1)
		if got := receiver.heard(0); len(got) > 0 {
			t.Errorf("it was sent %d packets", len(got))
		}
	})
}

func TestPrivateCallsAndSayAgainReachAMesh(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, ipscSite(9, 2, ", say_again: 4000", ""))
		m, homebrew := r.mototrbo("ipsc", 1), logInRepeater(t, r.address("dmr"), 1, "pw")
		said, answer := distinctAMBE(0, 18), distinctAMBE(1, 18)
		m.play(m.call(dmr.Call{Source: 1001, Destination: 9}, 2, said))
		time.Sleep(4 * time.Second)
		m.play(m.call(dmr.Call{Private: true, Source: 1001, Destination: 4000}, 2, answer))
		again := m.awaitLast(999001, 1)
		wantFrames(t, said, ipscVoice(again))

		time.Sleep(4 * time.Second)
		homebrew.say(1002, 91)
		before, sent := len(homebrew.datagrams()), len(m.awaitLast(999001, 2))
		m.play(m.call(dmr.Call{Private: true, Source: 1001, Destination: 1002}, 2, answer))
		private := opening(homebrew.awaitEnds(2)[before:], "DMRD")
		wantFrames(t, answer, radioVoice(private))
		for _, d := range private {
			back := slices.Clone(d.data)
			copy(back[5:], d.data[8:11])
			copy(back[8:], d.data[5:8])
			back[16]++ // another stream
			homebrew.send(homebrew.master, back)
			time.Sleep(dmr.BurstInterval)
		}
		heard := m.awaitLast(999001, 3)[sent:]
		wantFrames(t, answer, ipscVoice(heard))
		if want := "\x81\x00\x0F\x3E\x59"; !bytes.HasPrefix(heard[0].data, []byte(want)) || dmr.ReadID(heard[0].data[9:]) != 1001 {
			t.Errorf("the answer starts with %x", heard[0].data)
		}
	})
}

func TestATextCrossesOnceWhenTwoRacksAreInAMesh(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		p := startIPSCPair(t)
		homebrew := dataRepeater{p.homebrew.socket, 1, p.homebrew.master}
		wantTexts := func(step string, inMesh, onHomebrew, stored int) {
			t.Helper()
			time.Sleep(10 * time.Second)
			if mesh, other := p.master.messages(), homebrew.messages(); len(mesh) != inMesh || len(other) != onHomebrew {
				t.Fatalf("after %s the mesh has got %s, and Homebrew %s", step, asText(mesh), asText(other))
			}
			p.awaitStored("south", stored)
		}
		p.master.play(motorolaText(t, toGroup(7, 9), -1, "one").ipsc(2))
		wantTexts("a group text from the mesh", 0, 1, 1)
		homebrew.say(1, motorolaText(t, toGroup(8, 9), -1, "two"))
		wantTexts("a group text to the mesh", 1, 1, 2)
		p.master.play(motorolaText(t, toRadio(7, 8), -1, "three").ipsc(2))
		wantTexts("a private text from the mesh", 1, 2, 3)
		homebrew.say(1, motorolaText(t, toRadio(8, 7), -1, "four"))
		wantTexts("a private text to the mesh", 2, 2, 4)
		p.master.play(motorolaText(t, toRadio(6, 7), -1, "five").ipsc(2))
		wantTexts("a private text within the mesh", 2, 2, 5)
	})
}

func TestAPrivateCallCrossesOnceWhenTwoRacksAreInAMesh(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		p, said := startIPSCPair(t), distinctAMBE(0, 36)
		p.homebrew.say(8, 9)
		before := len(p.master.awaitLast(11, 1))
		for _, call := range []dmr.Call{toRadio(7, 8), toRadio(6, 7)} {
			p.master.play(p.master.call(call, 2, said))
			time.Sleep(5 * time.Second)
		}
		wantFrames(t, said, radioVoice(p.homebrew.awaitEnds(1)))
		if got := len(p.master.heard(0)) - before; got > 0 {
			t.Errorf("%d packets were sent back into the mesh", got)
		}
		dataRepeater{p.homebrew.socket, 1, p.homebrew.master}.talk(t, toRadio(8, 7), 1, said)
		time.Sleep(5 * time.Second)
		wantFrames(t, said, ipscVoice(p.master.heard(0)[before:]))
		p.awaitRecords("south", 4)
	})
}
