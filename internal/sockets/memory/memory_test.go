package memory

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"syscall"
	"testing"
	"testing/synctest"
)

var (
	north = netip.MustParseAddrPort("192.0.2.1:7000")
	south = netip.MustParseAddrPort("192.0.2.2:7000")
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestAFreePortIsNotOneThatIsOpen(t *testing.T) {
	h := new(Network).Host(north.Addr())
	taken := netip.AddrPortFrom(north.Addr(), firstFreePort)
	_, err := h.ListenUDP(taken, false)
	check(t, err)
	if _, err := h.ListenUDP(taken, false); !errors.Is(err, syscall.EADDRINUSE) {
		t.Errorf("the same port again: %v", err)
	}
	_, err = h.ListenUDP(netip.AddrPortFrom(north.Addr(), 0), false)
	check(t, err)
}

func TestACutLosesOnlyWhatIsSentMeanwhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var n Network
		a, b := n.Host(north.Addr()), n.Host(south.Addr())
		from, err := a.ListenUDP(north, false)
		check(t, err)
		to, err := b.ListenUDP(south, false)
		check(t, err)
		for _, text := range []string{"lost", "kept"} {
			n.Cut(a, b, text == "lost")
			_, err = from.WriteToUDPAddrPort([]byte(text), south)
			check(t, err)
		}
		buffer := make([]byte, 16)
		if size, source, err := to.ReadFromUDPAddrPort(buffer); err != nil || string(buffer[:size]) != "kept" || source != north {
			t.Errorf("read %q from %s: %v", buffer[:size], source, err)
		}
	})
}

func TestAConnectionCarriesWhatWasWrittenBeforeAPowerCut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var n Network
		a, b := n.Host(north.Addr()), n.Host(south.Addr())
		listener, err := b.ListenTCP(south)
		check(t, err)
		near, err := a.DialTCP(t.Context(), netip.Addr{}, south)
		check(t, err)
		far, err := listener.Accept()
		check(t, err)
		for _, end := range []net.Conn{near, far} {
			_, err = io.WriteString(end, "before") // neither end has read yet
			check(t, err)
		}
		synctest.Wait()
		a.PowerOff()
		_, _ = io.WriteString(near, "after") // as with TCP, it may seem to succeed
		if text, err := io.ReadAll(far); err != nil || string(text) != "before" {
			t.Errorf("read %q: %v", text, err)
		}
		check(t, errors.Join(near.Close(), far.Close()))
	})
}
