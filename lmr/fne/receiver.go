package fne

import (
	"maps"
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrd"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/later"
	"github.com/roipd/roipd/lmr/internal/p25direct"
	"github.com/roipd/roipd/lmr/internal/peers"
)

// maxCalls bounds the P25 and analog calls that are received at once.
const maxCalls = 1024

type streamKey struct {
	origin PeerID
	stream uint32
	opcode opcode
}

// A receiver turns traffic into talks, for a module or a tap.
type receiver struct {
	route lmr.Route
	calls map[streamKey]*call
	dmr   dmrInlet
	after later.Func
	// radios is nil in a capture whose messages are not wanted.
	radios *p25direct.Link
	// refused has the private calls that go nowhere, and when each was last heard, so that each is dialled once.
	refused map[streamKey]time.Time
	// noteCaller is told of each group call.
	noteCaller func(bridge.RadioID, lmr.Address)
	// These are unset in a capture.
	env    lmr.Env
	roster *peers.Roster
	server *peers.Peer
}

func newReceiver(route lmr.Route, dmr *dmrd.Link) *receiver {
	return &receiver{
		refused: map[streamKey]time.Time{}, route: route, calls: map[streamKey]*call{}, dmr: dmrInlet{link: dmr, lettering: map[streamKey]lettering{}},
		noteCaller: func(bridge.RadioID, lmr.Address) {},
	}
}

func (r *receiver) receive(e *envelope, from netip.AddrPort, now time.Time) *drop.Cause {
	var t traffic
	err := errUnsupported
	switch e.opcode {
	case opDMR:
		return r.receiveDMR(e, from, now)
	case opP25:
		t, err = parseP25(e.message)
	case opAnalog:
		t, err = parseAnalog(e.message)
	}
	if err != nil {
		return err
	}
	key := streamKey{e.origin, e.stream, e.opcode}
	c := r.calls[key]
	switch {
	case t.role == signalling:
		return r.signal(e, &t, from, now)
	case t.role == grant:
		return nil
	case t.role == terminator && (c == nil || !c.ended.IsZero()):
		return errStale
	case t.role == terminator && c.mayHaveOvertaken(&t):
		c.ended = now
		c.ending.PutOff(r.after, swapTime, now, c.talk.End)
		return nil
	case t.role == terminator:
		c.end(now)
		return nil
	case c == nil || !c.continues(e, &t, now):
		if c, err = r.start(key, e, &t, from, now); err != nil {
			return err
		}
	}
	c.supersede(now)
	return c.put(e, &t, now)
}

func (r *receiver) receiveDMR(e *envelope, from netip.AddrPort, now time.Time) *drop.Cause {
	err := r.dmr.receive(e, r.server, from, now)
	if p := &r.dmr.packet; err == nil && !p.Private {
		r.noteCaller(bridge.RadioID(p.Source), lmr.Address{TalkGroup: bridge.GroupID(p.Destination), Slot: p.Slot, Format: codec.AMBE})
	}
	return err
}

// memberFor returns where a call goes, or else why it goes nowhere.
func (r *receiver) memberFor(key streamKey, e *envelope, t *traffic, from netip.AddrPort, now time.Time) (*bridge.Member, lmr.RefusalKind) {
	member, isP25 := r.route(t.address, t.private), t.address.Format == codec.IMBE
	if isP25 && !t.private && member != nil {
		r.radios.Heard(t.source, originOf(e, from), t.address, now)
	}
	if member != nil || !isP25 || !t.private {
		return member, lmr.Unmapped
	}
	maps.DeleteFunc(r.refused, func(_ streamKey, heard time.Time) bool { return now.Sub(heard) > timeout })
	kind := lmr.Unmapped
	if _, isRefused := r.refused[key]; !isRefused && len(r.refused) < maxCalls {
		member, kind = r.radios.Dial(t.source, bridge.RadioID(t.address.TalkGroup), originOf(e, from), now)
	}
	if member == nil && len(r.refused) < maxCalls {
		r.refused[key] = now
	}
	return member, kind
}

// start also clears out the calls that are over, which needs no timer.
func (r *receiver) start(key streamKey, e *envelope, t *traffic, from netip.AddrPort, now time.Time) (*call, *drop.Cause) {
	if old := r.calls[key]; old != nil {
		old.end(now)
		delete(r.calls, key)
	}
	member, kind := r.memberFor(key, e, t, from, now)
	if member == nil {
		refusal := lmr.Refusal{Kind: kind, To: t.address, Radio: t.source, Peer: uint32(e.origin), From: from}
		if t.private {
			refusal.To, refusal.Called = lmr.Address{}, bridge.RadioID(t.address.TalkGroup)
		}
		r.env.Refuse(refusal, now)
		return nil, errUnmapped
	}
	maps.DeleteFunc(r.calls, func(_ streamKey, c *call) bool { return now.Sub(c.counter.heard) > timeout+pause })
	if len(r.calls) >= maxCalls {
		return nil, errCalls
	}
	r.roster.NoteTalk(uint64(e.origin), uint32(e.origin), from)
	r.noteCaller(t.source, t.address)
	c := newCall(member, e, t, now)
	c.server = r.server
	for _, other := range r.calls {
		if other.address == c.address && other.ended.IsZero() {
			c.earlier, other.earlier = other, nil
		}
	}
	r.calls[key] = c
	return c, nil
}
