//go:build unix

package main

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/roipd/roipd/codec"
)

func (p *rackPair) kill() { p.north.signal(syscall.SIGKILL) }

func (p *rackPair) stall() {
	p.north.signal(syscall.SIGSTOP)
	time.Sleep(500 * time.Millisecond)
	p.north.signal(syscall.SIGCONT)
}

func (p *rackPair) terminate() { p.north.signal(syscall.SIGTERM) }

func (p *rackPair) drain() { roipd(p.tb, "drain", "-c", p.path, "north") }

func TestCallOutlivesItsHome(t *testing.T) {
	t.Parallel()
	// A standby waits for a silent home, and not for one that hands over.
	const takeover, handover = 2 * longestSilence, longestSilence - codec.FrameDuration
	for name, c := range map[string]struct {
		hearers []string
		event   func(*rackPair)
		pause   time.Duration
		run     func(*testing.T, func(*testing.T))
	}{
		"killed, talker on the other rack":  {southOnly, (*rackPair).kill, takeover, inMemory},
		"killed, talker heard by a standby": {bothRacks, (*rackPair).kill, takeover, inRealTime},
		"stalled, talker on the other rack": {southOnly, (*rackPair).stall, takeover, inRealTime},
		"stalled, talker heard by both":     {bothRacks, (*rackPair).stall, takeover, inRealTime},
		"stopped":                           {bothRacks, (*rackPair).terminate, handover, inMemory},
		"drained":                           {[]string{"north"}, (*rackPair).drain, handover, inMemory},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c.run(t, func(t *testing.T) {
				p := startRackPair(t, pairConfig)
				packets := p.radioCall(120, c.hearers, func() { c.event(p) })
				for i := 1; i < len(packets); i++ {
					if pause := ownTime(packets[i-1].at, packets[i].at); pause > c.pause {
						t.Errorf("a pause of %v while the host was running", pause)
					}
				}
				p.south.awaitMetric(1, "roipd_failovers_total")
				p.south.awaitMetric(1, "roipd_failover_duration_seconds_count", "kind=rack")
			})
		})
	}
}

// askAgain sends a stock NACK until the packet has come back.
func (p *rackPair) askAgain(rack string, missed rtpPacket) {
	p.tb.Helper()
	nack, err := (&rtcp.TransportLayerNack{MediaSSRC: missed.SSRC, Nacks: []rtcp.NackPair{{PacketID: missed.SequenceNumber}}}).Marshal()
	check(p.tb, err)
	asker := openSocket(p.tb, loopback(0))
	eventually(p.tb, "a repair", func() bool {
		asker.send(p.on(rack, "repair"), nack)
		return len(asker.datagrams()) > 0
	})
	var again rtp.Packet
	check(p.tb, again.Unmarshal(asker.datagrams()[0].data))
	if !bytes.Equal(again.Payload, append(binary.BigEndian.AppendUint16(nil, missed.SequenceNumber), missed.Payload...)) {
		p.tb.Error("the repair is not the packet that was asked for")
	}
}

func TestRepairWorksAtEitherRackAndAfterATakeover(t *testing.T) {
	t.Parallel()
	p := startRackPair(t, pairConfig)
	p.askAgain("south", p.radioCall(20, southOnly, func() {})[5])
	packets := p.radioCall(100, southOnly, p.kill)
	p.askAgain("south", packets[3]) // which north sent
	p.askAgain("south", packets[90])
	p.south.wantMetric(1, "roipd_talkgroups_without_standby")
	p.south.wantMetric(1, "roipd_alarms", "kind=rack_unreachable")

	p.north = p.runRack("north")
	p.north.awaitMetric(1, "roipd_talkgroup_home")
	if next := p.radioCall(20, southOnly, func() {})[0]; next.SSRC != packets[0].SSRC || next.SequenceNumber != packets[99].SequenceNumber+1 {
		t.Error("the rack that came back did not carry the stream on")
	}
}

