package hytera

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/capture"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

// A recording is an entry of the captures' calls.json.
type recording struct {
	File, Order string
	Slot        lmr.Slot
	ColourCode  uint8 `json:"colour_code"`
	Group       bool
	Src, Dst    dmr.ID
	Frames      int
	FramesHash  string `json:"frames_sha256"`
	BurstsHash  string `json:"bursts_sha256"`
}

func eachRecording(t *testing.T, test func(t *testing.T, want recording, recorded []capture.Datagram)) {
	var all []recording
	text, err := os.ReadFile(lmrtest.Shared(t, "captures/hytera/calls.json"))
	if err = cmp.Or(err, json.Unmarshal(text, &all)); err != nil || len(all) == 0 {
		t.Fatal(err)
	}
	for _, want := range all {
		t.Run(want.File, func(t *testing.T) { test(t, want, lmrtest.ReadCapture(t, "captures/hytera/"+want.File)) })
	}
}

func TestRecordedPacketsAreRead(t *testing.T) {
	eachRecording(t, func(t *testing.T, want recording, recorded []capture.Datagram) {
		var r receiver
		var all []byte
		var letters, passed string
		streams := map[dmrstream.StreamID]bool{}
		for _, d := range recorded {
			var p packet
			var burst dmrstream.Packet
			if fault := p.parse(d.Payload); fault != nil {
				t.Fatal(fault.Detail)
			}
			letter := string("phtcd23ABCDEFws"[p.kind])
			if letters += letter; !p.kind.hasBurst() {
				continue
			}
			if all = append(all, p.burst[:]...); r.convert(&p, &burst, d.Time) != nil {
				continue
			}
			passed, streams[burst.Stream] = passed+letter, true
			if len(streams) == 1 && (burst.Source != want.Src || burst.Destination != want.Dst || burst.Private == want.Group || burst.Slot != want.Slot) {
				t.Errorf("read %+v", burst)
			}
			if _, dataType, _ := burst.Burst.SlotType(); !burst.Kind.IsVoice() && dataType != burst.Kind.DataType() || inColour(&burst, p.colour) != p.burst {
				t.Errorf("burst %d is not of its kind or colour", len(passed))
			}
		}
		wantPassed, wantStreams := strings.NewReplacer("w", "", "s", "").Replace(want.Order), 1
		if want.File == "text_duplicates.pcap" {
			wantPassed, wantStreams = "cd33333cd333", 2
		}
		if letters != want.Order || lmrtest.Hash(all) != want.BurstsHash[:16] || passed != wantPassed || len(streams) != wantStreams {
			t.Errorf("read %s, and passed on %s in %d streams", letters, passed, len(streams))
		}
	})
}

// The listener has heard the called radio, so that a private call finds it.
func TestRecordedCallsReachTheGroupAndTheOtherRepeater(t *testing.T) {
	eachRecording(t, func(t *testing.T, want recording, recorded []capture.Datagram) {
		if !strings.ContainsAny(want.Order, "hA") {
			return
		}
		inSite(t, func(s *site) {
			s.settings.ColourCode = dmr.ColourCode(want.ColourCode)
			s.reload()
			talker, listener, g := s.join(1), s.join(2), s.leg(bridge.GroupID(want.Dst), want.Slot)
			if !want.Group {
				listener.talk(groupCall(want.Dst, 1, want.Slot, 1), nil)
			}
			heard := g.Record(codec.AMBE)
			talker.play(recorded)

			var said []lmrtest.Sent
			for _, d := range recorded {
				said = append(said, lmrtest.Sent{Data: d.Payload})
			}
			sent := listener.heard()
			isHeader := func(p lmrtest.Sent) bool { return p.Data[18] == 0x11 }
			if !strings.HasPrefix(want.Order, "D") { // a call that is joined late is repeated from its first burst A
				wanted, got := bursts(slices.DeleteFunc(said, isHeader)), bursts(slices.DeleteFunc(slices.Clone(sent), isHeader))
				if len(got) < len(wanted) || !slices.Equal(got[:len(wanted)], wanted) {
					s.Errorf("the other repeater got other bursts: %s", order(sent))
				}
			}
			if !strings.Contains(order(sent), "shshsh") || !strings.HasSuffix(order(sent), "t") {
				s.Errorf("the other repeater got %s", order(sent))
			}
			if !want.Group {
				return
			}
			call, voice := g.OnlyReport(), heard.Data()
			if call.Source != bridge.RadioID(want.Src) || s.peerOf(call) != 1 || call.Frames != want.Frames || call.Encrypted != strings.Contains(want.Order, "p") ||
				want.Frames > 0 && lmrtest.Hash(voice[:want.Frames*dmr.FrameSize]) != want.FramesHash[:16] || len(s.drops()) != 0 {
				s.Errorf("the call is %+v, and the drops are %v", call, s.drops())
			}
		})
	})
}

