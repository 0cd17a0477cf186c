package fne

import (
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrd"
	"github.com/roipd/roipd/lmr/internal/p25direct"
)

type tap struct{ receiver *receiver }

// NewTap returns a tap for a link that is not encrypted. The addresses that it routes have their Format set.
func NewTap(route lmr.Route) lmr.Tap {
	r := newReceiver(route, dmrd.NewTap(dmrd.Master, func(address lmr.Address, private bool) *bridge.Member {
		address.Format = codec.AMBE
		return route(address, private)
	}))
	return tap{r}
}

func (t tap) TapMessages(found func(direct.Message, lmr.Slot, time.Time)) {
	t.receiver.dmr.link.TapMessages(found)
	t.receiver.radios = p25direct.NewTap(found)
}

func (t tap) Receive(datagram []byte, now time.Time) {
	if e, err := parseEnvelope(datagram, 0); err == nil {
		t.receiver.receive(&e, netip.AddrPort{}, now)
	}
}
