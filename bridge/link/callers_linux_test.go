package link

import (
	"net/netip"
	"testing"
	"time"

	"github.com/roipd/roipd/internal/heaptest"
)

// listenEverywhere opens a port with a number of its own choosing.
func listenEverywhere(t testing.TB, host string) *Port {
	for range 100 {
		free, err := Listen(netip.AddrPortFrom(netip.MustParseAddr(host), 0), NewMonitor(quiet))
		if err != nil {
			t.Skip(err)
		}
		address := free.Addr()
		free.Close()
		if p, err := Listen(address, NewMonitor(quiet)); err == nil {
			t.Cleanup(p.Close)
			return p
		}
	}
	t.Fatal("no port is free")
	return nil
}

func at(host string, p *Port) netip.AddrPort {
	return netip.AddrPortFrom(netip.MustParseAddr(host), p.Addr().Port())
}

func TestAPortAnswersFromWhereItWasCalled(t *testing.T) {
	for _, host := range []string{"0.0.0.0", "::"} {
		for _, isMarked := range []bool{false, true} {
			port, next := listenEverywhere(t, host), listenEverywhere(t, host)
			next.AnswerLike(port)
			if isMarked {
				port.ServeMarked(5, func(datagram []byte, from netip.AddrPort, _ uint8, _ time.Time) { port.Send(datagram, from) })
			} else {
				port.Serve(5, func(datagram []byte, from netip.AddrPort, _ time.Time) { port.Send(datagram, from) })
			}
			one, atOne := serving(t)(Listen(anyLoopback, NewMonitor(quiet)))
			two, atTwo := serving(t)(Listen(anyLoopback, NewMonitor(quiet)))
			want := func(what string, got arrival, from netip.AddrPort) {
				if got.from != from {
					t.Errorf("at %s, %s came from %s, want %s", host, what, got.from, from)
				}
			}
			for _, called := range []string{"127.0.0.2", "127.0.0.1", "127.0.0.3"} {
				one.Send([]byte("hi"), at(called, port))
				want("an answer", atOne(), at(called, port))
				next.Send([]byte("hi"), two.Addr())
				want("the next port's datagram to the same host", atTwo(), at(called, next))
			}
			two.Send([]byte("hi"), at("127.0.0.4", port))
			atTwo()
			SendAll(port, []byte("all"), []*Remote{FixedRemote(one.Addr()), FixedRemote(two.Addr())})
			want("the first of a batch", atOne(), at("127.0.0.3", port))
			want("the second of a batch", atTwo(), at("127.0.0.4", port))
		}
	}
}

func TestAnAddressThatHasGoneIsNotInsistedOn(t *testing.T) {
	port := listenEverywhere(t, "0.0.0.0")
	far, next := serving(t)(Listen(anyLoopback, NewMonitor(quiet)))
	port.callers.note(far.Addr(), netip.MustParseAddr("192.0.2.77"), time.Now())
	SendAll(port, []byte("hi"), []*Remote{FixedRemote(far.Addr()), FixedRemote(far.Addr())})
	if first, second := next(), next(); first.from != at("127.0.0.1", port) || second != first {
		t.Error(first, second)
	}
}

func TestCallersAreBoundedAndCostNoAllocation(t *testing.T) {
	port, now, second := listenEverywhere(t, "0.0.0.0"), time.Now(), netip.MustParseAddr("127.0.0.2")
	far, c := at("127.0.0.9", listenEverywhere(t, "0.0.0.0")), port.callers
	c.note(far, second, now)
	for i := range 3 * maxCallers {
		c.note(netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 1, byte(i >> 8), byte(i)}), 9), second, now)
		if i%1000 == 0 && c.source(far) != second {
			t.Fatal("a caller in use was forgotten")
		}
	}
	datagram := []byte("voice")
	allocations := heaptest.AllocsPerRun(100, func() {
		now = now.Add(routeLife)
		c.note(far, second, now)
		port.Send(datagram, far)
	})
	if size := len(c.recent) + len(c.older); size > 2*maxCallers || allocations != 0 {
		t.Errorf("%d callers, %d allocations", size, allocations)
	}
}

func BenchmarkSendFrom(b *testing.B) {
	for name, host := range map[string]string{"one address": "127.0.0.1", "the second of all": "0.0.0.0"} {
		b.Run(name, func(b *testing.B) {
			port, far, datagram := listenEverywhere(b, host), listenEverywhere(b, "127.0.0.1").Addr(), make([]byte, 55)
			if port.callers != nil {
				port.callers.note(far, netip.MustParseAddr("127.0.0.2"), time.Now())
			}
			for b.Loop() {
				port.Send(datagram, far)
			}
		})
	}
}
