package hytera

import (
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrd"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// maxDisorder is how many packets a late one may be behind.
const maxDisorder = 8

var faultCopy = drop.New(link.Stale, "the burst has just come under the same number")

// A receiver makes streams of one repeater's packets, which have no stream ID.
type receiver struct {
	slots [2]slotReceiver
}

// convert fills out from a packet that has a burst, but for its station.
func (r *receiver) convert(p *packet, out *dmrstream.Packet, now time.Time) *drop.Cause {
	s := &r.slots[p.slot-1]
	if s.isCopy(p, now) {
		return faultCopy
	}
	*out = dmrstream.Packet{
		Sequence: uint8(p.sequence), Slot: p.slot, Kind: p.kind.burstKind(), Burst: p.burst,
		Source: p.source, Destination: p.destination, Private: p.isPrivate,
	}
	if out.Kind.IsMessage() {
		s.message.take(out, now)
	} else {
		s.call.take(out, p.colour, now)
	}
	return nil
}

type slotReceiver struct {
	recent [maxDisorder]struct {
		packet
		arrived time.Time
	}
	count   uint
	call    incomingCall
	message incomingMessage
}

// isCopy compares whole packets, since some programs number every call from zero.
func (s *slotReceiver) isCopy(p *packet, now time.Time) bool {
	for i := range s.recent {
		if seen := &s.recent[i]; seen.packet == *p && now.Sub(seen.arrived) < dmrstream.Pause {
			return true
		}
	}
	place := &s.recent[s.count%maxDisorder]
	place.packet, place.arrived = *p, now
	s.count++
	return false
}

// An incomingCall is the latest voice call on a slot.
type incomingCall struct {
	stream dmrstream.StreamID
	parties
	// isConfirmed means that link control has said whether the call is private. Some repeaters mark every call so.
	isConfirmed bool
	fragments   dmr.Embedded

	// The rest is of its newest packet.
	kind     dmrstream.Kind
	sequence uint8
	arrived  time.Time
}

// take gives the packet its stream, and corrects what the repeater has got wrong in it.
func (c *incomingCall) take(p *dmrstream.Packet, colour dmr.ColourCode, now time.Time) {
	isSame := c.stream != 0 && p.Source == c.source && p.Destination == c.destination && now.Sub(c.arrived) < dmrstream.Timeout
	isLate := isSame && c.sequence-p.Sequence-1 < maxDisorder && now.Sub(c.arrived) < dmrstream.Pause
	if !isSame || !isLate && c.isFollowedBy(p.Kind) {
		*c = incomingCall{stream: dmrstream.NewStreamID(), parties: parties{p.Source, p.Destination, p.Private}}
	}
	if !isLate {
		c.kind, c.sequence, c.arrived = p.Kind, p.Sequence, now
	}
	switch {
	case p.Kind == dmrstream.Header, p.Kind == dmrstream.Terminator:
		c.readControl(p, colour)
	case p.Kind.IsVoice() && !c.isConfirmed:
		c.readEmbedded(p)
	}
	p.Stream, p.Private = c.stream, c.isPrivate
}

// isFollowedBy reports whether the next packet between the same parties starts another call.
func (c *incomingCall) isFollowedBy(next dmrstream.Kind) bool {
	if c.kind == dmrstream.Terminator {
		return next != dmrstream.Terminator
	}
	return next == dmrstream.Header && c.kind.IsVoice()
}

// readControl builds the link control of a header or terminator that has none, as some programs send them.
func (c *incomingCall) readControl(p *dmrstream.Packet, colour dmr.ColourCode) {
	call, ok := p.LinkControl()
	switch lc := (dmr.Call{Private: c.isPrivate, Source: c.source, Destination: c.destination}).LC(); {
	case ok && p.Kind == dmrstream.Header:
		c.confirm(call)
	case ok:
	case p.Kind == dmrstream.Header:
		p.Burst = lc.Header(colour)
	default:
		p.Burst = lc.Terminator(colour)
	}
}

func (c *incomingCall) readEmbedded(p *dmrstream.Packet) {
	letter := p.Kind.Letter()
	if letter < dmr.B || letter > dmr.E {
		return
	}
	c.fragments[letter-dmr.B] = p.Burst.Fragment()
	if letter != dmr.E {
		return
	}
	if lc, ok := c.fragments.LC(); ok {
		if call, isCall := lc.Call(); isCall {
			c.confirm(call)
		}
	}
}

// confirm ignores link control that is left over from another call.
func (c *incomingCall) confirm(call dmr.Call) {
	if call.Source == c.source && call.Destination == c.destination {
		c.isPrivate, c.isConfirmed = call.Private, true
	}
}

// An incomingMessage is the latest run of data and control blocks on a slot.
type incomingMessage struct {
	stream dmrstream.StreamID
	parties
	hasBlocks bool
	arrived   time.Time
}

func (m *incomingMessage) take(p *dmrstream.Packet, now time.Time) {
	between := parties{p.Source, p.Destination, p.Private}
	isBlock := p.Kind.DataType() >= dmr.TypeRate12
	if m.stream == 0 || between != m.parties || m.hasBlocks && !isBlock || now.Sub(m.arrived) >= dmrstream.Timeout {
		m.stream, m.parties = dmrstream.NewStreamID(), between
	}
	m.hasBlocks, m.arrived = isBlock, now
	p.Stream = m.stream
}

// A tap follows one hop of a capture.
type tap struct {
	calls *dmrd.Link
	// receiver is nil until the hop has had a burst, since most hops of a capture have none.
	receiver *receiver
}

func newTap(route lmr.Route) lmr.Tap { return &tap{calls: dmrd.NewTap(dmrd.Repeaters, route)} }

func (t *tap) TapMessages(found func(direct.Message, lmr.Slot, time.Time)) {
	t.calls.TapMessages(found)
}

func (t *tap) Receive(datagram []byte, now time.Time) {
	var p packet
	if p.parse(datagram) != nil || !p.kind.hasBurst() {
		return
	}
	if t.receiver == nil {
		t.receiver = &receiver{}
	}
	var burst dmrstream.Packet
	if t.receiver.convert(&p, &burst, now) == nil {
		t.calls.Receive(&burst, dmrstream.Origin{}, now)
	}
}
