package rtp

import (
	"bytes"
	"log/slog"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
)

// A redundantRack counts the voice packets that it sends, and gives its checkpoints to the other, if it has one.
type redundantRack struct {
	*Endpoint
	sent  atomic.Int64
	other *redundantRack
	// isOlder leaves out what the first release does not send.
	isOlder bool
}

var redundantListener = netip.MustParseAddrPort("192.0.2.9:5004")

func newRedundantRack(t *testing.T) *redundantRack {
	r := &redundantRack{}
	options := Options{Send: []*link.Remote{link.FixedRemote(redundantListener)}, Redundant: true}
	r.Endpoint, _ = Over(r, options, nil, link.NewMonitor(slog.New(slog.DiscardHandler)))
	t.Cleanup(r.Close)
	r.Yield(nil, time.Now())
	return r
}

func (r *redundantRack) Send(_ []byte, to netip.AddrPort) {
	if to == redundantListener {
		r.sent.Add(1)
	}
}

func (*redundantRack) Holds(time.Time) bool { return true }

func (r *redundantRack) Progress(c Checkpoint) {
	wire, _ := c.AppendBinary(nil)
	if r.isOlder {
		wire = wire[:checkpointSize]
	}
	if r.other != nil && c.UnmarshalBinary(wire) == nil {
		r.other.Follow(c, time.Now())
	}
}

func TestAStandbySendsOnlyWhatTheHomeWould(t *testing.T) {
	voice := func(n int) []byte { return bytes.Repeat([]byte{byte(n)}, codec.PCMU.FrameSize()) }
	// The home sends ten packets of twenty, of which the ninth and tenth are silence.
	for name, c := range map[string]struct {
		offset  int // of the standby's voice
		isOlder bool
		want    int64
	}{
		"the same voice":            {0, false, 9 + 10},
		"a converter that differs":  {100, false, 1},
		"a home of the old release": {0, true, 0},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				home, standby := newRedundantRack(t), newRedundantRack(t)
				home.other, home.isOlder = standby, c.isOlder
				home.Lead(home, time.Now())
				standby.Double(standby)
				call := &bridge.CallInfo{}
				home.Sink().Start(call, time.Now())
				standby.Sink().Start(call, time.Now())
				for n := 1; n <= 20; n++ {
					ours, theirs := voice(n+c.offset), voice(n)
					if n == 9 || n == 10 {
						ours, theirs = codec.PCMU.Silence(), codec.PCMU.Silence()
					}
					reached := bridge.Position{Talk: 1, Frame: bridge.FrameNumber(n)}
					standby.Sink().Voice(&bridge.Burst{Call: call, Reached: reached, Data: ours}, time.Now())
					if n <= 10 {
						home.Sink().Voice(&bridge.Burst{Call: call, Reached: reached, Data: theirs}, time.Now())
					}
					time.Sleep(codec.FrameDuration)
				}
				if sent := standby.sent.Load(); sent != c.want {
					t.Errorf("the standby sent %d packets, not %d", sent, c.want)
				}
			})
		})
	}
}
