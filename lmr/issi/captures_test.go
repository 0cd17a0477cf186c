package issi

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/capture"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

// A recordedSpurt is an entry of the captures' answers.json.
type recordedSpurt struct {
	Src, Dst netip.AddrPort
	Unit     bridge.RadioID
	Frames   int
	Hash     string
}

var recordedGroups = map[string]bridge.GroupID{
	"five-systems.pcap": 1, "home-late-id.pcap": 0x333, "home-two-calls.pcap": 0x70C,
	"nist-as-home.pcap": 1, "nist-three-systems.pcap": 1, "serving-request.pcap": 0x333,
}

// eachHop runs test for every hop with voice in the captures.
func eachHop(t *testing.T, test func(t *testing.T, all []capture.Datagram, spurts []recordedSpurt, id bridge.GroupID)) {
	var answers map[string]struct{ Spurts []recordedSpurt }
	text, err := os.ReadFile(lmrtest.Shared(t, "captures/issi/answers.json"))
	if err = cmp.Or(err, json.Unmarshal(text, &answers)); err != nil || len(answers) != len(recordedGroups) {
		t.Fatal(err, len(answers))
	}
	for name, answer := range answers {
		hops := map[netip.AddrPort][]recordedSpurt{}
		for _, spurt := range answer.Spurts {
			if spurt.Frames > 0 {
				hops[spurt.Src] = append(hops[spurt.Src], spurt)
			}
		}
		for from, spurts := range hops {
			t.Run(fmt.Sprint(name, " from ", from), func(t *testing.T) {
				test(t, lmrtest.ReadCapture(t, "captures/issi/"+name), spurts, recordedGroups[name])
			})
		}
	}
}

func wantSpurts(t *testing.T, heard []lmrtest.Call, spurts []recordedSpurt, id bridge.GroupID) {
	t.Helper()
	if len(heard) != len(spurts) {
		t.Fatalf("%d calls were heard of %d", len(heard), len(spurts))
	}
	for i, spurt := range spurts {
		if c := heard[i]; c.Source != spurt.Unit || c.Destination != id || c.Encrypted || lmrtest.Hash(c.Data) != spurt.Hash {
			t.Errorf("heard %d frames of %+v, want %+v", len(c.Data)/11, c.CallInfo, spurt)
		}
	}
}

func TestATapFindsEveryRecordedSpurt(t *testing.T) {
	eachHop(t, func(t *testing.T, all []capture.Datagram, spurts []recordedSpurt, id bridge.GroupID) {
		synctest.Test(t, func(t *testing.T) {
			g, known := lmrtest.NewGroup(t), newDirectory()
			heard := g.Record(codec.IMBE)
			tap := known.NewTap(func(lmr.Address, bool) *bridge.Member { return g.Join(bridge.MemberOptions{}) }, spurts[0].Src, spurts[0].Dst)
			lmrtest.Play(all, func(d capture.Datagram, now time.Time) {
				if known.Note(d.Payload); d.From == spurts[0].Src {
					tap.Receive(d.Payload, now)
				}
			})
			wantSpurts(t, heard.Calls(), spurts, id)
		})
	})
}

func TestATapIgnoresOtherProtocols(t *testing.T) { lmrtest.IgnoresOthers(t, "issi", newTap) }

func TestAModuleTakesEveryRecordedSpurtInBothRoles(t *testing.T) {
	eachHop(t, func(t *testing.T, all []capture.Datagram, spurts []recordedSpurt, _ bridge.GroupID) {
		all = slices.DeleteFunc(all, func(d capture.Datagram) bool { return d.From != spurts[0].Src })
		for _, role := range []func(*testing.T, func(*rig)){withHome, asHome} {
			role(t, func(r *rig) {
				r.settings.HangTime = time.Minute
				r.settings.Reload(r.module, r.setup)
				heard, call := r.group.Record(codec.IMBE), r.invite(r.county)
				lmrtest.Play(all, func(d capture.Datagram, _ time.Time) { call.Forward(d.Payload) })
				wantSpurts(t, heard.Calls(), spurts, talkGroup)
				want(r, "drops", len(lmrtest.Drops(r.setup.Monitor)), 0)
			})
		}
	})
}

func TestEveryRecordedMessageIsRead(t *testing.T) {
	count := 0
	for name, id := range recordedGroups {
		for _, d := range lmrtest.ReadCapture(t, "captures/issi/"+name) {
			if d.Payload[0] >= rtpVersion {
				continue
			}
			count++
			m, fault := parseMessage(d.Payload)
			if fault != nil || m.group.id != id || !validName.MatchString(string(m.sender)) || m.branch == "" ||
				m.media.IsValid() != bytes.Contains(d.Payload, []byte("m=audio")) {
				t.Errorf("%s: %v, %+v in\n%s", name, fault, m, d.Payload)
			}
		}
	}
	if count != 69 {
		t.Errorf("%d messages were read", count)
	}
}
