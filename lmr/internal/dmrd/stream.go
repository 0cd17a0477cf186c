package dmrd

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
)

// maxOvertaken is the most bursts that a terminator is taken to have overtaken.
const maxOvertaken = 2

// A stream is one call as it arrives. Its link's lock guards it.
type stream struct {
	link   *Link
	origin Origin
	slot   lmr.Slot
	id     StreamID

	signalling
	order order
	path
	talk *bridge.Talk // nil while the stream has nowhere to go
	told bridge.CallInfo

	// lastHeard is the time of the start, the last voice or the end. Headers do not hold a call open.
	lastHeard time.Time
	hasHeader bool
	// doubtful is a header that came after the voice: a repeat, or the start of a call with the same stream ID.
	doubtful *doubtfulHeader
	// early is a burst B that came straight after the header, and waits for the A that it may have overtaken.
	early *Packet
	// closing is set while a terminator waits for bursts that it may have overtaken.
	closing bool
	// lastSequence is the terminator's, once there is one.
	lastSequence uint8
	over         bool
}

type doubtfulHeader struct {
	packet     Packet
	call       dmr.Call
	afterPause bool
}

func (s *stream) expired(now time.Time) bool { return now.Sub(s.lastHeard) >= Timeout }

// isFollowedBy reports whether the packet belongs to the next call, for all that it has this one's stream ID.
func (s *stream) isFollowedBy(p *Packet, now time.Time) bool {
	ended, paused := s.over || s.closing, now.Sub(s.lastHeard) >= pause
	switch {
	case p.Kind == Terminator:
		return false
	case p.Kind == Header:
		return ended && paused
	case ended:
		followsHeader := s.doubtful != nil && (p.Kind == PIHeader || p.Kind.Letter() <= dmr.B)
		straggles := !paused || position(s.lastSequence-p.Sequence) <= maxGap
		return followsHeader || !straggles
	case s.doubtful == nil, p.Kind != PIHeader && p.Kind.Letter() != dmr.A:
		return false
	}
	header := s.doubtful.packet.Sequence
	countsAfresh := !isSoonAfter(header, s.order.sequence) && isSoonAfter(p.Sequence, header)
	return s.doubtful.afterPause || countsAfresh && s.order.newest-s.order.first > superframe
}

func isSoonAfter(later, earlier uint8) bool { return later-earlier-1 < maxOpening }

func (s *stream) header(p *Packet, call dmr.Call, now time.Time) *Fault {
	if s.over || s.order.begun {
		s.doubtful = &doubtfulHeader{*p, call, now.Sub(s.lastHeard) >= pause}
		if !s.over && !s.verified && !s.doubtful.afterPause {
			s.learn(call)
			s.tell(now)
		}
		return nil
	}
	s.hasHeader = true
	s.learn(call)
	fault := s.connect(now)
	// Repeaters believe the link control. If it disagrees with the packet, the relay makes its own.
	if s.relay != nil && p.addresses(call) {
		s.relay.putOpening(p, now)
	}
	return fault
}

func (s *stream) privacyHeader(p *Packet, header dmr.PIHeader, now time.Time) {
	s.learnPrivacy(header)
	s.tell(now)
	if s.relay != nil && !s.order.begun {
		s.relay.putOpening(p, now)
	}
}

func (s *stream) voice(p *Packet, now time.Time) *Fault {
	s.doubtful, s.lastHeard = nil, now
	isFirst := !s.order.begun
	at := s.order.place(p, now)
	if at < 0 {
		return faultEarly
	}
	s.collect(at, &p.Burst)
	// Every second superframe at least holds the call's link control, if the sender embeds any.
	if firstWhole := (s.order.first + superframe - 1) / superframe; at+1 >= (firstWhole+2)*superframe {
		s.verified = true
	}
	if fault := s.connect(now); fault != nil {
		return fault
	}
	switch {
	case isFirst && s.hasHeader && p.Kind.Letter() == dmr.B:
		early := *p
		s.early = &early
	case at == position(dmr.A):
		s.put(at, p, now)
		s.putEarly(now)
	default:
		s.putEarly(now)
		s.put(at, p, now)
	}
	if s.closing && p.Sequence+1 == s.lastSequence {
		s.finish(now)
	}
	return nil
}

func (s *stream) putEarly(now time.Time) {
	if s.early != nil {
		s.put(position(dmr.B), s.early, now)
		s.early = nil
	}
}

// put gives the burst to the talk. If the talk was ended from outside, as by a reload, the next one takes it.
func (s *stream) put(at position, p *Packet, now time.Time) {
	frames := p.Burst.Frames()
	for try := 0; try < 2 && s.talk != nil; try++ {
		if s.relay != nil {
			s.relay.putVoice(at, p)
		}
		if s.talk.Put(at.firstFrame(), frames[:], now) {
			return
		}
		s.disconnect(now)
		if try == 0 {
			_ = s.connect(now) // the next packet reports a fault
		}
	}
}

func (s *stream) terminator(p *Packet, call dmr.Call, now time.Time) {
	if s.closing {
		return
	}
	s.learn(call)
	s.tell(now)
	if s.relay != nil && p.addresses(call) {
		s.relay.putTerminator(*p)
	}
	s.doubtful = nil
	overtaken := p.Sequence - s.order.sequence - 1
	if s.order.begun && overtaken >= 1 && overtaken <= maxOvertaken && s.link.later != nil {
		s.closing, s.lastHeard = true, now
		s.link.later(patience, s.finish)
	} else {
		s.finish(now)
	}
	s.lastSequence = p.Sequence
}

// finish ends the call. It may be called twice.
func (s *stream) finish(now time.Time) {
	if s.over {
		return
	}
	if !s.closing {
		s.lastSequence = s.order.sequence
	}
	s.putEarly(now)
	s.over, s.lastHeard = true, now
	s.report(now)
	s.disconnect(now)
}

// connect gives the stream a talk if it has none, and tells the talk and the outlet what is new.
func (s *stream) connect(now time.Time) (fault *Fault) {
	if s.talk == nil {
		if s.path, fault = s.link.route(s); fault == nil {
			// Two radios behind one station are two senders: they contend for the floor, and do not queue.
			sender := uint64(s.origin.Station)<<32 | uint64(s.call.Source)
			options := bridge.TalkOptions{Format: codec.AMBE, Sender: sender, Patience: patience, Timeout: Timeout}
			if s.relay != nil {
				s.relay.describe(&s.signalling)
				options.Relay = s.relay
			}
			s.told = s.info()
			s.talk = s.member.Talk(s.told, options, now)
		}
	}
	s.report(now)
	s.tell(now)
	return fault
}

func (s *stream) disconnect(now time.Time) {
	if s.talk != nil {
		s.talk.End(now)
		s.talk = nil
	}
	s.close(now)
}

func (s *stream) tell(now time.Time) {
	info := s.info()
	if s.talk == nil || info == s.told {
		return
	}
	if s.relay != nil {
		s.relay.describe(&s.signalling)
	}
	s.told = info
	s.talk.Update(info, now)
}

func (s *stream) report(now time.Time) {
	s.link.options.Outlet.Heard(Activity{
		Station: s.origin.Station, Slot: s.slot, Call: s.call, Routed: s.talk != nil, Over: s.over,
	}, now)
}
