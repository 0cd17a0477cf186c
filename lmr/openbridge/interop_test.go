//go:build interop

package openbridge

import (
	"bytes"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/capture"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

func TestInteropCallsOfHBlink3(t *testing.T) {
	all := lmrtest.ReadCapture(t, "captures/dmr/openbridge.pcap")
	for _, want := range []struct {
		from, to uint16
		source   bridge.RadioID
		hash     string // of the voice, as it entered the first server
	}{{62035, 62036, 9991003, "8dcbeab61dc33e5a"}, {62036, 62035, 9991001, "67f6e4f9ff0a14e4"}} {
		synctest.Test(t, func(t *testing.T) {
			env, port := lmrtest.NewEnv()
			m, group, tapped := newModule(t, env, nil), lmrtest.NewGroup(t), lmrtest.NewGroup(t)
			group.Attach(m, lmr.Leg{Address: lmr.Address{TalkGroup: 3100}})
			listener, tapListener := group.Record(codec.AMBE), tapped.Record(codec.AMBE)
			tap := NewTap(func(lmr.Address, bool) *bridge.Member { return tapped.Join(bridge.MemberOptions{}) })
			lmrtest.Play(lmrtest.Hop(all, want.from, want.to), func(d capture.Datagram, now time.Time) {
				m.Receive(d.Payload, d.From, now)
				tap.Receive(d.Payload, now)
			})
			if report := group.OnlyReport(); report.Source != want.source || report.Alias != "" || report.Reason != bridge.Released ||
				lmrtest.Hash(listener.Data()) != want.hash || !bytes.Equal(tapListener.Data(), listener.Data()) {
				t.Errorf("got %+v", report)
			}
			if drops := lmrtest.Drops(env.Monitor); len(drops) != 0 || len(port.Take()) != 0 {
				t.Errorf("drops %v, or the call was sent back", drops)
			}
		})
	}
}
