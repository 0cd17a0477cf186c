// Package hub is the rack's side of the unit protocol: logins, heartbeats, and calls. What must outlast a session
// or be known on other racks is its Host's.
//
// Locks: Hub.mu, then whatever the Host takes, then a seat's, then a talk group's, then a session's own.
package hub

import (
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/unit/internal/wire"
)

// MaxDatagram is the longest that a hub takes.
const MaxDatagram = wire.MaxDatagram

type (
	// Secret is the site's key.
	Secret = wire.Secret
	// PublicKey is a unit's.
	PublicKey = wire.PublicKey
	// State is as in package unit.
	State = wire.State
	// Path is one of a unit's data paths.
	Path = wire.Path
	// Limits say when a unit leaves a path.
	Limits = wire.Limits
	// Conditions are a path's means over the short window.
	Conditions = wire.Conditions
	// Radio is one of a unit's own.
	Radio = wire.Radio
	// Text is a message to a unit or a talk group.
	Text = wire.Text
	// Answer is what became of a request. It is an error too.
	Answer = wire.Answer
)

// The answers that a host gives, or is given.
const (
	Done        = wire.Done
	Forbidden   = wire.Forbidden
	Unreachable = wire.Unreachable
	TooMany     = wire.TooMany
)

// Rights are what a unit may do besides listening.
type Rights struct{ Talk, Private, Text, Emergency bool }

// An Account is a unit that may log in.
type Account struct {
	ID       bridge.RadioID
	Name     string
	Agency   string
	Key      PublicKey
	Groups   []bridge.GroupID
	Priority bridge.Priority
	// NoCatchUp is as in bridge.MemberOptions.
	NoCatchUp bool
	// MayAnnounce is for the host, which gives that right to the members that are to have it.
	MayAnnounce bool
	Rights
}

// Status is what a registered unit has said of itself, or what its silence says.
type Status struct {
	State          State
	Emergency      bool
	Session        uint32
	Address        netip.AddrPort
	Groups         []bridge.GroupID
	MAC, IMEI      string
	Radios         []Radio
	Limits         Limits // that it asked for
	OpenMicrophone bool
	// Unheard is where it stopped hearing each call that it was in when it fell back.
	Unheard map[bridge.GroupID]bridge.Position
}

// A Briefing is what the registry has for a unit.
type Briefing struct {
	IsOrdered bool
	Outages   []Conditions
	Texts     []Text
}

// A Host is the rack. It is called under the hub's lock, so it must neither wait nor call back.
type Host interface {
	// Join puts the unit into a talk group. seated is given each member that it has there, and nil at the end.
	Join(a *Account, id bridge.GroupID, seated func(*bridge.Member)) (leave func(), err error)
	Changed(a *Account, status Status)
	SignedOff(a *Account)
	Outage(a *Account, path Path, before Conditions)
	Brief(a *Account) Briefing

	LoggedIn(a *Account, from netip.AddrPort)
	// Failed reports whether the sender may be told, which it may not while it is being slowed.
	Failed(id bridge.RadioID, from netip.AddrPort, reason string) bool
	Refused(a *Account, from netip.AddrPort, what string)

	// Post keeps a text, and calls done once, from another goroutine.
	Post(from *Account, text Text, done func(Answer))
	Delivered(a *Account, text uint64)

	// Reaches reports whether one unit may call or write to another.
	Reaches(from, to *Account) bool
	// Locate returns the rack on which a unit has a data path.
	Locate(id bridge.RadioID) (rack string, ok bool)
	// Forward has another rack's hub Deliver a letter. It does not keep the slice.
	Forward(rack string, letter []byte)
}

// Options describes a hub.
type Options struct {
	// Rack is the name by which Host.Locate knows this one.
	Rack    string
	Host    Host
	Monitor *link.Monitor
}

