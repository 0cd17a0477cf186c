package decode

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/fne"
	"github.com/roipd/roipd/lmr/homebrew"
	"github.com/roipd/roipd/lmr/openbridge"
	"github.com/roipd/roipd/lmr/p25"
	"github.com/roipd/roipd/lmr/usrp"
)

// Protocol names the link that a call was on.
type Protocol string

// The protocols that are recognised. DMR is the Homebrew protocol, with or without a login.
const (
	DMR        Protocol = "dmr"
	OpenBridge Protocol = "openbridge"
	P25        Protocol = "p25"
	FNE        Protocol = "fne"
	USRP       Protocol = "usrp"
	RTP        Protocol = "rtp"
)

// Route says where a call that has been found goes.
type Route func(protocol Protocol, address lmr.Address, private bool) *bridge.Member

// Taps follows one hop in every protocol. Each tap ignores what is not its own.
type Taps []lmr.Tap

// NewTaps returns the taps for a hop.
func NewTaps(route Route, newAlarm func(ring func(time.Time)) bridge.Alarm) Taps {
	as := func(protocol Protocol) lmr.Route {
		return func(address lmr.Address, private bool) *bridge.Member { return route(protocol, address, private) }
	}
	return Taps{
		homebrew.NewTap(as(DMR)), openbridge.NewTap(as(OpenBridge)), p25.NewTap(as(P25)),
		fne.NewTap(as(FNE)), usrp.NewTap(as(USRP)),
		rtp.NewTap(func(id bridge.GroupID) *bridge.Member { return route(RTP, lmr.Address{TalkGroup: id}, false) }, newAlarm),
	}
}

// Receive takes the hop's next datagram.
func (t Taps) Receive(datagram []byte, now time.Time) {
	for _, tap := range t {
		tap.Receive(datagram, now)
	}
}
