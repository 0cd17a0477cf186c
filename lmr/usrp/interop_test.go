//go:build interop

package usrp

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/capture"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

func TestInteropCapturesComeThroughWhole(t *testing.T) {
	for name, want := range map[string]struct {
		frames int
		hash   string
	}{"dvmbridge-p25.pcap": {180, "0db9ad61c92453c1"}, "dvmbridge-dmr.pcap": {153, "3a6bfdf2e672f02a"}} {
		all := lmrtest.ReadCapture(t, "captures/usrp/"+name)
		synctest.Test(t, func(t *testing.T) {
			r, tapped := newRig(t, Options{}), lmrtest.NewGroup(t)
			member, heard := tapped.Join(bridge.MemberOptions{}), tapped.Record(codec.L16)
			tap := NewTap(func(lmr.Address, bool) *bridge.Member { return member })
			lmrtest.Play(all, func(d capture.Datagram, now time.Time) {
				r.module.Receive(d.Payload, d.From, now)
				tap.Receive(d.Payload, now)
			})
			for g, heard := range map[*lmrtest.Group]*lmrtest.Recorder{r.Group: r.heard, tapped: heard} {
				hash := lmrtest.Hash(appendSwapped(nil, heard.Data()))
				if got := g.OnlyReport(); got.Frames != want.frames || hash != want.hash {
					t.Errorf("%s: %+v, hash %s", name, got, hash)
				}
			}
			if drops := lmrtest.Drops(r.env.Monitor); len(drops) > 0 {
				t.Errorf("%s: dropped %v", name, drops)
			}
		})
	}
}

func TestInteropTapIgnoresOtherProtocols(t *testing.T) { lmrtest.IgnoresOthers(t, "usrp", NewTap) }
