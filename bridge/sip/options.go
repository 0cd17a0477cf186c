// Package sip lets phones, consoles, PBXs and other bridges into talk groups by SIP, over UDP, TCP and TLS.
// docs/reference/sip.md describes what goes on the wire.
//
// sipgo parses and builds the messages, and runs the transactions of our own requests. The sockets are this
// package's, so that what a stranger can make it read, keep and send is bounded.
package sip

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
)

// Options are what a server keeps for life.
type Options struct {
	// Listen is the port for UDP and TCP, and ListenTLS that for TLS. Either may be left out.
	Listen, ListenTLS netip.AddrPort
	TLS               *tls.Config
	Realm             string
	Directory         Directory
	Monitor           *link.Monitor
	Network           link.Network
	// Counts is added to.
	Counts *Counts
}

// Settings may change while a server runs. A call keeps those that it began with.
type Settings struct {
	// Public, if valid, is the address that others are told to send to.
	Public netip.Addr
	// FirstPort and LastPort bound the ports for media. Without them the system chooses.
	FirstPort, LastPort uint16
	// Digests are offered in this order.
	Digests []Digest
	// NeedsSRTP refuses calls that would go unencrypted.
	NeedsSRTP bool
	MaxCalls  int
	// Timeout is how long a call may send nothing before it is asked whether it is still there.
	Timeout time.Duration
}

// Digest is an algorithm of digest authentication.
type Digest string

// The algorithms (RFC 8760).
const (
	MD5    Digest = "MD5"
	SHA256 Digest = "SHA-256"
)

// Transport is named as in a Via header.
type Transport string

// The transports.
const (
	UDP Transport = "UDP"
	TCP Transport = "TCP"
	TLS Transport = "TLS"
)

// A Directory says who may call. Its methods must not block.
type Directory interface {
	// Peer returns nil unless the host needs no login.
	Peer(host netip.Addr) *Caller
	// Login returns who has logged in, or else how long it is until the attempt would be judged, which is zero if it
	// was wrong. isProven is given H(name:realm:password) in hexadecimal, or "" if there is none.
	Login(name string, from netip.AddrPort, by Digest, isProven func(secret string) bool) (*Caller, time.Duration)
}

// A Caller is an account or a peer that has been let in.
type Caller struct {
	Name string
	// Life ends its calls and registrations when it ends.
	Life    context.Context
	MayTalk bool
	// Source, unless zero, is the radio ID of all that it says.
	Source bridge.RadioID
	// Find returns the talk group that has a number, if that is open to the caller.
	Find func(number string) (Group, bool)
	// Refused is told of each request that is not allowed.
	Refused func(method, reason string, from netip.AddrPort)
}

// A Group is a talk group, as one caller may use it.
type Group struct {
	ID bridge.GroupID
	Keying
	// Admit gives seated a member before it returns, another whenever the call is moved, and nil when it must end.
	Admit func(name string, far netip.AddrPort, seated func(*bridge.Member)) (leave func(), err error)
}

// PTT is how a call asks for the floor.
type PTT string

// The ways of asking.
const (
	Vox     PTT = "vox"
	DTMF    PTT = "dtmf"
	Floor   PTT = "floor"
	Packets PTT = "packets"
)

// Keying is how a talk group's calls key up.
type Keying struct {
	PTT     PTT
	VoxHang time.Duration
	// Key and Unkey are the digits for DTMF. If they are the same, they toggle.
	Key, Unkey string
	// TimeLimit unkeys a call that has not done so itself.
	TimeLimit time.Duration
}

// A Target is a far end that the rack sends requests to of its own accord.
type Target struct {
	URI URI
	// User is who the rack says it is. With Password it answers challenges.
	User, Password string
	// Roots, if set, are trusted in place of the system's.
	Roots *x509.CertPool
}

// A Link is a call that the rack keeps up.
type Link struct {
	Target
	Name   string
	Group  Group
	Source bridge.RadioID
	// Formats are offered in this order.
	Formats []codec.Format
	SRTP    bool
}

// A Trunk is a registration with a PBX, whose calls are then let in.
type Trunk struct {
	Target
	// Caller is who its calls are from, and Number is where those go that are for the registered user.
	Caller  *Caller
	Number  string
	Expires time.Duration
}
