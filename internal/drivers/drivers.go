// Package drivers lists the types of module that this build has.
package drivers

import (
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dfsi"
	"github.com/roipd/roipd/lmr/fne"
	"github.com/roipd/roipd/lmr/fourwire"
	"github.com/roipd/roipd/lmr/homebrew"
	"github.com/roipd/roipd/lmr/hytera"
	"github.com/roipd/roipd/lmr/ipsc"
	"github.com/roipd/roipd/lmr/issi"
	"github.com/roipd/roipd/lmr/openbridge"
	"github.com/roipd/roipd/lmr/p25"
	"github.com/roipd/roipd/lmr/quantar"
	"github.com/roipd/roipd/lmr/usrp"
)

// All is in the order in which types are offered to the user. Replay plays a capture into the first type that has
// its protocol, and anything else into the first of all.
var All = []*lmr.Driver{
	homebrew.MasterDriver,
	homebrew.PeerDriver,
	homebrew.HostDriver,
	openbridge.Driver,
	ipsc.MasterDriver,
	ipsc.PeerDriver,
	hytera.Driver,
	p25.ReflectorDriver,
	p25.PeerDriver,
	p25.HostDriver,
	dfsi.HostDriver,
	dfsi.StationDriver,
	quantar.Driver,
	fne.Driver,
	issi.Driver,
	usrp.Driver,
	fourwire.Driver,
}

// Find returns the driver of a type, or nil if there is none.
func Find(moduleType string) *lmr.Driver {
	for _, driver := range All {
		if driver.Type == moduleType {
			return driver
		}
	}
	return nil
}
