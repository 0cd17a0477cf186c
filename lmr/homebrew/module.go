// Package homebrew speaks the Homebrew (MMDVM) repeater protocol in its three roles: the master that repeaters
// log in to, the peer that logs in to a master, and the gateway on MMDVMHost's local link.
package homebrew

import (
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrd"
	"github.com/roipd/roipd/lmr/internal/dmrslot"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/peers"
)

// maxDatagram is the longest datagram that any role accepts.
const maxDatagram = 1024

// A Directory remembers where radios were last heard, so that private calls find them. The DMR modules of a rack
// share one. The zero Directory is ready for use.
type Directory = dmrd.Directory

// CallOptions is what the three roles have in common.
type CallOptions struct {
	// HangTime keeps a slot for the talk group that used it last, so that a reply gets through.
	HangTime time.Duration
	// Directory may be nil, which keeps private calls within the module.
	Directory *Directory
	// Radios says who may make and take private calls. For group calls the talk group decides.
	Radios bridge.RadioFilter
	// Repair is for masters and peers.
	Repair Repair
	// SayAgain, unless zero, is the ID that a radio calls to hear its talk group's last call again.
	SayAgain dmr.ID
}

// module is the part of every role that carries calls.
type module struct {
	env      lmr.Env
	slots    *dmrslot.Scheduler
	calls    *dmrd.Link
	roster   *peers.Roster
	identity Identity // only tune reads it
}

// newModule takes the identity of a peer, and the zero one otherwise.
func newModule(env lmr.Env, options CallOptions, farEnd dmrd.FarEnd, identity Identity, roster *peers.Roster) module {
	m := module{env: env, identity: identity, roster: roster}
	m.slots = dmrslot.New(dmrslot.Options{Writer: &writer{port: env.Port}, OnAir: farEnd.OnAir()})
	m.calls = dmrd.NewLink(dmrd.Options{FarEnd: farEnd, Outlet: m.slots, Env: env, Directory: options.Directory, Roster: roster})
	m.tune(options, time.Now())
	return m
}

// tune takes all the options but the directory.
func (m *module) tune(options CallOptions, now time.Time) {
	m.slots.Tune(options.HangTime, options.Repair == RepairReserved)
	tuning := dmrd.Tuning{Colour: m.identity.colour(), Radios: options.Radios, SayAgain: options.SayAgain}
	if options.Repair != RepairOff {
		tuning.Repair = &dmrd.RepairOptions{ID: askerID(m.identity.ID), Slots: m.slots}
	}
	m.calls.Tune(tuning, now)
}

func (m *module) Roster() lmr.Roster { return m.roster }

// A writer sends packets as DMRD datagrams.
type writer struct {
	port     link.Sender
	datagram [dmrstream.Size]byte
}

func (w *writer) Write(p dmrstream.Packet, to netip.AddrPort) {
	p.Put(&w.datagram)
	w.port.Send(w.datagram[:], to)
}

func (m *module) Attach(leg lmr.Leg) bridge.Sink { return m.calls.Attach(leg) }
func (m *module) Detach(address lmr.Address)     { m.calls.Detach(address) }

// drop counts a fault, if there is one.
func (m *module) drop(fault *drop.Cause, from netip.AddrPort, now time.Time) {
	fault.Count(m.env.Monitor, from, now)
}

type tap struct{ calls *dmrd.Link }

// NewTap returns a tap for a hop of any role, in either direction.
func NewTap(route lmr.Route) lmr.Tap { return tap{dmrd.NewTap(dmrd.Repeaters, route)} }

func (t tap) TapMessages(found func(direct.Message, lmr.Slot, time.Time)) { t.calls.TapMessages(found) }

func (t tap) Receive(datagram []byte, now time.Time) {
	var p dmrstream.Packet
	if p.Parse(datagram) == nil {
		t.calls.Receive(&p, dmrstream.Origin{Station: p.Station}, now)
	}
}
