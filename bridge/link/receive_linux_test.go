package link

import (
	"net/netip"
	"testing"
	"time"
)

func TestAHandlerIsToldOfItsBacklog(t *testing.T) {
	a, _ := serving(t)(Listen(anyLoopback, NewMonitor(quiet)))
	b, err := Listen(anyLoopback, NewMonitor(quiet))
	if err != nil {
		t.Fatal(err)
	}
	defer b.Close()
	const waiting = inboxSize + 1
	for range waiting {
		a.Send([]byte("x"), b.Addr())
	}
	isBehind := make(chan bool, waiting)
	b.Serve(1, func(_ []byte, _ netip.AddrPort, now time.Time) { isBehind <- b.Backlog(now.Add(time.Second)) > 0 })
	for i := range waiting {
		if got := <-isBehind; got != (i == inboxSize) {
			t.Errorf("at datagram %d, that there is a backlog is %t", i, got)
		}
	}
	// One may yet be read before the reader has found the socket empty.
	for i := 0; ; i++ {
		if a.Send([]byte("x"), b.Addr()); !<-isBehind {
			break
		} else if i == 1 {
			t.Fatal("the backlog outlasts its datagrams")
		}
	}
}
