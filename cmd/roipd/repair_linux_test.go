package main

import (
	"bytes"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"

	"github.com/roipd/roipd/codec"
)

func nackOf(t *testing.T, packets []rtpPacket) []byte {
	t.Helper()
	var numbers []uint16
	for _, p := range packets {
		numbers = append(numbers, p.SequenceNumber)
	}
	nack, err := (&rtcp.TransportLayerNack{MediaSSRC: packets[0].SSRC, Nacks: rtcp.NackPairsFromSequenceNumbers(numbers)}).Marshal()
	check(t, err)
	return nack
}

func TestRepairOfMulticastIsUnicast(t *testing.T) {
	t.Parallel()
	r := startRack(t, `version: 1
racks: [{name: a, http: $http}]
talkgroups:
  - id: 91
    rtp:
      - {listen: $in, timeout: 10s}
      - {send: "239.255.77.4:$group", ttl: 1, repair: $repair, catch_up: false}
`)
	device, err := net.InterfaceByName("lo")
	check(t, err)
	group := r.expand("239.255.77.4:$group")
	conn, err := net.ListenMulticastUDP("udp4", device, net.UDPAddrFromAddrPort(netip.MustParseAddrPort(group)))
	check(t, err)
	said, member, talker := speech(t, 60).as(t, codec.PCMU), adoptSocket(t, conn, nil), openSocket(t, loopback(0))
	packets := stockRTP(said)
	talker.stream(r.address("in"), packets[:30])
	member.packets(30)

	// This listener joins the group late, so it has to ask for the start of the call.
	out := writeFile(t, "heard.wav", nil)
	ear := startRoipd(t, "listen", "-c", r.path, "--out", out, "--exact", "--calls", "1")
	ear.awaitLog("listening")
	talker.stream(r.address("in"), packets[30:])
	if ear.succeed(); !bytes.Equal(readVoice(t, out).data, said.as(t, codec.L16).data) {
		t.Error("the late listener did not hear the whole call")
	}
	r.awaitMetric(30, "roipd_repair_frames_total", "result=served")
	if heard := member.awaitVoice(said); len(heard) != said.frames() {
		t.Errorf("the group got %d packets for %d frames", len(heard), said.frames())
	}
}

// Linux has all of 127/8, so a second address on loopback can stand for another host.
func TestRepairRefusesStrangersAndFloods(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, `version: 1
racks: [{name: a, http: $http}]
talkgroups:
  - id: 91
    history: 20s
    rtp:
      - {listen: $in, timeout: 10s}
      - {send: $ear, allow: 127.0.0.1, repair: $repair, catch_up: false}
`)
		said, ear := speech(t, 50).as(t, codec.PCMU), r.farEnd("ear")
		stranger, member := openSocket(t, "127.0.0.2:0"), openSocket(t, loopback(0))
		r.sayRTP("in", said)
		packets := ear.awaitVoice(said)
		nack := nackOf(t, packets)
		stranger.send(r.address("repair"), nack)
		r.awaitMetric(1, "roipd_packets_dropped_total", "reason=not_allowed")

		never := slices.Clone(packets[:3])
		for i := range never {
			never[i].SequenceNumber += 1000
		}
		member.send(r.address("repair"), nackOf(t, never))
		r.awaitMetric(3, "roipd_repair_frames_total", "result=not_held")
		r.wantMetric(0, "roipd_repair_frames_total", "result=served")

		const requests = 100
		start := time.Now()
		for range requests {
			member.send(r.address("repair"), nack)
		}
		r.awaitMetric(3+requests*50, "roipd_repair_frames_total")
		served, most := r.metric("roipd_repair_frames_total", "result=served"), 512+150*time.Since(start).Seconds()
		if t.Logf("%v packets served of %d asked for", served, requests*50); served < 50 || served > most || len(stranger.datagrams()) > 0 {
			t.Errorf("want at most %.0f, and none for the stranger, who got %d", most, len(stranger.datagrams()))
		}
		r.wantMetric(requests*50-served, "roipd_repair_frames_total", "result=rate_limited")
	})
}
