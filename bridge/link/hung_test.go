package link_test

import (
	"log/slog"
	"net/netip"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge/link"
)

func TestCloseFreesTheAddressWhileTheHandlerHangs(t *testing.T) {
	monitor := link.NewMonitor(slog.New(slog.DiscardHandler))
	port, err := link.Listen(netip.MustParseAddrPort("127.0.0.1:0"), monitor)
	if err != nil {
		t.Fatal(err)
	}
	address, hangs, goOn, closed := port.Addr(), make(chan struct{}), make(chan struct{}), make(chan struct{})
	port.Serve(10, func([]byte, netip.AddrPort, time.Time) {
		close(hangs)
		<-goOn
	})
	port.Send([]byte("hello"), address)
	<-hangs
	go func() {
		port.Close()
		close(closed)
	}()
	defer func() {
		close(goOn)
		<-closed
	}()
	for end := time.Now().Add(5 * time.Second); ; time.Sleep(time.Millisecond) {
		next, err := link.Listen(address, monitor)
		if err == nil {
			next.Close()
			return
		}
		if time.Now().After(end) {
			t.Fatal(err)
		}
	}
}
