//go:build interop

package fne

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/capture"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

const serverPort, talkerPort, listenerPort = 41100, 41111, 41112

func (r *rig) replay(hop []capture.Datagram) {
	lmrtest.Play(hop, func(d capture.Datagram, now time.Time) { r.module.Receive(d.Payload, d.From, now) })
}

func TestInteropEachCaptureHoldsOneCall(t *testing.T) {
	for name, want := range map[string]struct {
		address lmr.Address
		source  bridge.RadioID
		frames  int
		hash    string
	}{
		"p25":    {lmr.Address{TalkGroup: 4101, Format: codec.IMBE}, 7100101, 180, "a51627bd87deb9eb"},
		"dmr":    {lmr.Address{TalkGroup: 4102, Slot: 2, Format: codec.AMBE}, 7100201, 150, "b5238bcd9a2eb830"},
		"analog": {lmr.Address{TalkGroup: 4103, Format: codec.PCMU}, 7100301, 100, "3f7e63df8eaeab11"},
	} {
		all := lmrtest.ReadCapture(t, "captures/fne/"+name+"-call.pcap")
		check := func(t *testing.T, g *lmrtest.Group, heard *lmrtest.Recorder) {
			t.Helper()
			got, hash := g.OnlyReport(), lmrtest.Hash(heard.Data())
			if got.CallInfo != (bridge.CallInfo{Source: want.source, Destination: want.address.TalkGroup}) ||
				got.Frames != want.frames || got.Reason != bridge.Released || hash != want.hash {
				t.Errorf("%s: %+v, hash %s", name, got, hash)
			}
		}
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, want.address, Options{PeerID: theirID})
			r.replay(lmrtest.Hop(all, serverPort, listenerPort))
			check(t, r.Group, r.heard)
			if drops := lmrtest.Drops(r.env.Monitor); len(drops) > 0 {
				t.Errorf("%s: dropped %v", name, drops)
			}
			for _, hop := range [][]capture.Datagram{lmrtest.Hop(all, talkerPort, serverPort), lmrtest.Hop(all, serverPort, listenerPort)} {
				g := lmrtest.NewGroup(t)
				member, heard := g.Join(bridge.MemberOptions{}), g.Record(want.address.Format)
				tap := NewTap(func(address lmr.Address, private bool) *bridge.Member {
					if address != want.address || private {
						t.Errorf("%s: a call to %+v", name, address)
					}
					return member
				})
				lmrtest.Play(hop, func(d capture.Datagram, now time.Time) { tap.Receive(d.Payload, now) })
				check(t, g, heard)
			}
		})
	}
}

func TestInteropRefusedLogin(t *testing.T) {
	all := lmrtest.ReadCapture(t, "captures/fne/login-refused.pcap")
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, modes[0], Options{})
		r.module.Receive(all[1].Payload, server, time.Now())
		r.module.Receive(all[3].Payload, server, time.Now())
		if got := r.module.Status(); got.Up || !strings.Contains(got.Reason, "wrong password") {
			t.Errorf("%+v", got)
		}
	})
}

func TestInteropLDUsAreThoseOfDvmbridge(t *testing.T) {
	all := lmrtest.ReadCapture(t, "captures/fne/p25-call.pcap")
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, modes[0], Options{PeerID: theirID})
		r.replay(lmrtest.Hop(all, serverPort, listenerPort))
		out := newRig(t, modes[0], Options{GrantDemand: true}).login()
		out.Say(r.OnlyReport().CallInfo, codec.IMBE, r.heard.Data())
		settle()
		got := slices.DeleteFunc(out.open(t, out.port.Take()), func(e envelope) bool { return e.opcode != opP25 })
		if len(got) != 22 {
			t.Fatalf("%d messages", len(got))
		}
		for _, d := range lmrtest.Hop(all, talkerPort, serverPort) {
			want, _ := parseEnvelope(d.Payload, 0)
			if want.opcode != opP25 {
				continue
			}
			// dvmbridge claims switch-over, and leaves the header out of its silent LDUs.
			want.message[controlOffset] &^= 0x20
			if len(want.message) == ldu1Size {
				want.message[headerFlagOffset], want.message[headerAlgorithmOffset] = headerValid, 0x80
			}
			if !bytes.Equal(got[0].message, want.message) {
				t.Fatalf("sent\n%x, want\n%x", got[0].message, want.message)
			}
			got = got[1:]
		}
	})
}

func TestInteropTapIgnoresOtherProtocols(t *testing.T) { lmrtest.IgnoresOthers(t, "fne", NewTap) }
