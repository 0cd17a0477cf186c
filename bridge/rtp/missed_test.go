package rtp

import (
	"log/slog"
	"net/netip"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
)

// A pickyPort is refused by the system, as a link.Port is, for every address but one.
type pickyPort struct{ monitor *link.Monitor }

func (p pickyPort) Send(_ []byte, to netip.AddrPort) {
	if to != earAddr {
		p.monitor.Count(link.SendFailed, time.Now())
	}
}

func TestABurstThatReachesNoDestinationIsMarked(t *testing.T) {
	good, refused, unresolved := link.FixedRemote(earAddr), link.FixedRemote(otherEarAddr), link.FixedRemote(netip.AddrPort{})
	for want, send := range map[bridge.Miss][]*link.Remote{
		"": {refused, good}, bridge.MissSendFailed: {refused, unresolved}, bridge.MissNoPeer: {unresolved},
	} {
		monitor, member := link.NewMonitor(slog.New(slog.DiscardHandler)), bridgetest.NewGroup(t, bridge.Settings{}).Join(bridge.MemberOptions{})
		e, _ := Over(pickyPort{monitor}, Options{Send: send, Format: codec.PCMU}, member, monitor)
		burst := bridge.Burst{Call: &bridge.CallInfo{}, Data: codec.PCMU.Silence(), Reached: bridge.Position{Talk: 1, Frame: 1}}
		e.Sink().Start(burst.Call, time.Now())
		e.Sink().Voice(&burst, time.Now())
		if e.Close(); burst.Missed != want {
			t.Errorf("it is marked %q, want %q", burst.Missed, want)
		}
	}
}
