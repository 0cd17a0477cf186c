package rtp

import (
	"cmp"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
)

// A Tap follows the calls on one hop of a capture. It knows G.711, and any format that roipd itself sent.
type Tap struct {
	inlet inlet
	// Many datagrams start like RTP, so a hop counts only from two packets in sequence.
	recognised bool
	previous   []byte
}

type nowhere struct{}

func (nowhere) Send([]byte, netip.AddrPort) {}

// NewTap returns a tap that puts each call into the member that route gives for its talk group, or for zero.
func NewTap(route func(bridge.GroupID) *bridge.Member, newAlarm func(ring func(time.Time)) bridge.Alarm) *Tap {
	e := newEndpoint(Options{Repair: RepairOptions{NeverAsk: true}}, nil, link.NewMonitor(slog.New(slog.DiscardHandler)),
		wiring{nowhere{}, nowhere{}, newAlarm}, time.Time{})
	e.receiver.member = func(t tag) *bridge.Member { return route(t.talkGroup) }
	return &Tap{inlet: inlet{Endpoint: e, reply: nowhere{}, multicast: true}}
}

// Receive takes the next datagram of the hop.
func (t *Tap) Receive(datagram []byte, now time.Time) {
	if !t.recognised {
		var this, previous rtp.Header
		if _, err := this.Unmarshal(datagram); err != nil || this.Version != 2 ||
			cmp.Or(tagOf(&this).format, t.inlet.options.formatOf(PayloadType(this.PayloadType))) == 0 {
			return
		}
		_, err := previous.Unmarshal(t.previous)
		if err != nil || previous.SSRC != this.SSRC || previous.SequenceNumber+1 != this.SequenceNumber {
			t.previous = slices.Clone(datagram)
			return
		}
		t.recognised = true
		t.inlet.receive(t.previous, netip.AddrPort{}, now)
	}
	t.inlet.receive(datagram, netip.AddrPort{}, now)
}
