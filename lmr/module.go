// Package lmr is the radio side of a rack. It defines what a module is; its subpackages are the protocols.
package lmr

import (
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
)

// Slot is a DMR time slot, 1 or 2. It is zero on links that have none.
type Slot uint8

// Address is where a talk group is found on a radio system.
type Address struct {
	TalkGroup bridge.GroupID // zero on a link that carries one channel and no address
	Slot      Slot
	// Format picks the kind of call on a link that carries several (AMBE, IMBE or PCMU), and is otherwise zero.
	Format codec.Format
}

// Leg ties an address to a member of a talk group.
type Leg struct {
	Address
	// Member takes the calls that arrive for the address.
	Member *bridge.Member
	// DefaultSource goes on the air for a talker that has no ID, or one that the link cannot carry.
	DefaultSource bridge.RadioID
	// Channel is zero unless the config gives one.
	Channel Channel
	// Home is the leg's key home, for a module whose settings are a HomeChecker.
	Home string
}

// Channel is the numbers by which a base station selects its frequencies.
type Channel struct{ Receive, Transmit uint8 }

// Env is what a rack gives a module. The rack owns the socket, so a module can be tested without one.
type Env struct {
	// Name is the module's in the config.
	Name    string
	Port    link.Sender
	Monitor *link.Monitor
	// Alarms, if set, makes the module's timers, so that the rack sees a panic or a change of status in them.
	Alarms func(ring func(now time.Time)) bridge.Alarm
	// Watcher may be nil.
	Watcher Watcher
}

// NewAlarm returns a timer for the module.
func (e Env) NewAlarm(ring func(now time.Time)) bridge.Alarm {
	if e.Alarms == nil {
		return link.NewAlarm(ring)
	}
	return e.Alarms(ring)
}

// A Module is one radio-side interface. Receive is called by one goroutine; the other methods by any.
type Module interface {
	// Receive handles a datagram from the module's port. It does not keep the slice.
	Receive(datagram []byte, from netip.AddrPort, now time.Time)
	// Attach routes calls for the leg's address to its member, and returns the sink that transmits there.
	// No two legs of a module have the same address.
	Attach(leg Leg) bridge.Sink
	// Detach undoes Attach. The member has left its group by then, which ended its calls both ways.
	Detach(address Address)
	// Status reports the state of the link.
	Status() Status
	// Close takes leave of the far end and stops the module's timers. Every leg has been detached.
	Close()
}

// Status is the state of a module's link.
type Status struct {
	// Up means that a call sent now has somewhere to go.
	Up bool
	// Peers counts the repeaters, gateways or servers that are linked, and not silent.
	Peers int
	// Reason says what a module that is not up is waiting for.
	Reason string
}

// A Tap follows the calls on one hop of a capture, from one address and port to another, with the same logic
// as a module, but asks for no login and sends nothing. It is given every datagram of the hop, and ignores
// those that are not voice in its protocol.
type Tap interface {
	Receive(datagram []byte, now time.Time)
}

// A StreamTap is a Tap for a protocol that runs on TCP.
type StreamTap interface {
	// ReceiveStream takes the next bytes of the hop's connection. isAfterGap means that they do not follow the last.
	ReceiveStream(data []byte, isAfterGap bool, now time.Time)
}

// Route tells a Tap where the calls to an address go. For a private call the address holds the called radio.
type Route func(address Address, private bool) *bridge.Member
