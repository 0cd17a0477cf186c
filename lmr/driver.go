package lmr

import (
	"net/netip"
	"slices"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
)

// A Driver describes one type of module. The config, the import, the console's form, decode, replay and the rack
// ask it, so that none of them knows a type by name. It is not changed once it has been declared.
type Driver struct {
	// Type is the word of the key type.
	Type string
	// NewSettings returns a pointer to a zero struct, whose tags describe the type's own keys.
	NewSettings func() Settings
	// Listen, Send and Allow say whether the type has those keys. The rack reads them, and hands over the result
	// in the Setup.
	Listen, Send, Allow Use
	// Ports are opened by the rack.
	Ports []Port

	Legs Addressing
	// Modes is what the link carries. If it has several, a leg chooses with its key mode, or gets the first.
	Modes []Mode

	// Protocol is nil for a type whose calls are not found in captures.
	Protocol *Protocol
	// Replay is nil for a type that nothing can be played into.
	Replay *Replay

	// HasDevices means that the module is down, and not just waiting for a far end, while it is not up.
	HasDevices bool
	// SharesLogins means that modules on several racks can stand in for each other without a new login.
	SharesLogins bool
	// HasChannels means that the module has a use for Leg.Channel.
	HasChannels bool
}

// Use says whether a type of module has a key.
type Use uint8

// The uses of a key.
const (
	Unused Use = iota
	Optional
	Needed
)

// A Port is a socket on which a module listens.
type Port struct {
	Transport Transport
	// Offset is added to the number in the key listen. Without that key, the system picks every number.
	Offset uint16
}

// At returns the port's address, given that of the key listen.
func (p Port) At(listen netip.AddrPort) netip.AddrPort {
	if listen.Port() == 0 {
		return listen
	}
	return netip.AddrPortFrom(listen.Addr(), listen.Port()+p.Offset)
}

// Transport is the protocol of a port. Its values are those that package net takes.
type Transport string

// The transports.
const (
	UDP Transport = "udp"
	TCP Transport = "tcp"
)

// Addressing says how a module tells its legs apart.
type Addressing uint8

const (
	// ManyGroups is any number of legs, each with a talk group of its own.
	ManyGroups Addressing = iota
	// OneGroup is one leg at a time, with a talk group.
	OneGroup
	// OneChannel is one leg at a time, with the zero Address.
	OneChannel
)

// A Mode is one kind of call that a link carries.
type Mode struct {
	// Name is the word of a leg's key mode.
	Name   string
	Format codec.Format
	Slots  Slots
	// MaxGroup is the highest talk group, or zero if there is room for all 24 bits.
	MaxGroup bridge.GroupID
}

// Reaches reports whether the mode has room for the talk group.
func (m Mode) Reaches(group bridge.GroupID) bool { return m.MaxGroup == 0 || group <= m.MaxGroup }

// Slots says what a leg's key slot means to a link.
type Slots uint8

const (
	// NoSlots refuses the key.
	NoSlots Slots = iota
	// TwoSlots takes 1 or 2, and 1 by default.
	TwoSlots
	// NominalSlot takes 1 and ignores it, for a link without slots that other programs say is on slot 1.
	NominalSlot
)

// DMRMode is the mode of a link to DMR repeaters.
func DMRMode() Mode { return Mode{Name: "dmr", Format: codec.AMBE, Slots: TwoSlots} }

// P25Mode is the mode of a P25 link.
func P25Mode() Mode { return Mode{Name: "p25", Format: codec.IMBE, MaxGroup: 0xFFFF} }

// HasModes reports whether a leg chooses among several modes.
func (d *Driver) HasModes() bool { return len(d.Modes) > 1 }

// Mode returns the link's only mode, or else the one of that name, or else the zero Mode.
func (d *Driver) Mode(name string) Mode {
	i := slices.IndexFunc(d.Modes, func(m Mode) bool { return m.Name == name || !d.HasModes() })
	if i < 0 {
		return Mode{}
	}
	return d.Modes[i]
}

// Address returns where a leg with these keys is found on the link. It leaves out what the link has no use for.
func (d *Driver) Address(mode string, group bridge.GroupID, slot Slot) Address {
	if d.Legs == OneChannel {
		return Address{}
	}
	address := Address{TalkGroup: group}
	if d.Mode(mode).Slots == TwoSlots {
		address.Slot = slot
	}
	if d.HasModes() {
		address.Format = d.Mode(mode).Format
	}
	return address
}
