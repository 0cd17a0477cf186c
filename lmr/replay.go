package lmr

import (
	"context"
	"net"
	"net/netip"

	"github.com/roipd/roipd/bridge/link"
)

// A Protocol is what the roles of one link have in common in a capture. Their drivers point to the same one.
type Protocol struct {
	// Name is what decode prints.
	Name   string
	NewTap func(route Route) Tap
	// NewDirectory is set for a protocol that agrees on one hop what another will carry.
	NewDirectory func() Directory
}

// A Directory learns from a whole capture what its hops carry.
type Directory interface {
	// Note is given every datagram, of any hop.
	Note(datagram []byte)
	// NewTap takes the place of the protocol's.
	NewTap(route Route, from, to netip.AddrPort) Tap
}

// Replay says how to act as the equipment at the far end of a module, so as to play calls into it.
type Replay struct {
	// Dial returns the far end. It logs in first, if the link has a login.
	Dial func(ctx context.Context, target Target) (FarEnd, error)
	// NeedsPassword means that Dial cannot work without Target.Password.
	NeedsPassword bool
	// AwaitsAnswer means that the far end is given the datagrams that come back, and is not used until it is up.
	AwaitsAnswer bool
}

// Target is the module that a far end plays into.
type Target struct {
	// Env is the far end's own, with a UDP port.
	Env
	// Remote is the module's first port.
	Remote *link.Remote
	// Local is the address of Env.Port, for a far end that must name its port.
	Local netip.AddrPort
	// Connect opens a TCP connection to Remote.
	Connect  func(ctx context.Context) (net.Conn, error)
	Password string
	// ID is the far end's repeater or network ID.
	ID uint32
	// Heard, if set, is given the voice that the module sends, on a link that can do so.
	Heard Tap
	// Failed is called when the link is lost after Dial has returned.
	Failed func(cause error)
}

// A FarEnd sends the calls of its legs to a Target.
type FarEnd struct {
	Module
	// Forward, if set, sends a captured datagram as it is. It returns false for one that the link does not take.
	Forward func(datagram []byte) bool
}
