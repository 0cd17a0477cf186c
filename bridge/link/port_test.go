package link

import (
	"log/slog"
	"net/netip"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/roipd/roipd/internal/heaptest"
)

var (
	anyLoopback = netip.MustParseAddrPort("127.0.0.1:0")
	quiet       = slog.New(slog.DiscardHandler)
)

type arrival struct {
	text string
	from netip.AddrPort
}

// serving takes the result of opening a port, and returns it with a function that waits for its next datagram.
func serving(t *testing.T) func(*Port, error) (*Port, func() arrival) {
	return func(p *Port, err error) (*Port, func() arrival) {
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(p.Close)
		arrivals := make(chan arrival, 100)
		p.Serve(5, func(datagram []byte, from netip.AddrPort, _ time.Time) { arrivals <- arrival{string(datagram), from} })
		return p, func() (a arrival) {
			select {
			case a = <-arrivals:
			case <-time.After(time.Minute):
				t.Fatal("nothing arrived")
			}
			return a
		}
	}
}

func TestPortDropsWhatIsTooLongAndCountsWhatItCannotSend(t *testing.T) {
	monitor := NewMonitor(quiet)
	a, _ := serving(t)(Listen(anyLoopback, monitor))
	b, next := serving(t)(Listen(anyLoopback, monitor))
	a.Send([]byte("123456"), b.Addr())
	a.Send([]byte("12345"), b.Addr())
	if got := next(); got != (arrival{"12345", a.Addr()}) || monitor.Dropped(Long) != 1 {
		t.Errorf("got %v, and %d too long", got, monitor.Dropped(Long))
	}
	if _, err := Listen(b.Addr(), monitor); err == nil {
		t.Error("a port was opened twice")
	}
	a.Send(nil, netip.AddrPort{})
	a.Send(nil, netip.MustParseAddrPort("[::1]:9"))
	a.Close()
	a.Send(nil, b.Addr())
	if got := monitor.Dropped(SendFailed); got != 3 {
		t.Errorf("%d sends failed, want 3", got)
	}
}

func TestABacklogIsReadWholeAndInOrder(t *testing.T) {
	a, _ := serving(t)(Listen(anyLoopback, NewMonitor(quiet)))
	b, err := Listen(anyLoopback, NewMonitor(quiet))
	if err != nil {
		t.Fatal(err)
	}
	const backlog = 64 // whole batches, so that the last read finds nothing
	for i := range backlog {
		a.Send([]byte(strconv.Itoa(i)), b.Addr())
	}
	_, next := serving(t)(b, nil)
	for i := range backlog + 1 {
		if i == backlog {
			a.Send([]byte(strconv.Itoa(i)), b.Addr())
		}
		if got := next(); got != (arrival{strconv.Itoa(i), a.Addr()}) {
			t.Fatalf("datagram %d is %v", i, got)
		}
	}
}

func TestSendAllocatesNothing(t *testing.T) {
	p, err := Listen(anyLoopback, NewMonitor(quiet))
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	datagram, to := make([]byte, 172), p.Addr()
	if n := heaptest.AllocsPerRun(50, func() { p.Send(datagram, to) }); n > 0 || p.monitor.Dropped(SendFailed) > 0 {
		t.Errorf("%v allocations, %d failures", n, p.monitor.Dropped(SendFailed))
	}
}

func TestAGroupsPortHearsThatGroupAlone(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("it needs multicast on loopback")
	}
	monitor, via := NewMonitor(quiet), Multicast{Local: anyLoopback.Addr(), TTL: 1}
	sender, _ := serving(t)(Listen(anyLoopback, monitor))
	if err := sender.SendMulticast(via); err != nil {
		t.Fatal(err)
	}
	ours := netip.AddrPortFrom(netip.MustParseAddr("239.255.77.2"), sender.Addr().Port())
	other := netip.AddrPortFrom(ours.Addr().Next(), ours.Port())
	_, first := serving(t)(ListenGroup(ours, via, monitor))
	_, second := serving(t)(ListenGroup(ours, via, monitor))
	_, third := serving(t)(ListenGroup(other, via, monitor))
	sender.Send([]byte("other"), other)
	sender.Send([]byte("ours"), ours)
	if got := [...]string{first().text, second().text, third().text}; got != [...]string{"ours", "ours", "other"} {
		t.Error(got)
	}
	if _, err := ListenGroup(ours, Multicast{Local: netip.MustParseAddr("192.0.2.77")}, monitor); err == nil {
		t.Error("joined on an interface that is not there")
	}
}