// wantShared wants a call to have gone out on two USRP links, one after the other. The last frame that the first
// sent may be sent again if it died before saying so.
func wantShared(tb testing.TB, said recording, first, second *socket, doubled int) {
	tb.Helper()
	eventually(tb, "the rest of the call", func() bool {
		return bytes.Contains(radioVoice(second.datagrams()).data, said.part(said.frames()-1, said.frames()).data)
	})
	start, rest := radioVoice(first.datagrams()), radioVoice(second.awaitEnds(1))
	twice := 0
	for n := range said.frames() {
		frame := said.part(n, n+1).data
		if onFirst, onSecond := bytes.Contains(start.data, frame), bytes.Contains(rest.data, frame); onFirst && onSecond {
			twice++
		} else if !onFirst && !onSecond {
			tb.Fatalf("frame %d was lost", n)
		}
	}
	if twice > doubled {
		tb.Errorf("%d frames went out twice", twice)
	}
}

func TestTransmissionMovesToTheOtherRack(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		p := startRackPair(t, pairConfig)
		northNode, southNode, said := p.farEnd("northNode"), p.farEnd("southNode"), hiss(120)
		p.awaitServing("south", "north-base")
		p.talker.broadcast(stockRTP(said), []string{p.on("south", "rtp")}, 40, p.kill)
		wantShared(t, said, northNode, southNode, 1)
	})
}

const spareConfig = `version: 1
racks:
  - name: north
    http: $http
    modules:
      - {name: fire, type: usrp, listen: $fire, send: $fireNode, hold_down: 0s}
      - {name: bus, type: usrp, listen: $bus, send: $busNode}
      - {name: spare, type: usrp, listen: $spare, send: $spareNode}
talkgroups:
  - {id: 1, priority: 9, radio: [{modules: [fire, spare], catch_up: false}], rtp: [{listen: $rtp, codec: l16, timeout: 5s}]}
  - {id: 2, radio: [{modules: [bus, spare]}]}
`

func TestSpareGoesToTheHigherPriority(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		site := newSite(t, spareConfig)
		squatter := site.farEnd("bus")
		r := site.runRack("north")
		site.awaitServing("north", "fire", "spare")
		if text := roipd(t, "status", "-c", site.path); !strings.Contains(text, "ALARM  module bus is down") || !strings.Contains(text, "stop the program that has the port") {
			t.Errorf("status:\n%s", text)
		}

		fireNode, spareNode, said := site.farEnd("fireNode"), site.farEnd("spareNode"), hiss(150)
		openSocket(t, loopback(0)).broadcast(stockRTP(said), []string{site.address("rtp")}, 10, func() {
			if drain := startRoipd(t, "drain", "fire", "-c", site.path); drain.wait() != 0 || !strings.Contains(drain.stderr.String(), "talk group 2 has no usable module") {
				t.Errorf("drain said: %s", drain.stderr.String())
			}
		})
		site.awaitServing("north", "spare", "")
		r.wantMetric(1, "roipd_alarms", "kind=leg_without_module")
		r.wantMetric(1, "roipd_module_state", "module=fire", "state=draining")
		if fireNode.awaitEnds(1); radioVoice(fireNode.datagrams()).frames() < said.frames() { // unless the machine was too slow
			wantShared(t, said, fireNode, spareNode, 0)
		}

		r.stop()
		r = site.runRack("north")
		site.awaitServing("north", "spare", "")
		roipd(t, "undrain", "fire", "-c", site.path)
		site.awaitServing("north", "fire", "spare")
		check(t, squatter.port.Close())
		site.awaitServing("north", "fire", "bus")
		r.awaitMetric(1, "roipd_module_restarts_total", "module=bus")
	})
}

