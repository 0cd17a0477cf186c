// Package dmrd is the call engine of every DMR link: the way from streams of bursts to talk groups and back, private
// calls, and messages. It uses dmrstream for packets, order and link control, and dmrrepair for missed bursts.
//
// Locks are taken in this order: a Link's, a group's, a relay's, an Outlet's or that of dmrrepair's archive.
package dmrd

import (
	"cmp"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrrepair"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/later"
	"github.com/roipd/roipd/lmr/internal/peers"
	"github.com/roipd/roipd/lmr/internal/sayagain"
)

// FarEnd is what a link talks to.
type FarEnd uint8

// The far ends.
const (
	// Repeaters are many stations with two slots each. A call from one is repeated to the others.
	Repeaters FarEnd = iota
	// Repeater is one station with two slots.
	Repeater
	// Master is a server that treats us as a station with two slots.
	Master
	// Server has no slots, and carries any number of calls at once.
	Server
)

// OnAir reports whether the far end's slots are radio channels, which a local talker takes up both ways.
func (f FarEnd) OnAir() bool { return f == Repeaters || f == Repeater }

// RepairOptions lets a link use the other slot of a call to repair it, both ways.
type RepairOptions struct {
	// ID is the radio ID that the link asks under.
	ID    dmr.ID
	Slots dmrrepair.Slots
}

// Options describes a link.
type Options struct {
	FarEnd FarEnd
	Outlet dmrstream.Outlet
	// Env gives the link its monitor and its timers. Packets leave by the outlet.
	Env lmr.Env
	// Directory may be shared with other links. Nil gives the link one of its own.
	Directory *Directory
	// Roster is nil for a tap.
	Roster *peers.Roster
	Tuning
}

// A Link joins streams of packets to talk groups, both ways. It is safe for concurrent use.
type Link struct {
	options Options
	// A link that follows a capture has a tap, and no later.
	tap    lmr.Route
	tapped func(m direct.Message, slot lmr.Slot, now time.Time)
	sender sender
	// detach takes the link out of its directory.
	detach  func()
	later   later.Func
	sent    sentStreams
	sending atomic.Pointer[sending]
	// repair is nil on a link that does not repair.
	repair  *dmrrepair.Service
	replays *sayagain.Service

	mu   sync.Mutex
	legs map[lmr.Address]*bridge.Member
	// defaultSources has that of each leg.
	defaultSources map[lmr.Address]bridge.RadioID
	streams        table
	assemblies     map[channel]*assembly
	closed         bool
}

// NewLink returns a link with no legs.
func NewLink(options Options) *Link {
	options.Directory = cmp.Or(options.Directory, &Directory{})
	l := &Link{
		options: options, legs: map[lmr.Address]*bridge.Member{}, defaultSources: map[lmr.Address]bridge.RadioID{}, assemblies: map[channel]*assembly{},
	}
	l.later = later.Under(&l.mu, options.Env.NewAlarm)
	l.replays = sayagain.New(options.Env, bridge.RadioID(options.SayAgain), &l.mu)
	l.Tune(options.Tuning, time.Time{})
	l.sender.start(&l.options, &l.sent)
	l.detach = options.Directory.attach(l)
	return l
}

// NewTap returns a link that only listens, and gives every call to the member that route names.
func NewTap(farEnd FarEnd, route lmr.Route) *Link {
	l := NewLink(Options{FarEnd: farEnd, Outlet: nowhere{}, Env: lmr.Env{Monitor: link.NewMonitor(slog.New(slog.DiscardHandler))}})
	l.tap, l.later = route, nil
	return l
}

type nowhere struct{}

func (nowhere) Send(*dmrstream.Outgoing, *dmrstream.Packet, time.Time) bool { return false }
func (nowhere) Heard(dmrstream.Activity, time.Time)                         {}

// Attach is lmr.Module's.
func (l *Link) Attach(leg lmr.Leg) bridge.Sink {
	leg.Address = l.address(leg.TalkGroup, leg.Slot)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.legs[leg.Address], l.defaultSources[leg.Address] = leg.Member, leg.DefaultSource
	return &transmitter{
		link: l, member: leg.Member, defaultSource: leg.DefaultSource,
		template: dmrstream.Outgoing{Slot: leg.Slot, Call: dmr.Call{Destination: dmr.ID(leg.TalkGroup)}},
	}
}

// Detach is lmr.Module's.
func (l *Link) Detach(address lmr.Address) {
	l.mu.Lock()
	defer l.mu.Unlock()
	address = l.address(address.TalkGroup, address.Slot)
	delete(l.legs, address)
	delete(l.defaultSources, address)
}

func (l *Link) address(group bridge.GroupID, slot lmr.Slot) lmr.Address {
	if l.options.FarEnd == Server {
		return lmr.Address{TalkGroup: group}
	}
	return lmr.Address{TalkGroup: group, Slot: cmp.Or(slot, 1)}
}

// Close ends the calls that are arriving, and takes no more.
func (l *Link) Close(now time.Time) {
	l.detach()
	l.sender.close(now)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	for _, streams := range l.streams.channels {
		for _, s := range streams {
			s.Finish(now)
		}
	}
	if l.repair != nil {
		l.repair.Close(now)
	}
	l.replays.Close(now)
	l.streams = table{}
	l.options.Directory.forget(l)
}