// A Hub serves the units of one rack. It is safe for concurrent use.
type Hub struct {
	Options
	listed atomic.Pointer[map[bridge.RadioID]*account] // accounts, for Quality

	mu       sync.Mutex
	port     link.Sender
	key      Secret
	accounts map[bridge.RadioID]*account
	sessions map[wire.Session]*session
	taps     map[bridge.RadioID]*Tap
	tapCount uint8
	parser   wire.Parser
	letter   []byte
	// leavers are the last sessions to sign off, whose repeated Bye is no stranger's packet.
	leavers []wire.Session

	logins, failures, recalls link.Allowance
}

type account struct {
	Account
	bond    *wire.Bond
	stamp   uint64 // the highest of its hellos
	logins  link.Allowance
	pending []*session
	session *session // registered
	gauges  [wire.MaxPaths]*wire.Gauge
	shown   atomic.Pointer[figures] // nil unless it is registered and heard
}

// New returns a hub with no port and no accounts.
func New(options Options) *Hub {
	return &Hub{Options: options, sessions: map[wire.Session]*session{}, taps: map[bridge.RadioID]*Tap{}}
}

// Configure ends at once the sessions of accounts that are gone or changed, and all of them if the port or the key
// has changed. With no port it ends all that the hub does.
func (h *Hub) Configure(port link.Sender, key Secret, accounts []Account, now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	next := make(map[bridge.RadioID]*account, len(accounts))
	isSame := port == h.port && key.Public() == h.key.Public()
	for _, a := range accounts {
		if old := h.accounts[a.ID]; isSame && old != nil && reflect.DeepEqual(old.Account, a) {
			next[a.ID] = old
		} else {
			next[a.ID] = &account{Account: a}
		}
	}
	for _, s := range h.sessions {
		if next[s.ID] != s.account {
			s.dismiss(now)
		}
	}
	h.port, h.key, h.accounts = port, key, next
	h.listed.Store(&next)
}

// Receive is the port's link.Handler.
func (h *Hub) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	id, isLine := wire.SessionOf(datagram)
	step, number, err := wire.ParseStep(datagram)
	switch {
	case errors.Is(err, wire.ErrVersion):
		h.Monitor.Drop(link.Unsupported, from, "another version of the unit protocol", now)
		return
	case !isLine && step != wire.Hello:
		h.Monitor.Drop(link.Malformed, from, "not a packet of the unit protocol", now)
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	switch s := h.sessions[id]; {
	case h.port == nil:
	case !isLine:
		h.greet(bridge.RadioID(number), datagram, from, now)
	case s != nil:
		s.receive(datagram, from, now)
	default:
		if !slices.Contains(h.leavers, id) {
			h.Monitor.Drop(link.Unauthenticated, from, "a packet of no unit's session", now)
		}
		if h.recalls.Take(recallRate, recallRate, now) {
			h.port.Send(wire.Recall.Begin(uint32(id)), from)
		}
	}
}

func (h *Hub) noteLeaver(id wire.Session) {
	const remembered = 16
	h.leavers = append(h.leavers[max(len(h.leavers)+1-remembered, 0):], id)
}

// Recall asks a unit whose session was with a rack that has gone, or has restarted, to log in now.
func (h *Hub) Recall(session uint32, at netip.AddrPort) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.port != nil {
		h.port.Send(wire.Recall.Begin(session), at)
	}
}

// with calls do if the unit is registered here.
func (h *Hub) with(id bridge.RadioID, do func(s *session)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if s := h.registered(id); s != nil {
		do(s)
	}
}

func (h *Hub) registered(id bridge.RadioID) *session {
	if a := h.accounts[id]; a != nil {
		return a.session
	}
	return nil
}

// Refresh has the hub ask for a unit's briefing again.
func (h *Hub) Refresh(id bridge.RadioID, now time.Time) {
	h.with(id, func(s *session) { s.brief(now) })
}

// Check is for a unit of which another rack has written. If it still answers here, Host.Changed says so again.
func (h *Hub) Check(id bridge.RadioID, now time.Time) {
	h.with(id, func(s *session) {
		if s.isUntold = true; s.checks.Take(1, 1, now) {
			s.checkedAt = now
			s.review(now)
		}
	})
}
