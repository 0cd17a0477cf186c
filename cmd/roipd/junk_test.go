package main

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/roipd/roipd/codec"
)

// junk is packets of every length class that open as each protocol's do.
func junk() (packets [][]byte) {
	random := rand.NewChaCha8([32]byte{})
	for _, start := range []string{"", "DMRD", "RPTK", "RPTC", "USRP", "\x62", "\xF0", "\x90\x56", "\x80\x63", "\x81\xC8"} {
		for _, size := range []int{0, 1, 8, 49, 51, 69, 3000, 9000} {
			packet := append([]byte(start), make([]byte, size)...)
			_, _ = random.Read(packet[len(start):]) // it cannot fail
			packets = append(packets, packet)
		}
	}
	return packets
}

func TestJunkOnEveryPortDisturbsNoCall(t *testing.T) {
	t.Parallel()
	r := startRack(t, strings.Replace(everyLinkSite, "talkgroups:\n", `      - {name: peer, type: dmr-peer, listen: $peer_in, send: $peer, id: 1, password: pw}
      - {name: gateway, type: p25-peer, listen: $gateway_in, send: $gateway}
      - {name: fne, type: fne-peer, listen: $fne_in, send: $fne, id: 1, password: pw}
talkgroups:
`, 1)+"      - {listen: $talk, codec: imbe, timeout: 10s}\n      - {listen: $other, send: $ear, codec: imbe, repair: $repair, catch_up: false}\n")
	modules := []string{"master", "reflector", "dmrhost_in", "bridge_in", "p25host_in", "usrp_in", "peer_in", "gateway_in", "fne_in"}
	packets := junk()
	said, ear, talker, stranger := speech(t, len(packets)).as(t, codec.IMBE), r.farEnd("ear"), openSocket(t, loopback(0)), openSocket(t, loopback(0))
	call := stockRTP(said)
	for i, packet := range packets {
		talker.stream(r.address("talk"), [][]byte{call[i], nil})
		for _, port := range append(modules, "rtp_in", "other", "repair") {
			stranger.send(r.address(port), packet)
		}
		stranger.send(loopback(r.port("other")+1), packet)
	}
	ear.awaitVoice(said)
	r.wantMetric(1, "roipd_calls_total")
	for _, port := range modules {
		r.awaitMetric(float64(len(packets)*3/4), "roipd_module_packets_dropped_total", "module="+strings.TrimSuffix(port, "_in"))
	}
	for _, reason := range []string{"short", "long", "malformed", "unauthenticated", "not_allowed"} {
		r.awaitMetric(1, "roipd_packets_dropped_total", "reason="+reason)
	}
	if lines, dropped := strings.Count(r.stderr.String(), "packet dropped"), r.metric("roipd_packets_dropped_total"); lines == 0 || float64(lines) > dropped/5 {
		t.Errorf("%d log lines for %v dropped packets", lines, dropped)
	}
	r.stop()
}
