// Package dmrpace stands between a scheduler and the wire, for repeaters that air each packet as it comes, and so
// cope badly with bursts that are bunched, late or missing.
//
// To each slot of each destination it sends one packet every 60 ms, against an absolute clock. A voice call is three
// headers, the PI header if there is one, A to F in order with silence for what is missing, and one terminator. Data
// and control blocks keep their order.
package dmrpace

import (
	"net/netip"
	"sync"
	"time"

	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

// A Packet is one that is due. Its Sequence counts from zero in each transmission.
type Packet struct {
	dmrstream.Packet
	// Call is the link control of a voice call, with all that is known of it by now.
	Call dmr.Call
	// ReceiveOnly is that of its stream, for a destination that is many repeaters.
	ReceiveOnly []uint32
	// IsFirst marks the start of a transmission: the first of a call's headers, or the first block of a message.
	IsFirst bool
}

// A Wire sends packets in a link's own form. It is called under the pacer's lock, which comes after the scheduler's,
// so it must take neither the scheduler's lock nor the one for receiving. It keeps no pointer that it is given.
type Wire interface {
	Send(p *Packet, to netip.AddrPort, now time.Time)
}

// Options describes a pacer.
type Options struct {
	// Env gives the pacer its timers and its monitor.
	Env  lmr.Env
	Wire Wire
	// LeadIn, if set, is called like the wire before each transmission. It may wake the repeater, and returns how long
	// the transmission must then wait.
	LeadIn func(to netip.AddrPort, slot lmr.Slot, now time.Time) time.Duration
}

// A Pacer is a dmrslot.Pacer. It is safe for concurrent use, and allocates only for a slot's first packet.
type Pacer struct {
	options Options

	mu       sync.Mutex
	queues   map[destination]*queue
	isClosed bool
}

type destination struct {
	to   netip.AddrPort
	slot lmr.Slot
}

// New returns a pacer with nothing to send.
func New(options Options) *Pacer {
	return &Pacer{options: options, queues: map[destination]*queue{}}
}

// Write is Pace for a packet that comes without a description of its stream.
func (pc *Pacer) Write(p dmrstream.Packet, to netip.AddrPort) {
	var stream dmrstream.Outgoing
	if p.Kind == dmrstream.Header || p.Kind == dmrstream.Terminator {
		stream.Call, _ = p.LinkControl()
	}
	stream.Call.Source, stream.Call.Destination, stream.Call.Private = p.Source, p.Destination, p.Private
	pc.Pace(&stream, p, to, time.Now())
}

// Pace queues a packet, and says how long it will wait. It returns false if the queue is full.
func (pc *Pacer) Pace(stream *dmrstream.Outgoing, p dmrstream.Packet, to netip.AddrPort, now time.Time) (wait time.Duration, ok bool) {
	pc.mu.Lock()
	defer pc.mu.Unlock()
	if pc.isClosed {
		return 0, false
	}
	at := destination{to, p.Slot}
	q := pc.queues[at]
	if q == nil {
		q = newQueue(pc, at)
		pc.queues[at] = q
	}
	return q.put(stream, &p, now)
}

// Backlog is how long it will take to send all that waits. A far end that plays calls lets that pass before Close.
func (pc *Pacer) Backlog(now time.Time) (longest time.Duration) {
	pc.mu.Lock()
	defer pc.mu.Unlock()
	for _, q := range pc.queues {
		if q.count > 0 {
			longest = max(longest, q.wait(now)+dmr.BurstInterval)
		}
	}
	return longest
}

// Forget drops what waits for a destination, and ends its calls at once. A link calls it after the scheduler's
// Disconnect, and when a station's address has changed.
func (pc *Pacer) Forget(to netip.AddrPort, now time.Time) {
	pc.mu.Lock()
	defer pc.mu.Unlock()
	for _, at := range [...]destination{{to, 1}, {to, 2}} {
		if q := pc.queues[at]; q != nil {
			q.close(now)
			delete(pc.queues, at)
		}
	}
}

// Close forgets every destination, and takes no more.
func (pc *Pacer) Close(now time.Time) {
	pc.mu.Lock()
	defer pc.mu.Unlock()
	pc.isClosed = true
	for _, q := range pc.queues {
		q.close(now)
	}
	clear(pc.queues)
}