func TestRepeaterCarriesOnAtTheStandbyWithoutALogin(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		p := startRackPair(t, strings.NewReplacer(
			`type: usrp, listen: $usrp, send: "127.0.0.1:$northNode", hold_down: 0s, timeout: 5s`, "type: dmr-master, listen: $dmr, password: pw",
			`type: usrp, listen: $usrp, send: "127.0.0.1:$southNode", timeout: 5s`, "type: dmr-master, listen: $dmr, password: pw",
		).Replace(pairConfig))
		repeater := p.north.repeater("dmr", 310001)
		p.awaitServing("south", "north-base")
		stranger := openSocket(t, loopback(0))
		stranger.ask(p.on("south", "dmr"), homebrewMessage("RPTPING", 310001, nil), "MSTNAK")
		p.kill()
		repeater.ask(p.on("south", "dmr"), homebrewMessage("RPTPING", 310001, nil), "MSTPONG")
		p.awaitServing("south", "south-base")
		p.talker.stream(p.on("south", "rtp"), stockRTP(hiss(12)))
		if !slices.ContainsFunc(repeater.awaitEnds(1), func(d datagram) bool { return radioFrames(d.data).format != 0 }) {
			t.Error("the repeater got no voice")
		}
	})
}

func TestRacksOnOneAddressPassTheRTPPortOn(t *testing.T) {
	t.Parallel()
	site := newSite(t, `version: 1
cluster_key: sixteen-characters-or-more
racks: [{name: north, http: $http, cluster: $cluster}, {name: south, http: $http2, cluster: $cluster2}]
talkgroups: [{id: 1, rtp: [{listen: $rtp, codec: l16, timeout: 5s}, {send: $ear, codec: l16, catch_up: false}]}]
`)
	north, south, ear := site.runRack("north"), site.run(rackLaunch{name: "south", http: "127.0.0.1:$http2"}), site.farEnd("ear")
	awaitCluster(north, south)
	north.stop()
	south.await("south to have the port", func() bool { return !isFreeUDP(site.port("rtp")) })
	said := hiss(20)
	site.sayRTP("rtp", said)
	ear.wantUnbroken(0, said)
}

// twoMasters is one radio that two repeaters hear. With the second master's rack filled in, it is a config.
const twoMasters = `version: 1
cluster_key: sixteen-characters-or-more
racks:
  - name: north
    http: $http
    cluster: $cluster
    modules:
      - {name: first, type: dmr-master, listen: $first, password: pw}
%s      - {name: second, type: dmr-master, listen: "127.0.0.1:$second", password: pw}
talkgroups:
  - {id: 1, racks: [north], radio: [{modules: [first, second]}], rtp: [{send: "127.0.0.1:$ear", codec: ambe, catch_up: false}]}
`

const southRack = "  - name: south\n    address: 127.0.0.2\n    http: $http\n    cluster: $cluster\n    modules:\n"

// twoRepeaters has both repeaters hear one call until a fault takes the first away, and wants it whole.
func (r *testRack) twoRepeaters(ear *socket, call []datagram, fault func(first *socket)) []rtpPacket {
	r.tb.Helper()
	first, second, skip := r.repeater("first", 1), r.repeater("second", 2), len(ear.datagrams())
	packets, said := asRepeater(1, call, 0), radioVoice(call).withoutFiller()
	var repeaters sync.WaitGroup
	repeaters.Go(func() {
		first.sendTimed(r.address("first"), packets[:12], 3*codec.FrameDuration, nil)
		fault(first)
	})
	time.Sleep(rand.N(codec.FrameDuration))
	second.sendTimed(r.address("second"), asRepeater(2, call, 0), 3*codec.FrameDuration, nil)
	repeaters.Wait()
	var heard []rtpPacket
	eventually(r.tb, "the last frame", func() bool {
		heard = played(r.tb, ear.packets(skip + 1)[skip:])
		return bytes.Contains(payloads(heard), said.part(said.frames()-1, said.frames()).data)
	})
	wantFrames(r.tb, said, recording{codec.AMBE, payloads(heard)})
	return heard
}

func repeaterFaults(site *testSite) map[string]func(*socket) {
	master := site.address("first")
	return map[string]func(*socket){
		"vanishes": func(*socket) {},
		"logs-out": func(first *socket) { first.send(master, homebrewMessage("RPTCL", 1, nil)) },
	}
}

