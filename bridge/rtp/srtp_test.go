package rtp

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtcp"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/bridge/internal/secure"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/quality"
)

const keyText = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwd"

// losingEvery loses each nth packet of the first sending.
func losingEvery(n int) func(datagram) bool {
	count := 0
	return func(d datagram) bool {
		if secure.IsControl(d.data) || PayloadType(d.data[1]&0x7F) == typeRTX {
			return false
		}
		count++
		return count%n == n/2
	}
}

func TestRepairUnderSRTP(t *testing.T) {
	inBubble(t, "across a roll-over and the pause after it", func(t *testing.T) {
		key, _ := ParseKey(keyText)
		n, said := newNetwork(t, 10*ms), bridgetest.Numbered(1, 100)
		rack := n.open(Options{Listen: rackAddr, Repair: serving, SRTP: key}, peerAddr)
		peer := n.open(Options{Listen: peerAddr, SRTP: key}, rackAddr)
		rack.sender.sequence = 65500
		n.losing(losingEvery(10))
		for range 2 {
			rack.say(bridge.CallInfo{}, said)
			time.Sleep(20 * time.Second)
		}
		calls := peer.heard.Calls()
		if len(calls) != 2 || peer.monitor.Repaired(link.RepairRecovered) != 20 {
			t.Fatalf("%d calls, with %d frames repaired", len(calls), peer.monitor.Repaired(link.RepairRecovered))
		}
		wantHeard(t, calls[0], said)
		wantHeard(t, calls[1], said)
		for _, d := range slices.Concat(n.to(peerAddr), n.to(nextPort(peerAddr)), n.to(rackAddr)) {
			if bytes.Contains(d.data, said[0][4:20]) || bytes.Contains(d.data, []byte("roipd-")) {
				t.Fatalf("in the clear: %x", d.data)
			}
		}
		for _, d := range n.to(peerAddr) {
			socket{n, rackAddr}.Send(d.data, peerAddr)
		}
		if time.Sleep(time.Minute); len(peer.heard.Calls()) != 2 {
			t.Error("a recording was played")
		}
		if printed := fmt.Sprintf("%v %+v", key, rack.options); strings.Contains(printed, keyText) || strings.Contains(printed, "1 2 3") {
			t.Errorf("the key prints: %s", printed)
		}
	})
}

func wantNear(t *testing.T, what string, got quality.Windows, want, within float64) {
	t.Helper()
	if got.Short.Readings == 0 || math.Abs(got.Short.Median-want) > within {
		t.Errorf("%s is %+v, want %v", what, got.Short, want)
	}
}

func TestQuality(t *testing.T) {
	key, _ := ParseKey(keyText)
	for name, c := range map[string]struct {
		repair      RepairOptions
		key         Key
		buffer, mos float64
	}{
		"concealed": {RepairOptions{}, Key{}, 80, quality.Score(5, 140*ms)},
		"repaired":  {serving, key, 100, quality.Score(0, 160*ms)},
	} {
		inBubble(t, name, func(t *testing.T) {
			n := newNetwork(t, 40*ms)
			rack := n.open(Options{Listen: rackAddr, Repair: c.repair, SRTP: c.key, Reports: true}, peerAddr)
			peer := n.open(Options{Listen: peerAddr, SRTP: c.key, Reports: true}, rackAddr)
			n.losing(losingEvery(20))
			rack.say(bridge.CallInfo{}, bridgetest.Numbered(1, 750))
			for end, node := range map[string]*node{"the sender's ": rack, "the listener's ": peer} {
				report := node.Quality(time.Now())
				wantNear(t, end+"loss", report.Loss, 5, 0.4)
				wantNear(t, end+"jitter", report.Jitter, 0, 0.2)
				wantNear(t, end+"round trip", report.RoundTrip, 80, 0.2)
				wantNear(t, end+"buffer", report.Buffer, c.buffer, 20)
				wantNear(t, end+"MOS", report.MOS, c.mos, 0.08)
			}
			time.Sleep(time.Minute)
			sent := len(n.to(rackAddr))
			if time.Sleep(time.Hour); len(n.to(rackAddr)) != sent {
				t.Error("reports go on with nothing to report")
			}
		})
	}
	inBubble(t, "with another program", func(t *testing.T) {
		n := newNetwork(t, 0)
		rack, far := n.open(Options{Listen: rackAddr, Reports: true}), newStock(n)
		wobble := func() {
			for i, f := range bridgetest.Numbered(1, 250) {
				far.Send(far.packet(f), rackAddr)
				time.Sleep(frame + time.Duration(1-i%2*2)*6*ms)
			}
		}
		wobble()
		if wantNear(t, "jitter", rack.Quality(time.Now()).Jitter, 6, 0.1); len(n.to(peerAddr))+len(n.to(nextPort(peerAddr))) > 0 {
			t.Error("it is sent RTCP though it has sent none")
		}
		reporting := socket{n, nextPort(peerAddr)}
		reporting.Send(control(t, &rtcp.SenderReport{SSRC: far.SSRC, NTPTime: 5 << 32}), nextPort(rackAddr))
		wobble()
		packets, err := rtcp.Unmarshal(n.to(reporting.address)[0].data)
		if report, ok := packets[0].(*rtcp.ReceiverReport); err != nil || !ok || math.Abs(float64(report.Reports[0].Jitter)-48) > 1 || report.Reports[0].LastSenderReport != 5<<16 {
			t.Errorf("it is sent %v: %v", packets, err)
		}
		time.Sleep(time.Minute)
		reporting.Send(control(t, &rtcp.ReceiverReport{Reports: []rtcp.ReceptionReport{
			{SSRC: rack.SSRC(), FractionLost: 64, Jitter: 80, LastSenderReport: uint32(ntp(time.Now().Add(-1300*ms)) >> 16), Delay: 1 << 16},
			{SSRC: rack.SSRC() + 1, FractionLost: 255},
		}}), nextPort(rackAddr))
		time.Sleep(ms)
		report := rack.Quality(time.Now())
		wantNear(t, "its loss", report.Loss, 25, 0)
		wantNear(t, "its jitter", report.Jitter, 10, 0)
		wantNear(t, "its round trip", report.RoundTrip, 300, 0.1)
		wantNear(t, "its MOS", report.MOS, quality.Score(25, 170*ms), 0.01)
	})
}
