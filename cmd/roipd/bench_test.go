package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
)

// Each round of these benchmarks is one call in real time, so they report their own figures and no ns/op.

const benchFrames = 540

// sendTimed sends a datagram on every beat, and returns the time just before each was sent.
func (s *socket) sendTimed(to string, datagrams [][]byte, beat time.Duration, sent []time.Time) []time.Time {
	start := time.Now()
	for i, data := range datagrams {
		time.Sleep(time.Until(start.Add(time.Duration(i) * beat)))
		sent = append(sent, time.Now())
		s.send(to, data)
	}
	return sent
}

func reportDelays(b *testing.B, delays []time.Duration) {
	slices.Sort(delays)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(delays[len(delays)/2].Seconds()*1000, "ms-median")
	b.ReportMetric(delays[len(delays)*99/100].Seconds()*1000, "ms-p99")
}

func BenchmarkFirstRTPPacketOfABurst(b *testing.B) {
	call := asRepeater(1, dmrPackets(b, speech(b, benchFrames).as(b, codec.AMBE), 7, 3100), 0)
	var delays []time.Duration
	for b.Loop() {
		r := startRack(b, `version: 1
racks: [{name: a, http: $http, modules: [{name: hill, type: dmr-master, listen: $dmr, password: pw}]}]
talkgroups: [{id: 3100, radio: [{modules: hill}], rtp: [{send: $ear}]}]
`)
		ear := r.farEnd("ear")
		sent := r.repeater("dmr", 1).sendTimed(r.address("dmr"), call, 3*codec.FrameDuration, nil)
		packets := ear.packets(benchFrames)
		for burst := range benchFrames / 3 {
			delays = append(delays, packets[3*burst].at.Sub(sent[1+burst])) // the header goes first
		}
		r.stop()
	}
	reportDelays(b, delays)
}

// usrpPackets is a call, and last its unkey.
func usrpPackets(voice recording) (packets [][]byte) {
	header := func(keyed byte) []byte {
		return append(binary.BigEndian.AppendUint32([]byte("USRP"), uint32(len(packets))), []byte{7: keyed, 23: 0}...)
	}
	for frame := range slices.Chunk(voice.littleEndian(), codec.L16.FrameSize()) {
		packets = append(packets, append(header(1), frame...))
	}
	return append(packets, header(0))
}

// loudAtBothEnds cuts speech so that its first and last frames cannot go missing unnoticed.
func loudAtBothEnds(b *testing.B) recording {
	said := speech(b, benchFrames)
	var loud []int
	for n, frame := range slices.Collect(slices.Chunk(said.samples(b), codec.FrameSamples)) {
		if dot(frame, frame) > 2000*2000*codec.FrameSamples {
			loud = append(loud, n)
		}
	}
	return said.part(loud[0], loud[len(loud)-1]+1)
}

func BenchmarkMouthToEar(b *testing.B) {
	for _, link := range []struct{ name, east, west string }{
		{"DMR", "type: dmr-peer, id: 1, password: pw", "type: dmr-master, password: pw"},
		{"P25", "type: p25-peer", "type: p25-reflector"},
	} {
		b.Run(link.name, func(b *testing.B) {
			const legs = "radio: [{modules: link}, {modules: fm}]"
			site := newSite(b, oneGroupSite("west", "{name: link, listen: $link, "+link.west+"}, {name: fm, type: usrp, listen: $out, send: $ear}", legs))
			site.run(rackLaunch{http: "127.0.0.1:$west"})
			site.sibling(oneGroupSite("east", "{name: link, send: $link, "+link.east+"}, {name: fm, type: usrp, listen: $in}", legs)).
				run(rackLaunch{http: "127.0.0.1:$east"}).awaitMetric(1, "roipd_module_up", "module=link")
			said, mouth := loudAtBothEnds(b), openSocket(b, loopback(0))
			var delays []time.Duration
			var worstEnd float64
			for b.Loop() {
				ear := site.farEnd("ear")
				sent := mouth.sendTimed(site.address("in"), usrpPackets(said), codec.FrameDuration, nil)
				heard := slices.DeleteFunc(ear.awaitEnds(1), func(d datagram) bool { return radioFrames(d.data).format == 0 })
				check(b, ear.conn.Close())
				in, out := said.samples(b), radioVoice(heard).samples(b)
				wantSpeech(b, said, radioVoice(heard))
				lag, _ := likeness(in, out)
				for n := range said.frames() {
					// A packet is sent when its last sample has been spoken, and its first is heard on arrival.
					delays = append(delays, heard[n].at.Sub(sent[n])+codec.FrameDuration+time.Duration(lag)*time.Second/codec.SampleRate)
				}
				for _, at := range []int{0, len(in) - codec.FrameSamples} {
					before, after := in[at:][:codec.FrameSamples], out[at+lag:][:codec.FrameSamples]
					worstEnd = min(worstEnd, 10*math.Log10(dot(after, after)/dot(before, before)))
				}
			}
			reportDelays(b, delays)
			if b.ReportMetric(worstEnd, "dB-at-ends"); worstEnd < -6 {
				b.Errorf("the first or last frame is %.1f dB down", worstEnd)
			}
		})
	}
}