func TestDMRCallGoesOnFromTheStandby(t *testing.T) {
	t.Parallel()
	call := func(t *testing.T) []datagram { return dmrPackets(t, hiss(90).as(t, codec.AMBE), 1234, 1) }
	for _, name := range []string{"vanishes", "logs-out"} {
		t.Run("the repeater "+name, func(t *testing.T) {
			t.Parallel()
			inMemory(t, func(t *testing.T) {
				r := startRack(t, fmt.Sprintf(twoMasters, ""))
				r.twoRepeaters(r.farEnd("ear"), call(t), repeaterFaults(r.testSite)[name])
			})
		})
	}
	t.Run("the rack is killed", func(t *testing.T) {
		t.Parallel()
		inMemory(t, func(t *testing.T) {
			p := startRackPair(t, fmt.Sprintf(twoMasters, southRack))
			p.north.twoRepeaters(p.ear, call(t), func(*socket) { p.kill() })
		})
	})
}

func BenchmarkModuleFailover(b *testing.B) {
	site, call := newSite(b, fmt.Sprintf(twoMasters, "")), dmrPackets(b, hiss(72).as(b, codec.AMBE), 1234, 1)
	for name, fault := range repeaterFaults(site) {
		b.Run(name, func(b *testing.B) {
			site.tb = b
			var pauses []time.Duration
			for ear := site.farEnd("ear"); b.Loop(); {
				r := site.runRack("north")
				pauses = append(pauses, longestPause(r.twoRepeaters(ear, call, fault)))
				r.stop()
			}
			reportPauses(b, pauses)
		})
	}
}

// BenchmarkFailover reports the longest pause at the listener: -benchtime 50x makes 50 of each.
func BenchmarkFailover(b *testing.B) {
	restart := func(p *rackPair) {
		p.north.wait()
		p.north = p.runRack("north")
	}
	for _, c := range []struct {
		name         string
		hearers      []string
		event, after func(*rackPair)
	}{
		{"kill/other-rack", southOnly, (*rackPair).kill, restart},
		{"kill/standby", bothRacks, (*rackPair).kill, restart},
		{"stall", bothRacks, (*rackPair).stall, func(*rackPair) {}},
		{"sigterm", bothRacks, (*rackPair).terminate, restart},
		{"drain", southOnly, (*rackPair).drain, func(p *rackPair) { roipd(p.tb, "undrain", "-c", p.path, "north") }},
	} {
		b.Run(c.name, func(b *testing.B) {
			p := startRackPair(b, strings.NewReplacer(", catch_up: false", "", ", timeout: 5s", "").Replace(pairConfig))
			var pauses []time.Duration
			for b.Loop() {
				pauses = append(pauses, longestPause(p.radioCall(64, c.hearers, func() { c.event(p) })))
				c.after(p)
				awaitCluster(p.north, p.south)
			}
			reportPauses(b, pauses)
		})
	}
}

func reportPauses(b *testing.B, pauses []time.Duration) {
	slices.Sort(pauses)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(pauses[len(pauses)/2].Seconds()*1000, "median-ms")
	b.ReportMetric(pauses[len(pauses)-1].Seconds()*1000, "worst-ms")
}

