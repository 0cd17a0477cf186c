package link

import (
	"net/netip"
	"strconv"
	"testing"
	"time"
)

func watching(t testing.TB, local string) (*Port, chan netip.AddrPort) {
	port, err := Listen(netip.MustParseAddrPort(local), NewMonitor(quiet))
	if err != nil {
		t.Skip(err)
	}
	t.Cleanup(port.Close)
	refusals := make(chan netip.AddrPort, 1000)
	port.WatchUnreachable(func(to netip.AddrPort, _, _ time.Time) { refusals <- to })
	port.Serve(100, func([]byte, netip.AddrPort, time.Time) {})
	return port, refusals
}

func closedPort(t *testing.T, host string) netip.AddrPort {
	port, err := Listen(netip.AddrPortFrom(netip.MustParseAddr(host), 0), NewMonitor(quiet))
	if err != nil {
		t.Skip(err)
	}
	defer port.Close()
	return port.Addr()
}

func TestClosedPortIsReported(t *testing.T) {
	for _, c := range [][2]string{{"127.0.0.1:0", "127.0.0.1"}, {"[::1]:0", "::1"}, {"[::]:0", "127.0.0.1"}} {
		t.Run(c[0]+" to "+c[1], func(t *testing.T) {
			port, refusals := watching(t, c[0])
			closed := closedPort(t, c[1])
			for _, size := range []int{1, quotedBytes, 1400} {
				port.Send(make([]byte, size), closed)
				select {
				case to := <-refusals:
					if to != closed {
						t.Fatalf("%v was reported, want %v", to, closed)
					}
				case <-time.After(time.Minute):
					t.Fatalf("the refusal of %d bytes was not reported", size)
				}
			}
		})
	}
}

func TestRefusalsCostOtherDestinationsNothing(t *testing.T) {
	port, _ := watching(t, "127.0.0.1:0")
	living, next := serving(t)(Listen(anyLoopback, NewMonitor(quiet)))
	closed := closedPort(t, "127.0.0.1")
	for i := range 500 {
		port.Send([]byte("lost"), closed)
		port.Send([]byte(strconv.Itoa(i)), living.Addr())
		if failed := port.monitor.Dropped(SendFailed) + port.monitor.Dropped(Malformed); failed != 0 {
			t.Fatalf("%d failures were counted", failed)
		}
		if got := next().text; got != strconv.Itoa(i) {
			t.Fatalf("%s arrived, want %d", got, i)
		}
	}
}

func BenchmarkSend(b *testing.B) {
	for _, name := range []string{"plain", "watching"} {
		b.Run(name, func(b *testing.B) {
			port, _ := watching(b, "127.0.0.1:0")
			if name == "plain" {
				port.sent = nil
			}
			sink, err := Listen(anyLoopback, NewMonitor(quiet))
			if err != nil {
				b.Fatal(err)
			}
			defer sink.Close()
			datagram, to := make([]byte, 55), sink.Addr()
			for b.Loop() {
				port.Send(datagram, to)
			}
		})
	}
}