// runInProcess runs a rack where its allocations can be counted exactly.
func runInProcess(b *testing.B, config string) *testRack {
	site, log, done := newSite(b, config), &output{}, make(chan int)
	ctx, stop := context.WithCancel(b.Context())
	go func() { done <- run(ctx, newApp(), []string{"roipd", "run", "-c", site.path}, log, log) }()
	b.Cleanup(func() { stop(); <-done })
	eventually(b, "the rack", func() bool { return strings.Contains(log.String(), "rack ready") })
	return &testRack{testSite: site, tb: b}
}

func allocationsOf(work func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return after.Mallocs - before.Mallocs
}

func BenchmarkAllocationsInASteadyCall(b *testing.B) {
	said := speech(b, benchFrames)
	for _, talker := range []struct {
		port   string
		frames int
		call   func() [][]byte
	}{
		{"master", 3, func() [][]byte { return asRepeater(1, dmrPackets(b, said.as(b, codec.AMBE), 7, 91), 0) }},
		{"p25host_in", 1, func() (call [][]byte) {
			host := openSocket(b, loopback(0))
			roipd(b, "replay", said.file(b), "--type", "p25-host", "--to", host.addr().String(), "--tg", "10402")
			for _, d := range host.awaitEnds(1) {
				call = append(call, d.data)
			}
			return call
		}},
		{"usrp_in", 1, func() [][]byte { return usrpPackets(said) }},
		{"rtp_in", 1, func() [][]byte { return stockRTP(said.as(b, codec.PCMU)) }},
	} {
		call, beat := talker.call(), time.Duration(talker.frames)*codec.FrameDuration
		b.Run(fmt.Sprint("from_", talker.port), func(b *testing.B) {
			config := strings.ReplaceAll(everyLinkSite, "catch_up: false", "catch_up: true") + "      - {listen: $thin, send: $far, codec: opus, repair: $repair}\n"
			r := runInProcess(b, config)
			mouth, sent := r.repeater("master", 1), make([]time.Time, 0, len(call))
			if talker.port != "master" {
				check(b, mouth.conn.Close()) // it stays logged in, but allocates nothing to keep what it hears
				mouth = openSocket(b, loopback(0))
			}
			check(b, r.gateway("reflector").conn.Close())
			to, settled := r.address(talker.port), len(call)/4
			steady := call[settled : len(call)-1]
			var idle, allocations, frames uint64
			for b.Loop() {
				idle += allocationsOf(func() { time.Sleep(time.Duration(len(steady)-1) * beat) })
				mouth.sendTimed(to, call[:settled], beat, sent)
				time.Sleep(beat)
				allocations += allocationsOf(func() { mouth.sendTimed(to, steady, beat, sent) })
				mouth.send(to, call[len(call)-1])
				frames += uint64(len(steady) * talker.frames)
			}
			b.ReportMetric(float64(idle), "allocations-when-idle")
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(allocations), "allocations")
			b.ReportMetric(float64(frames), "frames")
			r.url = "http://" + r.address("http")
			if out := r.metric("roipd_frames_out_total"); out < 7*float64(frames) {
				b.Errorf("%v frames went out, so not all seven listeners heard the call", out)
			}
		})
	}
}
