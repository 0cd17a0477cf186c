package p25

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/p25call"
	"github.com/roipd/roipd/lmr/internal/peers"
)

// HostOptions configure a link to an MMDVMHost.
type HostOptions struct {
	CallOptions
	// Remote is the host's own address and port. The host must name this module as its gateway.
	Remote *link.Remote
	// Allow says who may send. Remote counts as one of its Remotes.
	Allow link.Allow
	// HangTime keeps the channel for a talk group after each of its calls, so that a reply gets through.
	HangTime time.Duration

	// A rack sets these two.
	rack   direct.Rack
	radios bridge.RadioFilter
}

type host struct {
	station
	peer *peers.Peer

	// Under the receiving lock.
	receiver *p25call.Receiver
	from     netip.AddrPort

	// Under the line's lock.
	radioUntil time.Time // a radio is transmitting, and the host would drop what it is sent
	hang       p25call.Hang
}

// NewHost returns a module that an MMDVMHost talks to in place of a P25Gateway. It takes any number of legs,
// which share the repeater's one channel.
func NewHost(env lmr.Env, options HostOptions) lmr.Module {
	h := &host{hang: p25call.Hang{Time: options.HangTime}}
	h.open(env, p25call.Options{Outlet: h, Addressed: true, Rack: options.rack}, peers.Options{Noun: "MMDVMHost", Probe: h.probe})
	h.tune(options.CallOptions, options.radios, allowing(options.Allow, options.Remote))
	h.peer = h.roster.Fixed(options.Remote)
	h.receiver = h.calls.NewReceiver(0, h.peer, &h.from)
	return h
}

var errBusy = drop.New(link.Busy, "another address is sending a call")

func (h *host) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	k, ok := h.admit(datagram, from, h.allow.Load().Admits(from.Addr()), now)
	if ok {
		h.peer.HeardFrom(from, now)
	}
	if !ok || k != voice && k != end {
		return
	}
	h.calls.Receiving.Lock()
	defer h.calls.Receiving.Unlock()
	wasKeyed := h.receiver.IsKeyed(now)
	if wasKeyed && from != h.from {
		errBusy.Count(h.env.Monitor, from, now)
		return
	}
	h.from = from
	deliver(h.receiver, k, datagram, now)
	if wasKeyed || h.receiver.IsKeyed(now) {
		h.calls.NoteCaller(h.receiver)
		h.noteRadio(now)
	}
}

func (h *host) noteRadio(now time.Time) {
	h.calls.Line.Lock()
	defer h.calls.Line.Unlock()
	h.radioUntil = h.receiver.KeyedUntil(now)
	if group := h.receiver.Destination(); h.calls.HasLeg(group) {
		h.hang.Hold(group, h.radioUntil)
	}
}

func (h *host) Hindrance(group bridge.GroupID, isAnnouncement bool, now time.Time) bridge.Miss {
	switch {
	case !h.peer.Addr().IsValid():
		return bridge.MissNoPeer
	case now.Before(h.radioUntil):
		return bridge.MissSlotBusy
	}
	return h.hang.Hindrance(group, isAnnouncement, now)
}

func (h *host) Missed(now time.Time) bridge.Miss {
	if now.Before(h.radioUntil) {
		return bridge.MissSlotBusy
	}
	return h.roster.Miss()
}

func (h *host) Send(record []byte, _ *p25call.Audience, now time.Time) {
	h.env.Port.Send(record, h.peer.Addr())
	if !now.Before(h.radioUntil) {
		h.hang.Hold(h.calls.Line.TalkGroup(), now)
	}
}

// probe sends a poll, as P25Gateway does to its host.
func (h *host) probe() {
	h.env.Port.Send(fmt.Appendf([]byte{pollType}, "%-*s", callsignSize, defaultCallsign), h.peer.Addr())
}

func (h *host) Status() lmr.Status {
	if !h.peer.Addr().IsValid() {
		return lmr.Status{Reason: "the host's name has not been resolved"}
	}
	return h.roster.Status("")
}

func (h *host) Close() {
	h.calls.Close(time.Now())
	h.roster.Close()
}
