package main

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
)

// oneGroupSite is a rack with one talk group. Its HTTP port is named after it.
func oneGroupSite(name, modules, group string) string {
	return fmt.Sprintf("version: 1\nracks: [{name: %s, http: $%[1]s, modules: [%s]}]\ntalkgroups: [{id: 91, %s}]\n", name, modules, group)
}

// startPair runs the racks east and west, which are separate sites with the same names for ports.
func startPair(tb testing.TB, east, west string) (*testRack, *testRack) {
	tb.Helper()
	site := newSite(tb, east)
	return site.run(rackLaunch{http: "127.0.0.1:$east"}), site.sibling(west).run(rackLaunch{http: "127.0.0.1:$west"})
}

func TestARadiosOwnFramesCrossAnIPHop(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		format codec.Format
		frames int
		module string
		want   callIdentity
	}{
		{codec.AMBE, 1, "dmr-host", callIdentity{Protocol: "dmr", Slot: 1}}, {codec.AMBE, 3, "dmr-host", callIdentity{Protocol: "dmr", Slot: 1}},
		{codec.IMBE, 1, "p25-host", callIdentity{Protocol: "p25"}}, {codec.IMBE, 3, "p25-host", callIdentity{Protocol: "p25"}},
	} {
		t.Run(fmt.Sprint(c.format, c.frames), func(t *testing.T) {
			t.Parallel()
			inMemory(t, func(t *testing.T) {
				said := speech(t, 54).as(t, c.format)
				hop := fmt.Sprintf("codec: %s, packet: %dms, timeout: 10s, catch_up: false", c.format, 20*c.frames)
				east, west := startPair(t,
					oneGroupSite("east", "{name: m, type: "+c.module+", listen: $in, send: $unused}", "radio: {modules: m}, rtp: {send: [$hop, $wire], "+hop+"}"),
					oneGroupSite("west", "{name: m, type: "+c.module+", listen: $out, send: $air}", "radio: {modules: m, catch_up: false}, rtp: {listen: $hop, "+hop+"}"))
				air, wire := west.farEnd("air"), east.farEnd("wire")
				east.replay(said.file(t), "m", "--source", "7", "--emergency").succeed()
				heard := air.awaitEnds(1)
				wantFrames(t, said, radioVoice(heard))
				c.want.Source, c.want.Destination, c.want.Emergency = 7, 91, true
				wantOneCall(t, heard, c.want)
				if p := wire.awaitVoice(said); len(p[0].Payload) != c.frames*c.format.FrameSize() || p[1].Timestamp-p[0].Timestamp != uint32(160*c.frames) {
					t.Errorf("packets of %d bytes, %d ticks apart", len(p[0].Payload), p[1].Timestamp-p[0].Timestamp)
				}
			})
		})
	}
}

func TestOpusCrossesAnIPHopUnchanged(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		east, west := startPair(t,
			oneGroupSite("east", "", "rtp: [{listen: $in, codec: l16, timeout: 10s}, {send: [$hop, $wire], codec: opus, catch_up: false}]"),
			oneGroupSite("west", "", "rtp: [{listen: $hop, codec: opus, timeout: 10s}, {send: $onward, codec: opus, catch_up: false}, {send: $ear, codec: l16, catch_up: false}]"))
		said, wire, onward, ear := speech(t, 75), east.farEnd("wire"), west.farEnd("onward"), west.farEnd("ear")
		east.sayRTP("in", said)
		west.awaitMetric(1, "roipd_calls_ended_total")
		count := int(west.metric("roipd_frames_in_total"))
		if !bytes.Equal(payloads(wire.packets(count)), payloads(onward.packets(count))) {
			t.Error("the packets changed on the way")
		}
		wantSpeech(t, said, recording{codec.L16, payloads(ear.packets(count))})
	})
}

