package rtp

import (
	"bytes"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtcp"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
)

func TestOneSteadyStreamAcrossCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t, 0)
		rack, said := n.open(Options{Listen: rackAddr, TalkGroup: 0x123456}, peerAddr), bridgetest.Numbered(1, 300)
		rack.say(bridge.CallInfo{Source: 0x987359, Emergency: true}, said)
		time.Sleep(time.Second)
		rack.say(bridge.CallInfo{}, said)
		sent := n.to(peerAddr)
		first := parse(t, sent[0])
		wantTag := []byte{0x11, 0x80, byte(first.SequenceNumber >> 8), byte(first.SequenceNumber), 0, 0x98, 0x73, 0x59, 0x12, 0x34, 0x56}
		if len(sent) != 600 || !bytes.Equal(first.GetExtension(10), wantTag) {
			t.Fatalf("%d packets, the first with the tag %x", len(sent), first.GetExtension(10))
		}
		for i, d := range sent {
			p := parse(t, d)
			if p.SSRC != first.SSRC || p.PayloadType != 0 || p.Marker != (i%300 == 0) || p.SequenceNumber != first.SequenceNumber+uint16(i) ||
				p.Timestamp-first.Timestamp != uint32(d.sent.Sub(sent[0].sent)/sampleTime) || !bytes.Equal(p.Payload, said[i%300]) {
				t.Fatalf("packet %d: %v", i, p)
			}
		}
		reports := n.to(nextPort(peerAddr))
		packets, err := rtcp.Unmarshal(reports[1].data)
		if err != nil || rtcp.CompoundPacket(packets).Validate() != nil {
			t.Fatalf("not a compound packet: %v", err)
		}
		report, _ := packets[0].(*rtcp.SenderReport)
		if report.SSRC != first.SSRC || report.PacketCount != 251 || report.OctetCount != 251*160 ||
			report.RTPTime != first.Timestamp+250*160 || int64(report.NTPTime>>32) != reports[1].sent.Unix()+ntpEpochOffset {
			t.Errorf("after 5 s: %v", report)
		}
	})
}

func TestEveryFormatCrossesBitForBitWithItsTalker(t *testing.T) {
	info := bridge.CallInfo{Source: 3100104, Destination: 9, Alias: strings.Repeat("ü", 13) + " Süd", Emergency: true, Broadcast: true}
	for format := codec.L16; format <= codec.Opus; format++ {
		for _, packet := range []time.Duration{20 * ms, 60 * ms} {
			if format == codec.Opus && packet != frame {
				continue
			}
			inBubble(t, format.String()+" "+packet.String(), func(t *testing.T) {
				n := newNetwork(t, 5*ms)
				near := n.open(Options{Listen: rackAddr, TalkGroup: 9, Format: format, Packet: packet}, peerAddr)
				far := n.open(Options{Listen: peerAddr, Format: format})
				said := bridgetest.Convert(t, bridgetest.Speech(1, 30), 0, codec.L16, format)
				near.say(info, said)
				near.say(bridge.CallInfo{Source: 2}, said)
				time.Sleep(100 * ms) // far less than the timeout: the end is marked
				calls := far.heard.Calls()
				if len(calls) != 2 || calls[1].Ended.IsZero() {
					t.Fatalf("heard %d calls", len(calls))
				}
				wantHeard(t, calls[0], said)
				wantHeard(t, calls[1], said)
				if calls[0].Info.Repairable = false; calls[0].Info != info || calls[1].Info.Alias != "" {
					t.Errorf("the talkers arrived as %+v and %+v", calls[0].Info, calls[1].Info)
				}
			})
		}
	}
}

func TestHurriedCallKeepsItsTimestampsWithTheClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t, 0)
		rack := n.open(Options{Listen: rackAddr})
		out := n.open(Options{Listen: netip.MustParseAddrPort("127.0.0.1:6000")}, peerAddr)
		rack.group.Join(bridge.MemberOptions{}).Listen(out.Sink(), time.Now())
		said := bridgetest.Speech(1, 200)
		talk := rack.talker.Talk(bridge.CallInfo{}, bridge.TalkOptions{Format: codec.L16, Timeout: 5 * time.Second}, time.Now())
		bridgetest.Say(talk, said[:50])
		time.Sleep(2 * time.Second)
		talk.Put(50, bytes.Join(said[50:], nil), time.Now())
		time.Sleep(time.Second)
		sent := n.to(peerAddr)
		for i, d := range sent {
			p := parse(t, d)
			if p.Timestamp-parse(t, sent[0]).Timestamp != uint32(d.sent.Sub(sent[0].sent)/sampleTime) || p.Marker != (i == 0 || i == 50) {
				t.Fatalf("packet %d is off the clock: %v", i, p)
			}
		}
	})
}

func TestDescribe(t *testing.T) {
	got, err := Describe(Options{TalkGroup: 7, Format: codec.L16, Repair: serving, Multicast: link.Multicast{TTL: 16}}, "Fire\r\na=x", "239.1.2.3:5006")
	for _, want := range []string{
		"\r\ns=Fire a=x\r\nc=IN IP4 239.1.2.3/16\r\n", "m=audio 5006 RTP/AVP 97 96\r\na=rtpmap:97 L16/8000/1\r\n", "a=fmtp:96 apt=97;rtx-time=10000",
	} {
		if err != nil || !strings.Contains(got, want) {
			t.Errorf("no %q in %q (%v)", want, got, err)
		}
	}
}
