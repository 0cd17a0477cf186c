package dmrd

import (
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/drop"
)

var (
	faultLinkControl = drop.New(link.Malformed, "the link control of a header or terminator is damaged")
	faultOver        = drop.New(link.Stale, "the packet's call is over")
	faultEarly       = drop.New(link.Stale, "the burst lies before the start of its call")
	faultLooped      = drop.New(link.Looped, "the stream is one that this link sent")
	faultStreams     = drop.New(link.Limit, "too many streams at once")
)

// Receive takes a packet from a sender that may use the link.
func (l *Link) Receive(p *dmrstream.Packet, from dmrstream.Origin, now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.repair != nil && !l.closed && l.repair.Take(p, from, now) {
		return
	}
	l.receive(p, from, now).Count(l.options.Env.Monitor, from.Addr, now)
	if l.repair != nil {
		l.repair.Review(from.Station, p.Slot, now)
	}
}

// ReceiveLC takes an embedded link control that a repeater has decoded. The packet only names its stream.
func (l *Link) ReceiveLC(lc dmr.LC, p *dmrstream.Packet, from dmrstream.Origin, now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if s := l.streams.find(l.channelOf(p, from), p, now); s != nil {
		s.Signalling.Read(lc)
		s.tellPosition(now)
		s.tell(now)
	}
}

func (l *Link) channelOf(p *dmrstream.Packet, from dmrstream.Origin) channel {
	if l.options.FarEnd == Server {
		return channel{station: from.Station, stream: p.Stream}
	}
	return channel{station: from.Receiver(p), slot: p.Slot}
}

func (l *Link) receive(p *dmrstream.Packet, from dmrstream.Origin, now time.Time) *drop.Cause {
	c := l.channelOf(p, from)
	if p.Kind.IsMessage() {
		return l.receiveBlock(c, p, from, now)
	}
	call, privacy, fault := readControl(p)
	if fault != nil && isDataTerminator(p) {
		return nil
	} else if fault != nil {
		return fault
	}
	s := l.streams.find(c, p, now)
	if s == nil || s.isFollowedBy(p, now) {
		s, fault = l.begin(c, s, p, from, now)
		if fault != nil {
			return fault
		}
	}
	if p.Kind == dmrstream.Header {
		return s.header(p, call, now)
	}
	if s.State == dmrstream.Over {
		return faultOver
	}
	l.streams.supersede(c, s, now)
	switch p.Kind {
	case dmrstream.PIHeader:
		s.privacyHeader(p, privacy, now)
	case dmrstream.Terminator:
		s.terminator(p, call, now)
	default:
		return s.voice(p, now)
	}
	return nil
}

// readControl decodes a burst that is not voice. One that is damaged does nothing: the voice starts its call
// without a header, and the call times out without a terminator.
func readControl(p *dmrstream.Packet) (call dmr.Call, privacy dmr.PIHeader, fault *drop.Cause) {
	ok := true
	switch p.Kind {
	case dmrstream.Header, dmrstream.Terminator:
		call, ok = p.LinkControl()
	case dmrstream.PIHeader:
		privacy, ok = p.Burst.PIHeader()
	default:
	}
	if !ok {
		fault = faultLinkControl
	}
	return call, privacy, fault
}

// stationOf undoes the making of a stream's sender.
func stationOf(sender uint64) dmrstream.Station { return dmrstream.Station(sender >> 32) }

// peerOf returns the repeater that a packet names. Those of a master have our own ID.
func (l *Link) peerOf(p *dmrstream.Packet) dmrstream.Station {
	if l.options.FarEnd == Master {
		return 0
	}
	return p.Station
}

// begin starts a stream with the packet. old is the call before it with the same stream ID, or nil.
func (l *Link) begin(c channel, old *stream, p *dmrstream.Packet, from dmrstream.Origin, now time.Time) (*stream, *drop.Cause) {
	switch {
	case p.Kind == dmrstream.Terminator, l.closed:
		return nil, faultOver
	case l.sent.has(p.Stream, now):
		return nil, faultLooped
	}
	s := &stream{link: l, Incoming: dmrstream.Incoming{Origin: from, Slot: p.Slot, ID: p.Stream, LastHeard: now}}
	s.peer = l.peerOf(p)
	s.Signalling.Call = dmr.Call{Private: p.Private, Source: p.Source, Destination: p.Destination}
	// Two radios behind one station are two senders: they contend for the floor, and do not queue.
	s.Sender = uint64(from.Receiver(p))<<32 | uint64(p.Source)
	if !l.streams.add(c, s, old, now) {
		return nil, faultStreams
	}
	l.locate(s, lmr.Address{}, now)
	if old != nil {
		old.giveWay(now)
	}
	l.streams.supersede(c, s, now)
	if old != nil && old.doubtful != nil && p.Kind != dmrstream.Header {
		// If the call has nowhere to go, the packet in hand is counted for that.
		_ = s.header(&old.doubtful.packet, old.doubtful.call, now)
	}
	return s, nil
}
