//go:build interop

package homebrew

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/capture"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/dmrtest"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

const capturedPassword = "passw0rd"

// answer is what a captured call is known to hold.
type answer struct {
	Src         bridge.RadioID
	Dst         bridge.GroupID
	Call, Alias string
	Slot        lmr.Slot
	Frames      int    `json:"vocoder_frames"`
	Hash        string `json:"frames_sha256"`
	Good        int    `json:"embedded_ok"`
	Bad         int    `json:"embedded_bad"`
	Breaks      int    `json:"letter_breaks"`
}

func forEachCall(t *testing.T, test func(t *testing.T, want answer, all []capture.Datagram)) {
	text, err := os.ReadFile(lmrtest.Shared(t, "captures/dmr/calls.json"))
	var answers map[string]answer
	if err != nil || json.Unmarshal(text, &answers) != nil || len(answers) != 19 {
		t.Fatalf("cannot read the answers: %v", err)
	}
	for name, want := range answers {
		t.Run(name, func(t *testing.T) {
			all := lmrtest.ReadCapture(t, "captures/dmr/"+name)
			synctest.Test(t, func(t *testing.T) { test(t, want, all) })
		})
	}
}

func voiceIn(all []capture.Datagram) (packets dmrtest.Stream) {
	for _, d := range all {
		var p dmrstream.Packet
		if p.Parse(d.Payload) == nil {
			packets = append(packets, p)
		}
	}
	return packets
}

func (a answer) check(t *testing.T, report bridge.CallReport) {
	t.Helper()
	if report.Source != a.Src || report.Destination != a.Dst || report.Alias != a.Alias || report.Frames != a.Frames ||
		report.Concealed < dmr.BurstFrames*a.Breaks || a.Breaks == 0 && report.Concealed != 0 ||
		report.Encrypted || report.Unverified || report.Emergency {
		t.Errorf("got %+v, want %+v", report, a)
	}
}

func (a answer) isVoice(frames []byte) bool {
	sum := sha256.Sum256(frames)
	return hex.EncodeToString(sum[:]) == a.Hash
}

func TestInteropTapFindsEveryCall(t *testing.T) {
	forEachCall(t, func(t *testing.T, want answer, all []capture.Datagram) {
		group := lmrtest.NewGroup(t)
		member, listener := group.Join(bridge.MemberOptions{}), group.Record(codec.AMBE)
		tap := NewTap(func(address lmr.Address, private bool) *bridge.Member {
			if address != (lmr.Address{TalkGroup: want.Dst, Slot: want.Slot}) || private != (want.Call == "private") {
				t.Errorf("routed to %+v, private %v", address, private)
			}
			return member
		})
		lmrtest.Play(all, func(d capture.Datagram, now time.Time) { tap.Receive(d.Payload, now) })
		want.check(t, group.OnlyReport())
		if want.Breaks == 0 && !want.isVoice(listener.Data()) {
			t.Error("the voice changed")
		}
		if good, bad := voiceIn(all).Embedded(); len(good) != want.Good || bad != want.Bad {
			t.Errorf("%d good and %d bad embedded link controls", len(good), bad)
		}
	})
}

func TestInteropMasterCarriesEveryCall(t *testing.T) {
	forEachCall(t, func(t *testing.T, want answer, all []capture.Datagram) {
		s := newMasterSite(t, MasterOptions{})
		group := s.leg(lmr.Address{TalkGroup: want.Dst, Slot: want.Slot})
		talker, listener := s.repeater(999100), s.repeater(2)
		lmrtest.Play(all, func(d capture.Datagram, _ time.Time) { talker.tell(d.Payload) })
		if want.Call == "private" {
			if listener.wantCalls(want.Slot); len(group.Reports()) != 0 {
				t.Error("the private call reached a talk group")
			}
			return
		}
		want.check(t, group.OnlyReport())
		relayed, sent := listener.wantCalls(want.Slot, dmr.ID(want.Dst))[0], voiceIn(all)
		if sent[0].Kind != dmrstream.Header {
			relayed = relayed[1:]
		}
		if sent[len(sent)-1].Kind != dmrstream.Terminator {
			relayed = relayed[:len(relayed)-1]
		}
		if !want.isVoice(relayed.Frames()) || !dmrtest.SameBursts(relayed, sent) {
			t.Errorf("relayed %s", relayed.Pattern())
		}
		s.wantDrops(nil)
	})
}