func TestTheRecordedRepeaterTellsItsIdentityAndIsKeptAlive(t *testing.T) {
	login, keepalives := lmrtest.ReadCapture(t, "captures/hytera/rdac_login.pcap"), lmrtest.ReadCapture(t, "captures/hytera/keepalive.pcap")
	inSite(t, func(s *site) {
		r := s.slave(0, natHost, 50010, 50011, 50012).logIn()
		if answers := s.send(0, r.p2p, login[0].Payload); len(answers) != 1 || !bytes.Equal(answers[0].Data[16:], login[1].Payload[16:]) {
			s.Fatalf("the recorded login got %x", answers)
		}
		wantSent(s.T, s.send(2, r.rdac, []byte{0}), r.rdac, "7e0400fe20100000000c60e1")
		var sent []lmrtest.Sent
		for _, d := range lmrtest.Hop(login[8:34], 50002, 44130) {
			sent = append(sent, s.send(2, r.rdac, d.Payload)...)
		}
		wantSent(s.T, sent, r.rdac,
			"7e0400002010000100189b60 020400050064000000 01c403", "7e04001020100001000c61ce", "7e04001020100002000c61cd",
			"7e040000201000020019 7385 02d6820600 00 64000000 02 6e03", "7e040000201000030019 589f 02d4020600 64000000 0200 f003",
			"7e04001020100003000c61cc", "7e04001020100004000c61cb", "7e040000201000040019 579f 02d4020600 64000000 0201 ef03",
			"7e04001020100005000c61ca", "7e04001020100006000c61c9", "7e0400fb20100004000c60e0")
		want := lmr.PeerAbout{
			Software: "A8.05.07.001", Hardware: "RD625-00000000-001000-V1-0-A", Description: "serial number 00000X0000",
			TransmitHz: 144500000, ReceiveHz: 172650000, ColourCode: 1,
		}
		if p := s.master.Roster().List()[0]; p.ID != 100 || p.Callsign != "channel" || p.About != want {
			s.Fatalf("the peer is %+v", p)
		}

		var got, recorded []string
		lmrtest.Play(keepalives, func(d capture.Datagram, _ time.Time) {
			if d.To.Port() > masterPort+2 {
				recorded = append(recorded, fmt.Sprint(d.From.Port(), d.To.Port(), hex.EncodeToString(d.Payload)))
				return
			}
			for _, answer := range s.send(int(d.To.Port())-masterPort, netip.AddrPortFrom(r.p2p.Addr(), d.From.Port()), d.Payload) {
				got = append(got, fmt.Sprint(d.To.Port(), answer.To.Port(), hex.EncodeToString(answer.Data)))
			}
		})
		slices.Sort(got)
		if slices.Sort(recorded); !slices.Equal(got, recorded) || len(s.drops()) != 0 {
			s.Fatalf("the keepalives got %q, want %q; the drops are %v", got, recorded, s.drops())
		}
	})
}

func TestTheTapIgnoresOtherLinks(t *testing.T) { lmrtest.IgnoresOthers(t, "hytera", newTap) }
