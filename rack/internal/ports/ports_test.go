package ports

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/sockets/memory"
)

func TestCheckTriesOnlyWhatTheRackDoesNotHold(t *testing.T) {
	here := netip.MustParseAddr("192.0.2.1")
	network := link.Network{Host: new(memory.Network).Host(here)}
	taken, err := network.ListenTCP(netip.AddrPortFrom(here, 8080))
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close() //nolint:errcheck // it is in memory
	use := func(user, address string, transport Transport) []Use {
		return Uses(user, netip.MustParseAddrPort(address), transport)
	}
	web := use("http", "192.0.2.1:8080", TCP)
	for _, c := range []struct {
		wanted, held []Use
		want         string
	}{
		{web, nil, "stop the program that has the port"},
		{web, web, ""},
		{use("units", "192.0.2.1:8080", UDP), nil, ""},
		{use("http", "192.0.2.9:8080", TCP), use("http", "0.0.0.0:8080", TCP), "an address that this server has"},
		{append(use("sip", "192.0.2.1:5060", TCP), use("http", "0.0.0.0:5060", TCP)...), nil, "TCP port 5060 is that of sip too"},
	} {
		if err := Check(network, c.wanted, c.held); (err == nil) != (c.want == "") || !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%v while holding %v: %v; want %q", c.wanted, c.held, err, c.want)
		}
	}
}