// replayToMaster plays the repeaters' side of a capture. Our salts are replaced with the captured ones, so that
// the captured keys fit.
func replayToMaster(t *testing.T, name string, prepare func(*site)) (s *site, captured []capture.Datagram) {
	s = newSite(t, func(env lmr.Env) lmr.Module { return NewMaster(env, MasterOptions{Password: capturedPassword}) })
	prepare(s)
	captured = lmrtest.ReadCapture(t, "captures/dmr/"+name)
	var last message
	lmrtest.Play(captured, func(d capture.Datagram, now time.Time) {
		if d.To == masterAddr {
			s.Receive(d.Payload, d.From, now)
			last, _ = parseMessage(d.Payload, toMaster)
		} else if ack, _ := parseMessage(d.Payload, toRepeater); last.tag == tagLogin && ack.tag == tagAck {
			s.Module.(*master).challenges.open[applicant{last.id, d.To}] = challenge{ack.salt(), now.Add(challengeLife)}
		}
	})
	return s, captured
}

func TestInteropMasterAnswersDMRGateway(t *testing.T) {
	for name, want := range map[string][]tag{
		"login_keepalive_close.pcap": {tagAck, tagAck, tagAck, tagAck, tagPong, tagPong},
		"login_wrong_password.pcap":  {tagAck, tagRefuse, tagAck, tagRefuse},
	} {
		synctest.Test(t, func(t *testing.T) {
			s, _ := replayToMaster(t, name, func(*site) {})
			var got []tag
			for _, sent := range s.sent() {
				msg, _ := parseMessage(sent.Data, toRepeater)
				got = append(got, msg.tag)
			}
			if !slices.Equal(got, want) || s.Status().Up {
				t.Errorf("%s: answered %v, status %+v", name, got, s.Status())
			}
		})
	}
}

func TestInteropPeerLogsInAsDMRGatewayDoes(t *testing.T) {
	captured := lmrtest.ReadCapture(t, "captures/dmr/login_keepalive_close.pcap")
	synctest.Test(t, func(t *testing.T) {
		m := newPeerSite(t, Login{Password: capturedPassword, Options: "TS1=91;TS2=9", Identity: Identity{
			ID: 999101, Callsign: "N0CALL", ReceiveHz: 430500000, TransmitHz: 439500000, PowerWatts: 8,
			Latitude: 12.3456, Longitude: -65.43209, HeightMetres: 30,
		}})
		for _, d := range lmrtest.Hop(captured, 62031, 62032)[:4] {
			m.tell(d.Payload)
		}
		const freeText = 58 // of RPTC
		for i, d := range lmrtest.Hop(captured, 62032, 62031)[:4] {
			got := m.sent()[i].Data
			if len(got) != len(d.Payload) || !bytes.HasPrefix(got, d.Payload[:min(freeText, len(got))]) {
				t.Errorf("sent %q, want %q", got, d.Payload)
			}
		}
		if !m.Status().Up {
			t.Errorf("status %+v", m.Status())
		}
	})
}

func TestInteropThreeRepeaters(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var group *lmrtest.Group
		s, captured := replayToMaster(t, "three_repeaters.pcap", func(s *site) { group = s.leg(fire) })
		if reports := group.Reports(); len(reports) != 3 || s.Status().Peers != 3 || reports[0].Alias != "UNIT0" {
			t.Errorf("status %+v after %+v", s.Status(), reports)
		}
		for port, id := range map[uint16]dmrstream.Station{62032: 999101, 62033: 999102, 62034: 999103} {
			r := &end{s, id, s.end(dmrstream.Station(port)).addr}
			if !dmrtest.SameBursts(r.heard(1), voiceIn(lmrtest.Hop(captured, 62031, port))) {
				t.Errorf("%d got other bursts than from hblink3", id)
			}
		}
		s.wantDrops(nil)
	})
}

func TestInteropHostHearsTheLocalLink(t *testing.T) {
	captured := lmrtest.Hop(lmrtest.ReadCapture(t, "captures/dmr/three_repeaters.pcap"), 62042, 62041)
	synctest.Test(t, func(t *testing.T) {
		s := newHostSite(t, HostOptions{})
		group := s.leg(fire)
		lmrtest.Play(captured, func(d capture.Datagram, now time.Time) { s.Receive(d.Payload, d.From, now) })
		answer{Src: 9991001, Dst: 91, Alias: "UNIT0", Frames: 234}.check(t, group.OnlyReport())
		s.wantDrops(nil)
	})
}

func TestInteropTapIgnoresOtherProtocols(t *testing.T) {
	tap := NewTap(func(address lmr.Address, _ bool) *bridge.Member {
		t.Errorf("found a call to %+v", address)
		return nil
	})
	for _, name := range lmrtest.CapturesExcept(t, "dmr") {
		for _, d := range lmrtest.ReadCapture(t, name) {
			tap.Receive(d.Payload, d.Time)
		}
	}
}