func TestOutgoingLinksComeBackByThemselves(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		format       codec.Format
		server, peer string
	}{
		{codec.AMBE, "type: dmr-master, password: pw", "type: dmr-peer, id: 5, password: pw, options: TS1=91"},
		{codec.IMBE, "type: p25-reflector", "type: p25-peer"},
	} {
		t.Run(c.format.String(), func(t *testing.T) {
			t.Parallel()
			members := "radio: {modules: m, catch_up: false}, rtp: {listen: $%s_in, send: $%[1]s_ear, timeout: 10s, catch_up: false, codec: " + c.format.String() + "}"
			site := newSite(t, oneGroupSite("west", `{name: m, send: "localhost:$server", `+c.peer+"}", fmt.Sprintf(members, "west")))
			server := site.sibling(oneGroupSite("east", "{name: m, listen: $server, "+c.server+"}", fmt.Sprintf(members, "east")))
			west := site.run(rackLaunch{http: "127.0.0.1:$west"})
			west.wantMetric(0, "roipd_module_up", "module=m")
			east := server.run(rackLaunch{http: "127.0.0.1:$east"})
			east.awaitMetric(1, "roipd_module_peers", "module=m")
			east.stop()
			east = server.run(rackLaunch{http: "127.0.0.1:$east"})
			east.awaitMetric(1, "roipd_module_peers", "module=m")
			west.awaitMetric(1, "roipd_module_up", "module=m")
			said, ear := speech(t, 36).as(t, c.format), site.farEnd("west_ear")
			site.sayRTP("east_in", said)
			ear.awaitVoice(said)
		})
	}
}

// reflectRTP returns what it gets under an SSRC of its own, and with no IDs.
func reflectRTP(s *socket, d datagram) {
	var p rtpPacket
	if !isRTCP(d.data) && p.Unmarshal(d.data) == nil {
		p.SSRC, p.Extension, p.Extensions = 77, false, nil
		if data, err := p.Marshal(); err == nil {
			s.send(d.from.String(), data)
		}
	}
}

// wantLoopStopped makes a call that a loop brings back, and then a reply, which must be heard whole.
func wantLoopStopped(t *testing.T, r, other *testRack) {
	t.Helper()
	said, reply, ear := speech(t, 125).as(t, codec.PCMU), readVoice(t, fieldWAV).part(0, 50).as(t, codec.PCMU), r.farEnd("ear")
	r.sayRTP("in", said)
	r.sayRTP("in", reply)
	eventually(t, "either rack to say why", func() bool { return strings.Contains(r.stderr.String()+other.stderr.String(), "loop stopped") })
	// On a busy machine a stall can disguise a lap, which then gets through.
	for calls := 0.0; calls != r.metric("roipd_calls_total"); time.Sleep(time.Second) {
		if calls = r.metric("roipd_calls_total"); calls > 10 {
			t.Fatal("the loop goes on")
		}
	}
	if heard := payloads(ear.packets(175)); !bytes.HasPrefix(heard, said.data) || !bytes.Contains(heard, reply.data) {
		t.Errorf("the call and the reply are not whole in the %d frames heard", len(heard)/codec.FrameSamples)
	}
	if r.metric("roipd_loops_total")+other.metric("roipd_loops_total") == 0 {
		t.Error("the loop was not counted")
	}
}

const loopEnds = "{listen: $in, timeout: 10s, priority: 1}, {send: $ear, catch_up: false}"

func TestAPeerThatReflectsIsStopped(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		site := newSite(t, oneGroupSite("east", "", "rtp: ["+loopEnds+", {listen: $back, send: $mirror, timeout: 10s}]"))
		(*network)(nil).openSocket(t, site.address("mirror"), reflectRTP)
		r := site.run(rackLaunch{http: "127.0.0.1:$east"})
		wantLoopStopped(t, r, r)
	})
}

func TestARingOfTwoRacksDiesOut(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		speech(t, 1).as(t, codec.AMBE)
		ring := func(here, there string) string {
			return fmt.Sprintf(`{name: dmr, type: openbridge, listen: $%[1]s_dmr, send: $%[2]s_dmr, id: 1, password: pw},
  {name: fm, type: usrp, listen: $%[1]s_fm, send: $%[2]s_fm}`, here, there)
		}
		const legs = "radio: [{modules: dmr}, {modules: fm}]"
		east, west := startPair(t, oneGroupSite("east", ring("east", "west"), legs+", rtp: ["+loopEnds+"]"), oneGroupSite("west", ring("west", "east"), legs))
		wantLoopStopped(t, east, west)
	})
}
