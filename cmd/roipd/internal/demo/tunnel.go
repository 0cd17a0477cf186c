package demo

import (
	"log/slog"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge/link"
)

// A tunnel stands between the rack and a vehicle, and passes nothing either way while the vehicle is in it.
type tunnel struct {
	port  *link.Port
	until atomic.Pointer[time.Time]
}

func newTunnel(vehicle netip.AddrPort, log *slog.Logger) (*tunnel, error) {
	port, err := link.Listen(loopback(0), link.NewMonitor(log))
	if err != nil {
		return nil, err
	}
	t := &tunnel{port: port}
	t.enter(0)
	var rack netip.AddrPort
	port.Serve(2048, func(datagram []byte, from netip.AddrPort, now time.Time) {
		switch {
		case now.Before(*t.until.Load()):
		case from == vehicle:
			port.Send(datagram, rack)
		default:
			rack = from
			port.Send(datagram, vehicle)
		}
	})
	return t, nil
}

func (t *tunnel) enter(length time.Duration) { t.until.Store(new(time.Now().Add(length))) }
