// Package cluster makes racks act as one site. Every rack that has a use for a talk group runs it, from the same
// talks; what this package settles is who may transmit. docs/reference/cluster.md explains it.
//
// Locks: Node.mu, then a group's, then a trunk peer's. What runs under a group's lock, or on the heartbeat,
// therefore reads only atomic snapshots.
package cluster

import (
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/rack/internal/trunk"
)

// Plan is the site as one rack has built it.
type Plan struct {
	Racks []trunk.Rack
	// AllowsVersion1 lets racks of the first release in.
	AllowsVersion1 bool
	Modules        []Module
	Groups         []Group
}

// Module is a module on any rack.
type Module struct {
	Name, Rack, Type string
	Capacity         int // legs; zero for any number
	HoldDown         time.Duration
}

// Group is a talk group. Members and streams have the same names on every rack.
type Group struct {
	ID       bridge.GroupID
	Name     string
	Homes    []string // that the config prefers
	Priority bridge.Priority
	// PatchedInto, unless zero, is the group that has this one's members and legs.
	PatchedInto bridge.GroupID
	// FollowedByAll has its talks sent to every rack: an RTP entry of another group scans it, or any rack may be
	// asked for its floor.
	FollowedByAll bool
	// Followers are more racks that need its talks: for a module that scans or monitors it, or for units that may come.
	Followers []string
	// MayHaveGuests has its talks sent to racks of the first release, which do not say where they have guests.
	MayHaveGuests bool
	// IsUnchanged promises that the last plan had the group just so.
	IsUnchanged bool

	Core    *bridge.Group
	Members map[string]*bridge.Member
	Streams map[string]*rtp.Endpoint // those that send, by their members' names
	Legs    []Leg
	// Visit returns what stands in for a guest of another rack.
	Visit func(guest bridge.MemberOptions) *bridge.Member
}

// Leg is a leg of a talk group.
type Leg struct {
	Name string
	// Modules are those that may transmit, and Members has the member of each. The others are ReceiveOnly.
	Modules, Members, ReceiveOnly []string
	Port                          Port
	// Of, unless zero, is the talk group that the leg has come from by a patch.
	Of bridge.GroupID
	// IsFallback means that it only listens, unless [Node.SetFallbacks] names its talk group.
	IsFallback bool
}

func (l *Leg) allModules() []string { return slices.Concat(l.Modules, l.ReceiveOnly) }

// A Port moves a leg's transmitting between the modules of this rack.
type Port interface {
	// Use transmits through the module from after the given position, or with "" stops.
	Use(module string, delivered bridge.Position, seat Seat, now time.Time)
	// InUse is "" also when the module has failed under the leg.
	InUse() string
	// Serves is false for a module whose living peers are not sent the leg's talk group.
	Serves(module string) bool
	// Delivered is how far the last module that was used is known to have sent.
	Delivered() bridge.Position
}

// A Seat is a leg's right to transmit. It is called under the group's lock.
type Seat interface {
	// Holds reports whether the rack may still transmit.
	Holds(now time.Time) bool
	// Sent tells the other racks how far the leg has come.
	Sent(delivered bridge.Position)
}

// ModuleState is the state of a module.
type ModuleState uint8

// The numbers are on the wire.
const (
	Down     ModuleState = iota // failed, or its rack cannot be reached
	Waiting                     // alive, but with no link or no repeater
	Up                          // a call sent to it has somewhere to go
	Draining                    // being emptied
)

func (s ModuleState) String() string { return [...]string{"down", "waiting", "up", "draining"}[s] }

// ModuleReport is what a rack knows of one of its own modules.
type ModuleReport struct {
	State  ModuleState // never Draining, which the node decides
	Peers  int
	Reason string
}

// FailoverKind says what failed over.
type FailoverKind string

// The kinds of failover.
const (
	RackFailover   FailoverKind = "rack"
	ModuleFailover FailoverKind = "module"
)

// Failover is a move From one rack or module To another, which Took so long after the failure.
type Failover struct {
	Kind      FailoverKind
	TalkGroup bridge.GroupID
	From, To  string
	Took      time.Duration
	// Cause continues "because", and is empty for a rack.
	Cause string
}

// A Host is the rack that a node serves. It must not call back into the node.
type Host interface {
	// FailedOver says that this rack took over a talk group or a leg.
	FailedOver(failover Failover)
	// Decided says that the status may have changed.
	Decided()
	// Reached says that another rack is heard, after it was not.
	Reached()
	// Lend gives a module's logins, which a rack of the first release shares.
	Lend(module string, logins [][]byte)
	// Drained lists this rack's drained modules, whenever they change.
	Drained(modules []string)
	// Gone lists the racks that are taken for dead, whenever they change. A rack that is still joining is not told.
	Gone(racks []string)
	// Told gives what the home says of a call in a talk group that this rack does not follow.
	Told(in bridge.GroupID, call bridge.CallReport, news CallNews)
	// Letter gives what another rack's [Node.Forward] was given. Unlike the others it is called under no lock.
	Letter(rack string, letter []byte, now time.Time)
}
