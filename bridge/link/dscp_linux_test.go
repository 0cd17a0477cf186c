package link

import (
	"log/slog"
	"net/netip"
	"testing"
	"time"

	"github.com/roipd/roipd/internal/heaptest"
)

func TestTheDSCPIsReadWithoutAllocating(t *testing.T) {
	for _, address := range []string{"127.0.0.1:0", "[::1]:0"} {
		t.Run(address, func(t *testing.T) {
			port, err := Listen(netip.MustParseAddrPort(address), NewMonitor(slog.New(slog.DiscardHandler)))
			if err != nil {
				t.Skip(err)
			}
			defer port.Close()
			marks, datagram, self := make(chan uint8, 1), []byte("voice"), port.Addr()
			port.ServeMarked(100, func(_ []byte, _ netip.AddrPort, dscp uint8, _ time.Time) { marks <- dscp })
			allocations := heaptest.AllocsPerRun(200, func() {
				port.Send(datagram, self)
				if dscp := <-marks; dscp != expeditedForwarding>>2 {
					t.Fatalf("DSCP %d", dscp)
				}
			})
			if allocations != 0 {
				t.Errorf("%v allocations a packet", allocations)
			}
		})
	}
}
