package decode

import (
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/internal/drivers"
	"github.com/roipd/roipd/lmr"
)

// Protocol names the link that a call was on: RTP, or the name of a driver's protocol.
type Protocol string

// RTP is the one protocol that is no module's.
const RTP Protocol = "rtp"

// protocols holds each of the drivers' protocols once.
var protocols = func() (all []*lmr.Protocol) {
	for _, driver := range drivers.All {
		if driver.Protocol != nil && !slices.Contains(all, driver.Protocol) {
			all = append(all, driver.Protocol)
		}
	}
	return all
}()

// Route says where a call that has been found goes.
type Route func(protocol Protocol, address lmr.Address, private bool) *bridge.Member

// Taps follows one hop in every protocol. Each tap ignores what is not its own.
type Taps []lmr.Tap

// NewTaps returns the taps for a hop.
func NewTaps(route Route, newAlarm func(ring func(time.Time)) bridge.Alarm) Taps {
	taps := make(Taps, 0, len(protocols)+1)
	for _, protocol := range protocols {
		taps = append(taps, protocol.NewTap(func(address lmr.Address, private bool) *bridge.Member {
			return route(Protocol(protocol.Name), address, private)
		}))
	}
	routeRTP := func(id bridge.GroupID) *bridge.Member { return route(RTP, lmr.Address{TalkGroup: id}, false) }
	return append(taps, rtp.NewTap(routeRTP, newAlarm))
}

// Receive takes the hop's next datagram.
func (t Taps) Receive(datagram []byte, now time.Time) {
	for _, tap := range t {
		tap.Receive(datagram, now)
	}
}
