package dmrd

import (
	"cmp"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// maxOvertaken is the most bursts that a terminator is taken to have overtaken.
const maxOvertaken = 2

// A stream is one call as it arrives. Its link's lock guards it.
type stream struct {
	link   *Link
	origin Origin
	slot   lmr.Slot
	id     StreamID
	sender uint64

	signalling
	order order
	path
	talk *bridge.Talk // nil while the stream has nowhere to go
	told bridge.CallInfo
	// mender is nil unless the sender may be asked for what is missed.
	mender *mender

	// lastHeard is the time of the start, the last voice or the end. Headers do not hold a call open.
	lastHeard time.Time
	hasHeader bool
	// opened is the sequence byte of the last header before the voice.
	opened uint8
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

// expired leaves it to a mender to end its stream.
func (s *stream) expired(now time.Time) bool {
	return now.Sub(s.lastHeard) >= Timeout && (s.mender == nil || s.over)
}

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

func (s *stream) header(p *Packet, call dmr.Call, now time.Time) *drop.Cause {
	if s.over || s.order.begun {
		s.doubtful = &doubtfulHeader{*p, call, now.Sub(s.lastHeard) >= pause}
		if !s.over && !s.verified && !s.doubtful.afterPause {
			s.learn(call)
			s.tell(now)
		}
		return nil
	}
	s.hasHeader, s.opened = true, p.Sequence
	s.learn(call)
	fault := s.connect(now)
	// Repeaters believe the link control. If it disagrees with the packet, the relay makes its own.
	if s.relay != nil && p.addresses(call) {
		s.relay.putOpening(p, now)
	}
	return cmp.Or(fault, s.refusal)
}

func (s *stream) privacyHeader(p *Packet, header dmr.PIHeader, now time.Time) {
	s.learnPrivacy(header)
	s.tell(now)
	if s.order.begun {
		return
	}
	if s.opened = p.Sequence; s.relay != nil {
		s.relay.putOpening(p, now)
	}
}

func (s *stream) voice(p *Packet, now time.Time) *drop.Cause {
	isFirst := !s.order.begun
	if isFirst && s.talk == nil {
		_ = s.connect(now) // a mender must be there before the first burst; the fault is reported below
	}
	at, how := s.order.place(p, now)
	if isFirst && at == 0 && s.hasHeader && p.Sequence == s.opened+1 && now.Sub(s.lastHeard) < pause {
		how = certain
	}
	s.doubtful, s.lastHeard = nil, now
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
	refusal := s.refusal
	switch {
	case s.mender != nil:
		s.mender.takeLive(p, at, how, now)
		return refusal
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
	return refusal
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
	switch {
	case s.mender != nil:
		s.mender.takeEnd(overtaken == 0, now)
	case s.order.begun && overtaken >= 1 && overtaken <= maxOvertaken && s.link.later != nil:
		s.closing, s.lastHeard = true, now
		s.link.later(patience, s.finish)
	default:
		s.finish(now)
	}
	s.lastSequence = p.Sequence
}

// giveWay ends a call whose slot has gone to the next one. What it has missed may still be repaired.
func (s *stream) giveWay(now time.Time) {
	if s.mender == nil || s.over {
		s.finish(now)
	} else if !s.closing {
		s.lastSequence = s.order.sequence
		s.mender.takeEnd(false, now)
	}
}

// finish ends the call. It may be called twice.
func (s *stream) finish(now time.Time) {
	if s.over {
		return
	}
	if !s.closing {
		s.lastSequence = s.order.sequence
	}
	if s.putEarly(now); s.mender != nil {
		s.mender.concede(now)
	}
	// A call that was repaired after its end left the slot long ago.
	wasOff := s.isOffSlot()
	if s.over, s.lastHeard = true, now; !wasOff {
		s.report(now)
	}
	s.disconnect(now)
}

// connect gives the stream a talk if it has none, and tells the talk and the outlet what is new.
func (s *stream) connect(now time.Time) (fault *drop.Cause) {
	if s.talk == nil {
		if s.path, fault = s.link.route(s); fault == nil {
			s.startTalk(now)
		}
	}
	s.report(now)
	s.tell(now)
	return fault
}

func (s *stream) startTalk(now time.Time) {
	s.mend()
	options := bridge.TalkOptions{Format: codec.AMBE, Sender: s.sender, Patience: patience, Timeout: Timeout}
	if s.mender != nil {
		options.Timeout = s.mender.talkTimeout()
	}
	if s.relay != nil {
		s.relay.describe(&s.signalling)
		options.Relay = s.relay
	} else if s.request != nil {
		options.Relay = s.request
	}
	s.told = s.info()
	s.talk = s.member.Talk(s.told, options, now)
	s.cover()
}

// cover tells the relay whether what it repeats may be asked for again.
func (s *stream) cover() {
	if s.relay != nil && s.link.archive != nil {
		s.relay.cover(s.talk.Repairable())
	}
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
	s.cover()
}

func (s *stream) isOffSlot() bool { return s.over || s.closing && s.mender != nil }

func (s *stream) report(now time.Time) {
	s.link.options.Outlet.Heard(Activity{
		Station: s.origin.Station, Slot: s.slot, Call: s.call, Over: s.isOffSlot(),
		Routed: s.talk != nil && s.request == nil && s.refusal == nil,
	}, now)
}
