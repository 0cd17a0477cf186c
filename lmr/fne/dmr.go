package fne

import (
	"maps"
	"net/netip"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrd"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/peers"
)

// A DMR message is a Homebrew DMRD packet whose station and stream fields have moved to the envelope.
const dmrSize = dmrstream.Size + paddingSize

// A dmrInlet hands DMR messages to a link, after putting right what dvmbridge gets wrong.
type dmrInlet struct {
	link      *dmrd.Link
	packet    dmrstream.Packet
	lettering map[streamKey]lettering
}

// lettering follows a stream that began with burst A, until it shows whether it leaves out B.
type lettering struct {
	skipsB bool
	heard  time.Time
}

func (in *dmrInlet) receive(e *envelope, server *peers.Peer, from netip.AddrPort, now time.Time) *drop.Cause {
	switch {
	case len(e.message) < dmrstream.Size:
		return errShort
	case len(e.message) > dmrSize:
		return errLong
	}
	p := &in.packet
	if p.Parse(e.message[:dmrstream.Size]) != nil {
		return errMessage
	}
	p.Station, p.Stream = dmrstream.Station(e.origin), dmrstream.StreamID(e.stream)
	p.Private = p.Private || e.message[controlOffset]&privateControl != 0
	if p.Kind.IsVoice() && isTerminator(p) {
		p.Kind = dmrstream.Terminator
	} else if p.Kind.IsVoice() {
		in.reletter(e, p, now)
	}
	// An FNE carries one call to each talk group, however many share a slot.
	in.link.Receive(p, dmrstream.Origin{Addr: from, Peer: server, Station: dmrstream.Station(p.Destination)}, now)
	return nil
}

// isTerminator finds dvmbridge's, which is flagged as voice. Speech does not pass for the call's own link control.
func isTerminator(p *dmrstream.Packet) bool {
	if _, dataType, ok := p.Burst.SlotType(); !ok || dataType != dmr.TypeTerminator {
		return false
	}
	lc, ok := p.Burst.Terminator()
	call, isCall := lc.Call()
	return ok && isCall && call.Source == p.Source && call.Destination == p.Destination
}

// reletter closes the gap in dvmbridge's calls, which go from A straight to C with nothing lost.
func (in *dmrInlet) reletter(e *envelope, p *dmrstream.Packet, now time.Time) {
	const firstVoice = 1 // the header is 0
	key, letter := streamKey{e.origin, e.stream, e.opcode}, p.Kind.Letter()
	known, ok := in.lettering[key]
	switch {
	case letter == dmr.A && p.Sequence == firstVoice && e.sequence <= firstVoice+1:
		maps.DeleteFunc(in.lettering, func(_ streamKey, l lettering) bool { return now.Sub(l.heard) > timeout })
		if len(in.lettering) < maxCalls {
			in.lettering[key] = lettering{known.skipsB && now.Sub(known.heard) < pause, now}
		}
	case ok && (known.skipsB || letter == dmr.Letter(p.Sequence%dmr.SuperframeBursts)):
		in.lettering[key] = lettering{true, now}
		p.Kind = dmrstream.Voice((letter + dmr.SuperframeBursts - 1) % dmr.SuperframeBursts)
	case ok:
		delete(in.lettering, key)
	}
}

// A dmrOutlet sends the streams that a link makes.
type dmrOutlet struct {
	module *module

	mu        sync.Mutex
	sequences map[dmrstream.StreamID]uint16 // the next of each stream
	message   [dmrSize]byte
}

func (o *dmrOutlet) Send(stream *dmrstream.Outgoing, p *dmrstream.Packet, _ time.Time) bool {
	stream.Missed = o.module.session.Roster().Miss()
	if (p.Kind == dmrstream.Header || p.Kind.IsMessage()) && !o.module.session.IsLoggedIn() {
		stream.Missed = bridge.MissNoPeer
		return false
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	bare := *p
	bare.Station, bare.Stream = 0, 0
	bare.Put((*[dmrstream.Size]byte)(o.message[:]))
	if p.Kind == dmrstream.Header && o.module.grantDemand.Load() {
		o.message[controlOffset] = grantDemand
	}
	out := outgoing{&o.module.wire, opDMR, uint32(p.Stream), o.sequences[p.Stream]}
	if p.Kind == dmrstream.Terminator {
		out.sendUnnumbered(o.message[:])
		delete(o.sequences, p.Stream)
	} else {
		out.send(o.message[:])
		o.sequences[p.Stream] = out.sequence
	}
	if p.IsLast {
		delete(o.sequences, p.Stream)
	}
	return true
}

// Heard has nothing to do: an FNE's slots are not radio channels.
func (*dmrOutlet) Heard(dmrstream.Activity, time.Time) {}
