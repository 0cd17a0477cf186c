//go:build interop

package p25

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/capture"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

func TestInteropEveryHopGivesItsCalls(t *testing.T) {
	const (
		shortened = "7100401>10401 159 9b15f4698ceba279"
		reply     = "7100402>10401 162 3cc4d2e93fdeb30b"
		parrot    = "7100403>10 132 88c4109b5f10b031"
	)
	for _, c := range []struct {
		file     string
		from, to uint16
		want     []string
	}{
		{"link-announce", 32010, 42020, []string{"7100401>10401 90 2e20d47a25996047", "7100401>9999 18 475496afed95882f"}},
		{"link-announce", 42010, 41000, []string{"7100401>10401 87 cef0572b221dfcd1"}},
		{"link-announce", 42020, 32010, []string{"10999>10401 234 f3886677606cfe4e", "10999>9999 63 13ef92ff31685973"}},
		{"link-announce", 41000, 42010, nil},
		{"reflector-calls", 32010, 42020, []string{"7100401>10401 162 7b365cc0debe5aec"}},
		{"reflector-calls", 42010, 41000, []string{shortened}},
		{"reflector-calls", 41000, 42013, []string{shortened}},
		{"reflector-calls", 42021, 32011, []string{shortened}},
		{"reflector-calls", 32011, 42021, []string{reply}},
		{"reflector-calls", 42013, 41000, []string{reply}},
		{"reflector-calls", 41000, 42010, []string{reply}},
		{"reflector-calls", 42020, 32010, []string{reply}},
		{"parrot", 42010, 42011, []string{parrot}},
		{"parrot", 42011, 42010, []string{parrot}},
	} {
		hop := lmrtest.Hop(lmrtest.ReadCapture(t, "captures/p25/"+c.file+".pcap"), c.from, c.to)
		synctest.Test(t, func(t *testing.T) {
			r, tapped := newRig(t, asPeer), lmrtest.NewGroup(t)
			member, heard := tapped.Join(bridge.MemberOptions{}), tapped.Record(codec.IMBE)
			tap := NewTap(func(lmr.Address, bool) *bridge.Member { return member })
			lmrtest.Play(hop, func(d capture.Datagram, now time.Time) {
				r.module.Receive(d.Payload, far, now)
				tap.Receive(d.Payload, now)
			})
			for _, heard := range []*lmrtest.Recorder{heard, r.heard} {
				var got []string
				for _, call := range heard.Calls() {
					got = append(got, fmt.Sprintf("%d>%d %d %s", call.Source, call.Destination, len(call.Data)/11, lmrtest.Hash(call.Data)))
				}
				if !slices.Equal(got, c.want) {
					t.Errorf("%s %d>%d: %q", c.file, c.from, c.to, got)
				}
			}
			drops := lmrtest.Drops(r.env.Monitor)
			if c.file == "link-announce" && c.to == 41000 && drops[link.Unmapped] == 3 {
				delete(drops, link.Unmapped) // the start of the call to 9999
			}
			if len(drops) > 0 {
				t.Errorf("%s %d>%d: dropped %v", c.file, c.from, c.to, drops)
			}
		})
	}
}

func payloads(hop []capture.Datagram) (all [][]byte) {
	for _, d := range hop {
		if d.Payload[0] != pollType {
			all = append(all, d.Payload)
		}
	}
	return all
}

func TestInteropReflectorSendsWhatTheRealOneDid(t *testing.T) {
	all := lmrtest.ReadCapture(t, "captures/p25/reflector-calls.pcap")
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, func(env lmr.Env) lmr.Module { return NewReflector(env, ReflectorOptions{}) })
		lmrtest.Play(all, func(d capture.Datagram, now time.Time) {
			if d.To.Port() == 41000 {
				r.module.Receive(d.Payload, d.From, now)
			}
		})
		sent := r.port.Take()
		for _, port := range []uint16{42010, 42013} {
			hop := lmrtest.Hop(all, 41000, port)
			wantSent(t, sent, hop[0].To, payloads(hop))
		}
	})
}

func TestInteropSinkSendsWhatMMDVMHostDid(t *testing.T) {
	want := payloads(lmrtest.Hop(lmrtest.ReadCapture(t, "captures/p25/reflector-calls.pcap"), 32010, 42020))
	synctest.Test(t, func(t *testing.T) {
		r, out := newRig(t, asHost), &lmrtest.Port{}
		r.Attach(asHost(lmrtest.EnvWith(out)), lmr.Leg{Address: lmr.Address{TalkGroup: group}})
		r.feedBursts(far, 9, want)
		settle()
		wantSent(t, out.Take(), far, want)
		if !bytes.Equal(want[len(want)-1], endRecord) {
			t.Error("the end record differs")
		}
	})
}

func TestInteropTapIgnoresOtherProtocols(t *testing.T) { lmrtest.IgnoresOthers(t, "p25", NewTap) }
