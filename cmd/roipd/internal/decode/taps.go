package decode

import (
	"net/netip"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/internal/drivers"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/capture"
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

// MovesPorts reports whether the two ends of a link agree on new ports for each call.
func (p Protocol) MovesPorts() bool {
	return slices.ContainsFunc(protocols, func(known *lmr.Protocol) bool { return known.Name == string(p) && known.NewDirectory != nil })
}

// Route says where a call that has been found goes.
type Route func(protocol Protocol, address lmr.Address, private bool) *bridge.Member

// Taps follows one hop in every protocol. Each tap ignores what is not its own.
type Taps []lmr.Tap

// Directories holds what the hops of one capture have in common.
type Directories map[*lmr.Protocol]lmr.Directory

// NewDirectories returns those of a capture that has yet to be read.
func NewDirectories() Directories {
	d := Directories{}
	for _, protocol := range protocols {
		if protocol.NewDirectory != nil {
			d[protocol] = protocol.NewDirectory()
		}
	}
	return d
}

// Note must be given every datagram of the capture.
func (d Directories) Note(datagram []byte) {
	for _, directory := range d {
		directory.Note(datagram)
	}
}

// NewTaps returns the taps for a hop.
func (d Directories) NewTaps(from, to netip.AddrPort, route Route, newAlarm func(ring func(time.Time)) bridge.Alarm) Taps {
	taps := make(Taps, 0, len(protocols)+1)
	for _, protocol := range protocols {
		own := func(address lmr.Address, private bool) *bridge.Member {
			return route(Protocol(protocol.Name), address, private)
		}
		if directory := d[protocol]; directory != nil {
			taps = append(taps, directory.NewTap(own, from, to))
		} else {
			taps = append(taps, protocol.NewTap(own))
		}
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

// Take is Receive for a datagram or a piece of a TCP stream.
func (t Taps) Take(d *capture.Datagram, now time.Time) {
	if !d.IsStream {
		t.Receive(d.Payload, now)
		return
	}
	for _, tap := range t {
		if stream, ok := tap.(lmr.StreamTap); ok {
			stream.ReceiveStream(d.Payload, d.IsAfterGap, now)
		}
	}
}
