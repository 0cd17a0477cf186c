package configs

import (
	"errors"
	"net/netip"
)

// RackAddresses is a rack's keys for how the others reach it.
type RackAddresses struct {
	Advertise     Advertised       `yaml:"advertise"`      // where other racks reach its cluster port, if that is not where it listens; none if they cannot, as behind a carrier's NAT
	Metered       bool             `yaml:"metered"`        // traffic on its cluster port costs money: that is used last, and is nearly silent between calls
	MoreAddresses []ClusterAddress `yaml:"more_addresses"` // up to three more cluster ports, on other networks, in order of preference
}

// A ClusterAddress is one of a rack's ports to the others.
type ClusterAddress struct {
	Listen    Port       `yaml:"listen" need:"yes"` // the address and the port
	Advertise Advertised `yaml:"advertise"`         // where other racks reach it, if that is not where it listens; none if they cannot
	Metered   bool       `yaml:"metered"`           // its traffic costs money
}

const maxMoreAddresses = 3

// ClusterAddresses returns all of a rack's, in order of preference.
func (r *Rack) ClusterAddresses() []ClusterAddress {
	return append([]ClusterAddress{{r.Cluster, r.Advertise, r.Metered}}, r.MoreAddresses...)
}

// Reach is where other racks send to. It is not valid if they can only answer.
func (a ClusterAddress) Reach(rack *Rack) netip.AddrPort {
	if a.Advertise.isSet {
		return a.Advertise.address
	}
	return a.Listen.On(rack)
}

// Advertised is an IP address with a port, or "none".
type Advertised struct {
	address netip.AddrPort
	isSet   bool
}

func (a *Advertised) UnmarshalText(text []byte) error {
	address, err := netip.ParseAddrPort(string(text))
	address = netip.AddrPortFrom(address.Addr().Unmap(), address.Port())
	switch {
	case string(text) == "none":
		*a = Advertised{isSet: true}
	case err != nil || address.Port() == 0 || address.Addr().IsUnspecified() || address.Addr().IsMulticast():
		return errors.New(`use a host's IP address and a port, as in "203.0.113.9:7946", or none`)
	default:
		*a = Advertised{address, true}
	}
	return nil
}
