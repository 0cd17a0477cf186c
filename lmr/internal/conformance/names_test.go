//go:build unix

package conformance

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"testing/synctest"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
)

var (
	deadHost   = netip.MustParseAddr("192.0.2.0")
	secondHost = netip.MustParseAddr("192.0.2.3")
)

// severalAddresses gives the far end by a name. It answers from its second address, and on a link with a login the
// name's first address is dead.
func severalAddresses(p *pair) {
	if p.near.driver.Send == lmr.Unused {
		return
	}
	hosts := []netip.Addr{farAddr.Addr(), secondHost}
	if strings.HasSuffix(p.near.driver.Type, "-peer") {
		hosts = slices.Insert(hosts, 0, deadHost)
	}
	remote, err := link.NewRemote("far.example:50000", func(context.Context, string) ([]netip.Addr, error) { return hosts, nil }, p.near.monitor.Log)
	if err != nil {
		p.Fatal(err)
	}
	p.Cleanup(remote.Close)
	synctest.Wait()
	p.near.named = remote
	p.hasSecondAddress.Store(true)
	p.near.crash()
	p.awaitUp()
}

// arrivingAt is the address of a side that a datagram reaches.
func (p *pair) arrivingAt(to netip.AddrPort) netip.AddrPort {
	if to.Addr() == secondHost {
		return netip.AddrPortFrom(farAddr.Addr(), to.Port())
	}
	return to
}

// leavingFrom is the address that a side's datagram bears.
func (p *pair) leavingFrom(from netip.AddrPort) netip.AddrPort {
	if p.hasSecondAddress.Load() && from.Addr() == farAddr.Addr() {
		return netip.AddrPortFrom(secondHost, from.Port())
	}
	return from
}
