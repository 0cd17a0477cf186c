package p25

import (
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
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
}

type host struct {
	station
	options HostOptions

	// Under the receiving lock.
	stream *stream
	from   netip.AddrPort

	// Under the line's lock.
	radioUntil time.Time // a radio is transmitting, and the host would drop what it is sent
	holder     bridge.GroupID
	hangUntil  time.Time
}

// NewHost returns a module that an MMDVMHost talks to in place of a P25Gateway. It takes any number of legs,
// which share the repeater's one channel.
func NewHost(env lmr.Env, options HostOptions) lmr.Module {
	options.Allow.Remotes = append([]*link.Remote{options.Remote}, options.Allow.Remotes...)
	h := &host{options: options}
	h.env, h.calls, h.addressed, h.line.audience = env, options.CallOptions, true, h
	h.stream = h.newStream(0, &h.from)
	return h
}

var errBusy = drop.New(link.Busy, "another address is sending a call")

func (h *host) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	k, ok := h.admit(datagram, from, h.options.Allow.Admits(from.Addr()), now)
	if !ok || k != voice && k != end {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	wasKeyed := h.stream.isKeyed(now)
	if wasKeyed && from != h.from {
		h.drop(errBusy, from, now)
		return
	}
	h.from = from
	h.stream.receive(k, datagram, now)
	if wasKeyed || h.stream.isKeyed(now) {
		h.noteRadio(now)
	}
}

func (h *host) noteRadio(now time.Time) {
	h.line.mu.Lock()
	defer h.line.mu.Unlock()
	h.radioUntil = now
	if h.stream.keyed {
		h.radioUntil = h.stream.sequence.heard.Add(timeout)
	}
	if group := h.stream.control.destination.Value; h.legs[group] != nil {
		h.holder, h.hangUntil = group, h.radioUntil.Add(h.options.HangTime)
	}
}

func (h *host) accepts(group bridge.GroupID, isAnnouncement bool, now time.Time) bool {
	return h.Status().Up && !now.Before(h.radioUntil) && (group == h.holder || isAnnouncement || !now.Before(h.hangUntil))
}

func (h *host) send(record []byte, _ uint64, now time.Time) {
	h.env.Port.Send(record, h.options.Remote.Addr())
	if !now.Before(h.radioUntil) {
		h.holder, h.hangUntil = h.line.owner.leg.TalkGroup, now.Add(h.options.HangTime)
	}
}

// Status knows nothing of the host, which sends no keepalives.
func (h *host) Status() lmr.Status {
	if !h.options.Remote.Addr().IsValid() {
		return lmr.Status{Reason: "the host's name has not been resolved"}
	}
	return lmr.Status{Up: true, Peers: 1}
}

func (*host) Close() {}
