package lmr

import (
	"net/netip"
	"time"
)

// A Peer is a repeater, gateway or server at the far end of a module. Its text is printable and bounded.
type Peer struct {
	// Label names it in a sentence, as in "repeater 310001 (W1ABC)".
	Label string
	// ID is zero on a link whose peers have none.
	ID       uint32
	Callsign string
	Address  netip.AddrPort
	State    PeerState
	// Cause says why it is silent.
	Cause string
	// Since is when it logged in. LastHeard is zero if it has never been.
	Since, LastHeard time.Time
	// Keepalive is the interval that it is held to, or zero if it sends none.
	Keepalive time.Duration
}

// PeerState says whether a peer can be counted on.
type PeerState string

// The states of a peer.
const (
	PeerUp PeerState = "up"
	// PeerSilent has missed three keepalives, or the network refuses its packets.
	PeerSilent PeerState = "silent"
)

// A RosterKeeper is a Module that knows its peers.
type RosterKeeper interface {
	Roster() Roster
}

// A Roster is the peers of one module. Its methods take no lock of the module's or of a talk group's.
type Roster interface {
	// List returns them all, and Troubled those that need attention.
	List() []Peer
	Troubled() []Peer
	// Unreachable is a link.UnreachableHandler for the module's ports.
	Unreachable(to netip.AddrPort, sent, now time.Time)
}

// A Watcher is told what happens at the far end of a module. It may be called under the module's locks, and must
// not block.
type Watcher interface {
	// PeersChanged says that a peer has come, gone or changed its state.
	PeersChanged()
	PeerSilent(Silence)
}

// A Silence is a peer that has just proved dead.
type Silence struct {
	Peer Peer
	// From is when the peer was last known to get what it was sent.
	From, Noticed time.Time
	// Carried reports whether the peer was sent the calls of a leg, and whether a living peer still is.
	Carried func(Address) (byIt, byOthers bool)
}
