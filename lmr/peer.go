package lmr

import (
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
)

// A Peer is a repeater, gateway or server at the far end of a module. Its text is printable and bounded.
type Peer struct {
	// Label names it in a sentence, as in "repeater 310001 (W1ABC)".
	Label string
	// ID is zero on a link whose peers have none.
	ID uint32
	// Name is the one that the config lists it under.
	Name, Callsign string
	Address        netip.AddrPort
	State          PeerState
	// Cause says why it is silent.
	Cause string
	// Since is when it logged in, or since when it has been absent. LastHeard is zero if it has never been.
	Since, LastHeard time.Time
	// Keepalive is the interval that it is held to, or zero if it sends none.
	Keepalive time.Duration
	// TalkGroups are those that it is sent, unless it HasAllGroups.
	HasAllGroups bool
	TalkGroups   []Address
	// Unlinked marks the slots on which it takes no calls.
	Unlinked [2]bool
	// IsPartner means that it is another module of this site. See Setup.Partners.
	IsPartner bool
	// Activity is what it last said that it was doing, on a link whose peers report that.
	Activity string
	// Frames is how many it has sent of late, and Lost how many of those never came.
	Frames, Lost int
	Jitter       time.Duration
	// Signal is that of its last call.
	Signal bridge.Signal
	// Rival, if it is valid, is the address of another peer that uses the same ID.
	Rival         netip.AddrPort
	RivalCallsign string
	About         PeerAbout
}

// PeerAbout is what a peer has said of itself.
type PeerAbout struct {
	Location, Description, URL, Software, Hardware, Options string
	ReceiveHz, TransmitHz                                   uint32
	ColourCode                                              uint8
	Latitude, Longitude                                     float64
}

// PeerState says whether a peer can be counted on.
type PeerState string

// The states of a peer.
const (
	PeerUp PeerState = "up"
	// PeerSilent has missed three keepalives, or the network refuses its packets.
	PeerSilent PeerState = "silent"
	// PeerAbsent is listed in the config, and is not logged in.
	PeerAbsent PeerState = "absent"
)

// A RosterKeeper is a Module that knows its peers.
type RosterKeeper interface {
	Roster() Roster
}

// An Evictor is a RosterKeeper whose peers log in.
type Evictor interface {
	// LogOut ends the login of a peer that its roster has listed, if that still stands.
	LogOut(peer Peer)
}

// A Roster is the peers of one module. Its methods take no lock of the module's or of a talk group's.
type Roster interface {
	// List returns them all, and Troubled those that need attention.
	List() []Peer
	Troubled() []Peer
	// Serves is false if peers live, and none of them is sent the leg's calls.
	Serves(leg Address) bool
	// Origin returns where the latest talk of a bridge.TalkOptions.Sender came from, or zeros.
	Origin(sender uint64) (id uint32, from netip.AddrPort)
	// Unreachable is a link.UnreachableHandler for the module's ports.
	Unreachable(to netip.AddrPort, sent, now time.Time)
}

// A Watcher is told what happens at the far end of a module. It may be called under the module's locks, and must
// not block.
type Watcher interface {
	// PeersChanged says that a peer has come, gone or changed its state or its talk groups.
	PeersChanged()
	PeerSilent(Silence)
	Refused(refusal Refusal, now time.Time)
}

// A Silence is a peer that has just proved dead, or the end of that.
type Silence struct {
	Peer Peer
	// IsOver is set when the silence is told again, at its end: the peer is back, or has lost its login.
	IsOver bool
	// From is when the peer was last known to get what it was sent.
	From, Noticed time.Time
	// Carried reports whether the peer was sent the calls of a leg, and whether a living peer still is.
	Carried func(Address) (byIt, byOthers bool)
}
