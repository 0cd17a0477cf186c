// Package p25call is the call engine of the links that carry P25 as one record for each frame: the way from such
// records to talk groups and back. Records have no sequence number and no stream ID.
//
// Locks are taken in this order: a Link's Receiving, a group's, the Line's.
package p25call

import (
	"cmp"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/later"
	"github.com/roipd/roipd/lmr/internal/p25direct"
	"github.com/roipd/roipd/lmr/internal/peers"
	"github.com/roipd/roipd/lmr/internal/sayagain"
)

// Options describes a link.
type Options struct {
	// Env gives the link its monitor and its timers. Records leave by the outlet.
	Env    lmr.Env
	Outlet Outlet
	Format Format
	// Addressed means that the records say where a call goes. Otherwise the link has one leg, which takes every call.
	Addressed bool
	// Repeats means that a call from one sender is passed on to the others.
	Repeats bool
	Roster  *peers.Roster
	// Rack is set on a link that carries private calls. Each of its senders is then a station, and fits in 32 bits.
	Rack direct.Rack
	// Signal is set on such a link if it carries signalling too. It is p25direct.Options.Send.
	Signal func(b p25direct.Block, m *direct.Message, station uint32, now time.Time) bridge.Miss
	// Wireline means that the link is a fixed station's: calls have a header and a repeated end, and words true parity.
	Wireline bool
	// Report, if set, is given each burst after it has been sent, to say more of its fate. It runs under the line's lock.
	Report func(burst *bridge.Burst, now time.Time)
	Tuning
}

// Tuning is the part of a link's options that may change while it runs.
type Tuning struct {
	// WaitForAlgorithm holds each call back until its first LDU2 has said whether it is encrypted.
	WaitForAlgorithm bool
	// LeadSilence starts each call that is sent with three frames of silence.
	LeadSilence bool
	// SayAgain, unless zero, is the ID that a radio calls to hear the last call again.
	SayAgain bridge.RadioID
	// Radios says who may make and take private calls and messages.
	Radios bridge.RadioFilter
}

// A Link joins records to talk groups, both ways.
type Link struct {
	Line Line
	// Receiving must be held for HasLeg, and for every method of the link's receivers.
	Receiving sync.Mutex

	options Options
	reading reading
	legs    map[bridge.GroupID]*bridge.Member
	// addresses has the talk group of each leg, and callers the one that each radio called last.
	addresses map[bridge.GroupID]bridge.GroupID
	callers   map[bridge.RadioID]bridge.GroupID
	replays   *sayagain.Service
	// radios is nil on a link that carries neither private calls nor signalling.
	radios     *p25direct.Link
	lastTalker atomic.Uint32
	// steered, unless zero, is the leg that takes every group call.
	steered bridge.GroupID
	// defaultSources has that of each leg.
	defaultSources map[bridge.GroupID]bridge.RadioID
}

// NewLink returns a link with no legs.
func NewLink(options Options) *Link {
	l := &Link{
		Line:    Line{outlet: options.Outlet, format: options.Format, wireline: options.Wireline, report: options.Report},
		options: options, legs: map[bridge.GroupID]*bridge.Member{},
		addresses: map[bridge.GroupID]bridge.GroupID{}, callers: map[bridge.RadioID]bridge.GroupID{},
		defaultSources: map[bridge.GroupID]bridge.RadioID{},
	}
	l.replays = sayagain.New(options.Env, options.SayAgain, &l.Receiving)
	if options.Rack != nil || options.Signal != nil {
		l.radios = p25direct.New(p25direct.Options{Env: options.Env, Rack: options.Rack, Send: options.Signal, Call: l.privateSink}, options.Radios)
	}
	l.Tune(options.Tuning)
	return l
}

// Tune takes effect with the next call.
func (l *Link) Tune(next Tuning) {
	l.Receiving.Lock()
	defer l.Receiving.Unlock()
	l.options.Tuning = next
	l.reading = reading{addressed: l.options.Addressed || next.SayAgain != 0, waitForAlgorithm: next.WaitForAlgorithm, wireline: l.options.Wireline}
	l.replays.SetID(next.SayAgain)
	if l.radios != nil {
		l.radios.Tune(next.Radios)
	}
	l.Line.Lock()
	defer l.Line.Unlock()
	l.Line.leadSilence = next.LeadSilence
}

// key is zero on a link that has one leg.
func (l *Link) key(address lmr.Address) bridge.GroupID {
	if l.options.Addressed {
		return address.TalkGroup
	}
	return 0
}

// Attach is lmr.Module's.
func (l *Link) Attach(leg lmr.Leg) bridge.Sink {
	l.Receiving.Lock()
	defer l.Receiving.Unlock()
	l.legs[l.key(leg.Address)] = leg.Member
	l.addresses[l.key(leg.Address)] = leg.TalkGroup
	l.defaultSources[l.key(leg.Address)] = leg.DefaultSource
	return &sink{line: &l.Line, leg: leg}
}

// Detach is lmr.Module's.
func (l *Link) Detach(address lmr.Address) {
	l.Receiving.Lock()
	defer l.Receiving.Unlock()
	delete(l.legs, l.key(address))
	delete(l.addresses, l.key(address))
	delete(l.defaultSources, l.key(address))
}

// HasLeg reports whether calls to the talk group go anywhere.
func (l *Link) HasLeg(group bridge.GroupID) bool {
	return l.route(lmr.Address{TalkGroup: group}, false) != nil
}

// Steer gives every group call that is received to the leg of one talk group, or with zero each to its own.
// Receiving must be held.
func (l *Link) Steer(group bridge.GroupID) { l.steered = group }

// legKey is the key of the leg that takes calls to a talk group.
func (l *Link) legKey(group bridge.GroupID) bridge.GroupID {
	return l.key(lmr.Address{TalkGroup: cmp.Or(l.steered, group)})
}

func (l *Link) route(address lmr.Address, private bool) *bridge.Member {
	if private && l.options.Addressed {
		return nil
	}
	return l.legs[l.legKey(address.TalkGroup)]
}

// NewReceiver returns the receiver for one sender. Its drops are put down to the address that from holds at the time.
func (l *Link) NewReceiver(sender uint64, peer *peers.Peer, from *netip.AddrPort) *Receiver {
	options := receiverOptions{
		route: l.routeFrom(sender, from), reading: &l.reading, sender: sender, link: l,
		env: l.options.Env, roster: l.options.Roster, peer: peer, from: from,
		drop:  func(cause *drop.Cause, now time.Time) { cause.Count(l.options.Env.Monitor, *from, now) },
		after: later.Under(&l.Receiving, l.options.Env.NewAlarm),
	}
	if l.options.Repeats {
		options.repeatOn = &l.Line
		options.standIn = func(group bridge.GroupID) bridge.RadioID {
			return l.defaultSources[l.key(lmr.Address{TalkGroup: group})]
		}
	}
	return &Receiver{options: options}
}

// NewTap returns a receiver that follows a capture, and gives every call to the member that route names.
func NewTap(route lmr.Route) *Receiver {
	return &Receiver{options: receiverOptions{
		route: route, reading: &reading{addressed: true, waitForAlgorithm: true}, from: &netip.AddrPort{}, drop: func(*drop.Cause, time.Time) {},
	}}
}

// NewWirelineTap is NewTap for a link with Options.Wireline.
func NewWirelineTap(route lmr.Route) *Receiver {
	r := NewTap(route)
	r.options.wireline = true
	return r
}