func TestAMixOutlivesItsHome(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		p := startRackPair(t, strings.Replace(bareRacks, "{id: 1}", `{id: 1, racks: [north], floor: {talkers: 2}, loop_guard: 0s,
     rtp: [{listen: $rtp, codec: l16, timeout: 5s}, {send: "127.0.0.1:$ear", codec: l16, catch_up: false}]}`, 1))
		// The first talker counts in its low bits, and the second adds a constant above them.
		first, second := recording{format: codec.L16}, recording{codec.L16, bytes.Repeat([]byte{0x40, 0}, 150*codec.FrameSamples)}
		for n := range uint16(150) {
			first.data = append(first.data, bytes.Repeat(binary.BigEndian.AppendUint16(nil, 0x1000+n), codec.FrameSamples)...)
		}
		other, to := openSocket(t, loopback(0)), p.on("south", "rtp")
		var talkers sync.WaitGroup
		talkers.Go(func() { other.stream(to, stockRTP(second)) })
		p.talker.broadcast(stockRTP(first), []string{to}, 60, p.kill)
		talkers.Wait()
		var counts []uint16
		var sums int
		eventually(t, "the last frame", func() bool {
			counts, sums = nil, 0
			seen := map[uint16]bool{}
			for _, packet := range p.ear.packets(1) {
				if sample := binary.BigEndian.Uint16(packet.Payload); !seen[packet.SequenceNumber] && sample&0x1000 != 0 {
					seen[packet.SequenceNumber], counts, sums = true, append(counts, sample&0xFFF), sums+int(sample>>14)
				}
			}
			return slices.Contains(counts, 149)
		})
		// Each rack mixes by its own clock, so a busy machine can shift a few frames at the takeover.
		if distinct := len(slices.Compact(slices.Sorted(slices.Values(counts)))); distinct < 145 || len(counts) > 155 || sums < 100 {
			t.Errorf("%d frames of the first talker came, %d of them distinct, and %d mixed", len(counts), distinct, sums)
		}
		t.Logf("%d frames, %d of them sums", len(counts), sums)
	})
}

// loseTheOnlyReceiver kills the home while it alone hears the talker. It returns how many of the frames that were
// sent before that are missing, and how long it took until the call had ended.
func (p *rackPair) loseTheOnlyReceiver() (missing int, ended time.Duration) {
	said, skip, timeouts := hiss(30), len(p.ear.datagrams()), p.south.metric("roipd_calls_ended_total", "reason=timeout")
	p.talker.stream(p.on("north", "usrp"), usrpPackets(said)[:30])
	time.Sleep(rand.N(codec.FrameDuration))
	p.kill()
	killed := time.Now()
	p.south.awaitMetric(timeouts+1, "roipd_calls_ended_total", "reason=timeout")
	heard := payloads(played(p.tb, p.ear.packets(skip + 1)[skip:]))
	if !bytes.HasPrefix(said.data, heard) {
		p.tb.Error("what was heard is not the start of the call")
	}
	return said.frames() - len(heard)/codec.L16.FrameSize(), time.Since(killed)
}

func BenchmarkLossOfTheOnlyReceiver(b *testing.B) {
	p := startRackPair(b, strings.ReplaceAll(pairConfig, ", timeout: 5s", ""))
	var ends []time.Duration
	worst := 0
	for b.Loop() {
		missing, ended := p.loseTheOnlyReceiver()
		ends, worst = append(ends, ended), max(worst, missing)
		p.north.wait()
		p.north = p.runRack("north")
		awaitCluster(p.north, p.south)
	}
	reportPauses(b, ends)
	b.ReportMetric(float64(worst), "frames-missing")
}

func TestARedundantStreamOfARadioOutlivesItsHome(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		p := startRackPair(t, strings.Replace(fmt.Sprintf(twoMasters, southRack),
			`{send: "127.0.0.1:$ear", codec: ambe, catch_up: false}`, `{send: ["127.0.0.1:$ear", "127.0.0.1:$desk"], redundant: true}`, 1))
		desk := startRoipd(t, "listen", "--on", p.address("desk"), "--out", writeFile(t, "heard.wav", nil), "--calls", "1", "--json")
		desk.awaitLog("listening")
		call := asRepeater(2, dmrPackets(t, speech(t, 90).as(t, codec.AMBE), 1234, 1), 0)
		time.AfterFunc(time.Second, p.kill)
		p.north.repeater("second", 2).sendTimed(p.address("second"), call, 3*codec.FrameDuration, nil)
		lines := jsonLines[heard](t, desk.succeed())
		packets := played(t, p.ear.packets(1))
		if last := lines[len(lines)-1]; last.Received != len(packets) || last.Concealed > 0 || len(packets) < 90 {
			t.Errorf("of %d packets, the listener says %+v", len(packets), last)
		}
		if pause, repeats := longestPause(packets), len(p.ear.datagrams())-len(packets); pause > 2*codec.FrameDuration || repeats < 30 {
			t.Errorf("a pause of %v, and %d packets from both racks", pause, repeats)
		}
	})
}
