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

// withoutStalls shortens the gaps that a busy machine leaves between arrivals, which would pass for a call's end.
func withoutStalls(all []datagram) []datagram {
	even := slices.Clone(all)
	for i := 1; i < len(all); i++ {
		even[i].at = even[i-1].at.Add(min(all[i].at.Sub(all[i-1].at), 200*time.Millisecond))
	}
	return even
}

// wantOneCall wants the datagrams to be one call.
func wantOneCall(tb testing.TB, all []datagram, want callIdentity) {
	tb.Helper()
	if calls := decodeCalls(tb, captureFile(tb, withoutStalls(all))); len(calls) != 1 || calls[0].callIdentity != want {
		tb.Errorf("heard %+v, want %+v", calls, want)
	}
}

// taggedSource reads the radio ID from a packet's header extension.
func taggedSource(p rtpPacket) uint32 { return binary.BigEndian.Uint32(p.GetExtension(10)[4:]) }
