package dmrd

import (
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/drop"
)

const (
	// Timeout ends a call that has no terminator. Public networks deliver one up to 1.3 s late.
	Timeout = 1500 * time.Millisecond
	// patience is how long a missing burst is waited for: long enough for it to be swapped with the next.
	patience = 70 * time.Millisecond
	// pause is the least silence in which a talker can have let go of PTT and pressed it again.
	pause = dmr.SuperframeBursts * dmr.BurstInterval
)

var (
	faultData        = drop.New(link.Unsupported, "data and control blocks are not carried")
	faultLinkControl = drop.New(link.Malformed, "the link control of a header or terminator is damaged")
	faultOver        = drop.New(link.Stale, "the packet's call is over")
	faultEarly       = drop.New(link.Stale, "the burst lies before the start of its call")
	faultLooped      = drop.New(link.Looped, "the stream is one that this link sent")
	faultStreams     = drop.New(link.Limit, "too many streams at once")
)

// Receive takes a packet from a sender that may use the link.
func (l *Link) Receive(p *Packet, from Origin, now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.takeRepair(p, from, now) || l.takeAlarm(p, from, now) {
		return
	}
	l.receive(p, from, now).Count(l.options.Env.Monitor, from.Addr, now)
	if n := l.lanes[channel{station: from.Station, slot: otherSlot(p.Slot)}]; n != nil {
		n.review(now)
	}
}

func (l *Link) receive(p *Packet, from Origin, now time.Time) *drop.Cause {
	call, privacy, fault := readControl(p)
	if fault != nil {
		return fault
	}
	c := channel{station: from.Station, slot: p.Slot}
	if l.options.FarEnd == Server {
		c = channel{station: from.Station, stream: p.Stream}
	}
	s := l.streams.find(c, p, now)
	if s == nil || s.isFollowedBy(p, now) {
		if s, fault = l.begin(c, s, p, from, now); fault != nil {
			return fault
		}
	}
	if p.Kind == Header {
		return s.header(p, call, now)
	}
	if s.over {
		return faultOver
	}
	l.streams.supersede(c, s, now)
	switch p.Kind {
	case PIHeader:
		s.privacyHeader(p, privacy, now)
	case Terminator:
		s.terminator(p, call, now)
	default:
		return s.voice(p, now)
	}
	return nil
}

// readControl decodes a burst that is not voice. One that is damaged does nothing: the voice starts its call
// without a header, and the call times out without a terminator.
func readControl(p *Packet) (call dmr.Call, privacy dmr.PIHeader, fault *drop.Cause) {
	ok := true
	switch {
	case p.Kind == Header, p.Kind == Terminator:
		call, ok = p.linkControl()
	case p.Kind == PIHeader:
		privacy, ok = p.Burst.PIHeader()
	case !p.Kind.IsVoice():
		fault = faultData
	}
	if !ok {
		fault = faultLinkControl
	}
	return call, privacy, fault
}

// stationOf undoes the making of a stream's sender.
func stationOf(sender uint64) Station { return Station(sender >> 32) }

// begin starts a stream with the packet. old is the call before it with the same stream ID, or nil.
func (l *Link) begin(c channel, old *stream, p *Packet, from Origin, now time.Time) (*stream, *drop.Cause) {
	switch {
	case p.Kind == Terminator, l.closed:
		return nil, faultOver
	case l.sent.has(p.Stream, now):
		return nil, faultLooped
	}
	s := &stream{link: l, origin: from, slot: p.Slot, id: p.Stream, lastHeard: now}
	s.call = dmr.Call{Private: p.Private, Source: p.Source, Destination: p.Destination}
	// Two radios behind one station are two senders: they contend for the floor, and do not queue.
	s.sender = uint64(from.Station)<<32 | uint64(p.Source)
	if !l.streams.add(c, s, old, now) {
		return nil, faultStreams
	}
	l.locate(s, lmr.Address{})
	if old != nil {
		old.giveWay(now)
	}
	l.streams.supersede(c, s, now)
	if old != nil && old.doubtful != nil && p.Kind != Header {
		// If the call has nowhere to go, the packet in hand is counted for that.
		_ = s.header(&old.doubtful.packet, old.doubtful.call, now)
	}
	return s, nil
}
