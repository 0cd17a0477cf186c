package link

import (
	"log/slog"
	"net/netip"
	"testing"
	"time"
)

func TestSendAllReachesEveryoneDespiteFailures(t *testing.T) {
	for _, local := range []string{"127.0.0.1:0", "[::1]:0"} {
		monitor := NewMonitor(slog.New(slog.DiscardHandler))
		port, err := Listen(netip.MustParseAddrPort(local), monitor)
		if err != nil {
			t.Skip(err)
		}
		defer port.Close()
		const count = 150
		came := make(chan bool, count)
		port.Serve(100, func(datagram []byte, from netip.AddrPort, _ time.Time) {
			came <- string(datagram) == "voice" && from == port.Addr()
		})
		var remotes []*Remote
		for i := range count {
			if remotes = append(remotes, FixedRemote(port.Addr())); i%70 == 0 {
				remotes = append(remotes, FixedRemote(netip.AddrPortFrom(port.Addr().Addr(), 0)), FixedRemote(netip.AddrPort{}))
			}
		}
		SendAll(port, []byte("voice"), remotes)
		for range count {
			if !<-came {
				t.Fatal("a datagram or its sender was changed")
			}
		}
		if failed := monitor.Dropped(SendFailed); failed != 6 {
			t.Errorf("%d sends failed", failed)
		}
	}
}
