package main

import (
	"bytes"
	"encoding/binary"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
)

// ipPacket wraps a datagram in IP and UDP, behind any link layers.
func ipPacket(tb testing.TB, d datagram, link ...gopacket.SerializableLayer) []byte {
	tb.Helper()
	from, to := net.IP(d.from.Addr().AsSlice()), net.IP(d.to.Addr().AsSlice())
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: from, DstIP: to}
	if d.from.Addr().Is6() {
		ip = &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: layers.IPProtocolUDP, SrcIP: from, DstIP: to}
	}
	udp := &layers.UDP{SrcPort: layers.UDPPort(d.from.Port()), DstPort: layers.UDPPort(d.to.Port())}
	check(tb, udp.SetNetworkLayerForChecksum(ip))
	buffer := gopacket.NewSerializeBuffer()
	check(tb, gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
		append(link, ip, udp, gopacket.Payload(d.data))...))
	return buffer.Bytes()
}

// captureFile saves datagrams as a pcap of raw IP.
func captureFile(tb testing.TB, all []datagram) string {
	tb.Helper()
	var file bytes.Buffer
	writer := pcapgo.NewWriter(&file)
	check(tb, writer.WriteFileHeader(65535, layers.LinkTypeRaw))
	for _, d := range all {
		packet := ipPacket(tb, d)
		check(tb, writer.WritePacket(gopacket.CaptureInfo{Timestamp: d.at, CaptureLength: len(packet), Length: len(packet)}, packet))
	}
	return writeFile(tb, "heard.pcap", file.Bytes())
}

// callIdentity is who called whom, as "roipd decode" prints it.
type callIdentity struct {
	Protocol            string
	Source, Destination uint32
	Slot                int
	Alias               string
	Private, Emergency  bool
}

type decodedCall struct {
	callIdentity
	Frames, Concealed int
	WAV, From, To     string
	Ended             string
}

func decodeCalls(tb testing.TB, path string, flags ...string) []decodedCall {
	tb.Helper()
	return jsonLines[decodedCall](tb, roipd(tb, append([]string{"decode", path, "--json"}, flags...)...))
}

// withoutHostStalls takes out of the gaps between arrivals the time for which the host was stalled, which could pass
// for a call's end. A stall of roipd alone stays in.
func withoutHostStalls(all []datagram) []datagram {
	even := slices.Clone(all)
	for i := 1; i < len(all); i++ {
		even[i].at = even[i-1].at.Add(ownTime(all[i-1].at, all[i].at))
	}
	return even
}

// longestSilence is the time after which a rack that sends nothing is taken for dead. Nothing in a call waits as long:
// a missing frame is concealed after 70 ms.
const longestSilence = 200 * time.Millisecond

// wantNoSilence wants the voice of one call to come without a break, but for the link's beat and the host's stalls.
func wantNoSilence(tb testing.TB, all []datagram, protocol string) {
	tb.Helper()
	const longestBeat, fneBeat = 60 * time.Millisecond, 180 * time.Millisecond
	beat, isVoice := longestBeat, func(data []byte) bool { return radioFrames(data).format != 0 }
	switch protocol {
	case "rtp":
		isVoice = func(data []byte) bool { return !isRTCP(data) }
	case "fne":
		beat, isVoice = fneBeat, func([]byte) bool { return true }
	}
	voice := slices.DeleteFunc(slices.Clone(all), func(d datagram) bool { return !isVoice(d.data) })
	if len(voice) < 2 {
		tb.Errorf("%d datagrams of voice", len(voice))
	}
	for i := 1; i < len(voice); i++ {
		if gap := ownTime(voice[i-1].at, voice[i].at); gap > beat+longestSilence {
			tb.Errorf("the call is silent for %v after datagram %d, while the host was running", gap, i)
		}
	}
}

// wantOneCall wants the datagrams to be one call, with no break in it.
func wantOneCall(tb testing.TB, all []datagram, want callIdentity) {
	tb.Helper()
	wantNoSilence(tb, all, want.Protocol)
	if calls := decodeCalls(tb, captureFile(tb, withoutHostStalls(all))); len(calls) != 1 || calls[0].callIdentity != want {
		tb.Errorf("heard %+v, want %+v", calls, want)
	}
}

// taggedSource reads the radio ID from a packet's header extension.
func taggedSource(p rtpPacket) uint32 { return binary.BigEndian.Uint32(p.GetExtension(10)[4:]) }
