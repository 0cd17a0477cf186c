package lmr

import (
	"net"
	"net/netip"
	"reflect"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
)

// Settings is the keys of one module, as a pointer to a struct. Each field's tags describe a key:
//
//	yaml     its name
//	default  the text that stands in for it if it is missing
//	range    the least and the greatest value, as text
//	oneof    the words that it may be
//	need     "yes" if it must be there
//
// A field is a string, bool, number, time.Duration, Secret or encoding.TextUnmarshaler, a struct of more keys, or a
// slice of any of those.
type Settings interface {
	// Open starts the module. The settings have been checked.
	Open(setup Setup) Module
}

// A Checker is Settings with rules that tags cannot express. Check may also put values into their final form.
type Checker interface {
	Check(around Surroundings) []Problem
}

// A LegChecker is Settings that name legs of their module.
type LegChecker interface {
	CheckLegs(hasLeg func(Address) bool) []Problem
}

// A HomeChecker is Settings of a link on which one system arbitrates each talk group. Its legs may have the key home.
type HomeChecker interface {
	// CheckHome is given that key, unless it is empty.
	CheckHome(home string) []Problem
}

// A Reloader is Settings that a running module can take, so that its logins and calls go on. The module of any other
// Settings is restarted for every change. Every module is restarted for a change of the keys listen and send.
type Reloader interface {
	// NeedsRestart reports whether its credentials or devices differ from those of old, which has the same type.
	NeedsRestart(old Settings) bool
	// Reload is given what Open returned for earlier settings, and the same Setup with the present Allow and Radios.
	Reload(running Module, setup Setup)
}

// A Node is Settings whose module has an ID in a system where every node hears what the others send.
type Node interface {
	NodeID() uint32
}

// Surroundings is what a check may know of the rest of the config.
type Surroundings struct {
	// Resolve makes a path start from the config's folder, unless it is absolute.
	Resolve func(path string) string
	// Earlier is the modules of the same type that come before this one in its rack.
	Earlier []Neighbour
}

// A Neighbour is another module of the same rack.
type Neighbour struct {
	// Label names it in a Problem, as in "module base on line 7".
	Label    string
	Settings Settings
}

// A Problem is what is wrong with one key, and how to put it right.
type Problem struct {
	// Key has dots between nested keys, as in "receive.hang" or "peers.0.id".
	Key, Cause, Cure string
}

// Secret is a password or a key, which the config may keep in a file or the environment. The API never shows it.
type Secret string

// String hides the secret. A conversion to string reveals it.
func (Secret) String() string { return "[secret]" }

// Setup is what a module is opened with. Its ports and its remote stay the caller's to close.
type Setup struct {
	// Env.Port is the driver's first port, or nil unless that is UDP. Its datagrams go to Module.Receive.
	Env
	// Senders has an entry for each of the driver's ports, which is nil for TCP.
	Senders []link.Sender
	// Listen is the key listen, from which the ports are counted. It is for a link that names its ports to the far end.
	Listen netip.AddrPort
	// Remote is the key send, or nil.
	Remote *link.Remote
	// Allow has the networks of the key allow, and Remote as its remote.
	Allow link.Allow
	// Radios says who may make and take private calls.
	Radios bridge.RadioFilter
	// Partners has, for a Node, the IDs of the other Nodes of its protocol that share a leg with it, on any rack. What
	// they send is the site's own, and no talker.
	Partners []uint32
	// Shared may be nil, and the module then shares nothing.
	Shared *Shared

	// The module calls these, if they are set: when its status has changed outside Receive and its alarms, when its
	// logins have changed, and when a fault of its hardware has come or gone.
	StatusChanged, LoginsChanged, FaultsChanged func()
}

// A PortReceiver is a Module with a UDP port that is not its driver's first. Each port has a goroutine of its own.
type PortReceiver interface {
	// ReceiveOn is Receive for the port with that index in Driver.Ports.
	ReceiveOn(port int, datagram []byte, from netip.AddrPort, now time.Time)
}

// A ConnServer is a Module with a TCP port.
type ConnServer interface {
	// ServeConn has a goroutine for each connection from a host that Setup.Allow admits. The rack closes the
	// connection when ServeConn returns or the module stops.
	ServeConn(port int, conn net.Conn)
}

// Shared holds what the modules of one rack have in common, one value of each type. The zero Shared is ready for use.
type Shared struct{ values sync.Map }

// Share makes value the one of its type. It is for values that must be prepared before a module asks for them.
func Share[T any](s *Shared, value *T) { s.values.Store(reflect.TypeFor[T](), value) }

// SharedValue returns the value of a type, which starts as zero. It returns nil if s is nil.
func SharedValue[T any](s *Shared) *T {
	if s == nil {
		return nil
	}
	stored, _ := s.values.LoadOrStore(reflect.TypeFor[T](), new(T))
	value, _ := stored.(*T)
	return value
}
