package dmrd

import (
	"cmp"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrrepair"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/later"
	"github.com/roipd/roipd/lmr/internal/peers"
)

// maxOvertaken is the most bursts that a terminator is taken to have overtaken.
const maxOvertaken = 2

// A stream is one call as it arrives. Its link's lock guards it.
type stream struct {
	dmrstream.Incoming
	link *Link
	path path
	told bridge.CallInfo
	// peer is the repeater that its packets name.
	peer dmrstream.Station
	flow peers.Flow
	// repairer is nil unless the sender may be asked for what is missed.
	repairer *dmrrepair.Repairer

	hasHeader bool
	// opened is the sequence byte of the last header before the voice.
	opened uint8
	// doubtful is a header that came after the voice: a repeat, or the start of a call with the same stream ID.
	doubtful *doubtfulHeader
	// early is a burst B that came straight after the header, and waits for the A that it may have overtaken.
	early     *dmrstream.Packet
	lettering dmrstream.Lettering
	// relettered is kept here because it escapes to the repairer.
	relettered dmrstream.Packet
	// ending waits for bursts that the terminator may have overtaken, in a stream that has no repairer.
	ending later.End
	// lastSequence is the terminator's, once there is one.
	lastSequence uint8

	// position is the last that was passed on, at positionAt.
	position   dmr.LC
	positionAt time.Time
}

type doubtfulHeader struct {
	packet     dmrstream.Packet
	call       dmr.Call
	afterPause bool
}

// expired leaves it to a repairer to end its stream.
func (s *stream) expired(now time.Time) bool {
	return now.Sub(s.LastHeard) >= dmrstream.Timeout && (s.repairer == nil || s.State == dmrstream.Over)
}

// isFollowedBy reports whether the packet belongs to the next call, for all that it has this one's stream ID.
func (s *stream) isFollowedBy(p *dmrstream.Packet, now time.Time) bool {
	ended, paused := s.State != dmrstream.Live, now.Sub(s.LastHeard) >= dmrstream.Pause
	switch {
	case p.Kind == dmrstream.Terminator:
		return false
	case p.Kind == dmrstream.Header:
		return ended && paused
	case ended:
		followsHeader := s.doubtful != nil && (p.Kind == dmrstream.PIHeader || p.Kind.Letter() <= dmr.B)
		straggles := !paused || dmrstream.Position(s.lastSequence-p.Sequence) <= dmrstream.MaxGap
		return followsHeader || !straggles
	case s.doubtful == nil, p.Kind != dmrstream.PIHeader && p.Kind.Letter() != dmr.A:
		return false
	}
	header := s.doubtful.packet.Sequence
	countsAfresh := !isSoonAfter(header, s.Order.Sequence) && isSoonAfter(p.Sequence, header)
	return s.doubtful.afterPause || countsAfresh && s.Order.Newest-s.Order.First > dmrstream.Superframe
}

func isSoonAfter(later, earlier uint8) bool { return later-earlier-1 < maxOpening }

func (s *stream) header(p *dmrstream.Packet, call dmr.Call, now time.Time) *drop.Cause {
	if s.State == dmrstream.Over || s.Order.Begun {
		s.doubtful = &doubtfulHeader{*p, call, now.Sub(s.LastHeard) >= dmrstream.Pause}
		if s.State != dmrstream.Over && !s.Signalling.Verified && !s.doubtful.afterPause {
			s.Signalling.Learn(call)
			s.tell(now)
		}
		return nil
	}
	s.hasHeader, s.opened = true, p.Sequence
	s.Signalling.Learn(call)
	fault := s.connect(now)
	// Repeaters believe the link control. If it disagrees with the packet, the relay makes its own.
	if s.path.relay != nil && p.Addresses(call) {
		s.path.relay.putOpening(p, now)
	}
	return cmp.Or(fault, s.path.refusal)
}

func (s *stream) privacyHeader(p *dmrstream.Packet, header dmr.PIHeader, now time.Time) {
	s.Signalling.LearnPrivacy(header)
	s.tell(now)
	if s.Order.Begun {
		return
	}
	s.opened = p.Sequence
	if s.path.relay != nil {
		s.path.relay.putOpening(p, now)
	}
}

// place puts a burst of voice in order. sent is the same burst under its sender's letter.
func (s *stream) place(p, sent *dmrstream.Packet, now time.Time) *drop.Cause {
	isFirst := !s.Order.Begun
	if isFirst && s.Talk == nil {
		_ = s.connect(now) // a repairer must be there before the first burst; the fault is reported below
	}
	at, how := s.Order.Place(p, now)
	if isFirst && at == 0 && s.hasHeader && p.Sequence == s.opened+1 && now.Sub(s.LastHeard) < dmrstream.Pause {
		how = dmrstream.Certain
	}
	s.doubtful, s.LastHeard = nil, now
	if at < 0 {
		return faultEarly
	}
	s.flow.Take(s.Origin.Peer, at.FirstFrame(), dmr.BurstFrames, dmr.BurstFrames, now)
	s.Signalling.Collect(at+dmrstream.Modulo(dmrstream.Position(sent.Kind.Letter())-at), &sent.Burst)
	s.tellPosition(now)
	// Every second superframe at least holds the call's link control, if the sender embeds any.
	if firstWhole := (s.Order.First + dmrstream.Superframe - 1) / dmrstream.Superframe; at+1 >= (firstWhole+2)*dmrstream.Superframe {
		s.Signalling.Verified = true
	}
	if fault := s.connect(now); fault != nil {
		return fault
	}
	refusal := s.path.refusal
	switch {
	case s.repairer != nil:
		s.repairer.TakeLive(p, at, how, now)
		return refusal
	case isFirst && s.hasHeader && p.Kind.Letter() == dmr.B:
		early := *p
		s.early = &early
	case at == dmrstream.Position(dmr.A):
		s.Play(at, p, now)
		s.putEarly(now)
	default:
		s.putEarly(now)
		s.Play(at, p, now)
	}
	if s.State == dmrstream.Closing && p.Sequence+1 == s.lastSequence {
		s.Finish(now)
	}
	return refusal
}

func (s *stream) putEarly(now time.Time) {
	if s.early != nil {
		s.Play(dmrstream.Position(dmr.B), s.early, now)
		s.early = nil
	}
}

// Play gives the burst to the talk. If the talk was ended from outside, as by a reload, the next one takes it.
func (s *stream) Play(at dmrstream.Position, p *dmrstream.Packet, now time.Time) {
	frames := p.Burst.Frames()
	qualities := p.Qualities(&frames)
	s.Origin.Peer.Rate(qualities[:]...)
	for try := 0; try < 2 && s.Talk != nil; try++ {
		if s.path.relay != nil {
			s.path.relay.putVoice(at, p)
		}
		if s.put(at.FirstFrame(), &frames, &qualities, now) {
			return
		}
		s.disconnect(now)
		if try == 0 {
			_ = s.connect(now) // the next packet reports a fault
		}
	}
}

func (s *stream) terminator(p *dmrstream.Packet, call dmr.Call, now time.Time) {
	if s.State == dmrstream.Closing {
		return
	}
	s.release(nil, now)
	s.Signalling.Learn(call)
	s.tell(now)
	if s.path.relay != nil && p.Addresses(call) {
		s.path.relay.putTerminator(*p)
	}
	s.doubtful = nil
	overtaken := p.Sequence - s.Order.Sequence - 1
	switch {
	case s.repairer != nil:
		s.repairer.TakeEnd(overtaken == 0, now)
		s.report(now)
	case s.Order.Begun && overtaken >= 1 && overtaken <= maxOvertaken:
		s.State, s.LastHeard = dmrstream.Closing, now
		s.ending.PutOff(s.link.later, dmrstream.Patience, now, s.Finish)
	default:
		s.Finish(now)
	}
	s.lastSequence = p.Sequence
}

// giveWay ends a call whose slot has gone to the next one. What it has missed may still be repaired.
func (s *stream) giveWay(now time.Time) {
	s.release(nil, now)
	if s.repairer == nil || s.State == dmrstream.Over {
		s.Finish(now)
	} else if s.State != dmrstream.Closing {
		s.lastSequence = s.Order.Sequence
		s.repairer.TakeEnd(false, now)
		s.report(now)
	}
}

// Finish ends the call. It may be called twice.
func (s *stream) Finish(now time.Time) {
	s.release(nil, now)
	if s.State == dmrstream.Over {
		return
	}
	if s.State != dmrstream.Closing {
		s.lastSequence = s.Order.Sequence
	}
	s.putEarly(now)
	if s.repairer != nil {
		s.repairer.StopWaiting(now)
	}
	// A call that was repaired after its end left the slot long ago.
	wasOff := s.isOffSlot()
	s.State, s.LastHeard = dmrstream.Over, now
	if !wasOff {
		s.report(now)
	}
	s.disconnect(now)
}

// connect gives the stream a talk if it has none, and tells the talk and the outlet what is new.
func (s *stream) connect(now time.Time) (fault *drop.Cause) {
	if s.Talk == nil {
		s.path, fault = s.link.route(s, now)
		if fault == nil {
			s.startTalk(now)
		}
	}
	s.report(now)
	s.tell(now)
	return fault
}

func (s *stream) startTalk(now time.Time) {
	s.startRepair()
	options := bridge.TalkOptions{
		Format: codec.AMBE, Sender: s.Sender, Peer: uint32(s.peer), Superframe: dmrstream.Superframe.FirstFrame(),
		Patience: dmrstream.Patience, Timeout: dmrstream.Timeout,
	}
	if s.repairer != nil {
		options.Timeout = s.repairer.TalkTimeout()
	}
	if s.path.relay != nil {
		s.path.relay.describe(&s.Signalling)
		options.Relay = s.path.relay
	} else if s.path.request != nil {
		options.Relay = s.path.request
	}
	s.told = s.info()
	s.link.options.Roster.NoteTalk(s.Sender, uint32(s.peer), s.Origin.Addr)
	s.Talk = s.path.member.Talk(s.told, options, now)
	s.cover()
}

// startRepair gives the stream a repairer, if its sender may be asked.
func (s *stream) startRepair() {
	mayAsk := s.link.repair != nil && s.Origin.Repairs && !s.Origin.Simplex && !s.Signalling.Call.Private
	if mayAsk && s.repairer == nil && !s.Order.Begun {
		s.repairer = s.link.repair.Follow(&s.Incoming, s, s.path.member)
	}
}

// Split gives the rest of the stream a talk of its own.
func (s *stream) Split(now time.Time) {
	s.disconnect(now)
	_ = s.connect(now) // the next packet reports a fault
}

// cover tells the relay whether what it repeats may be asked for again.
func (s *stream) cover() {
	if s.path.relay != nil && s.link.repair != nil {
		s.path.relay.cover(s.Talk.Repairable())
	}
}

func (s *stream) disconnect(now time.Time) {
	if s.Talk != nil {
		s.Talk.End(now)
		if s.path.leg != (lmr.Address{}) {
			s.Origin.Peer.KeyUp(s.path.leg, now) // a subscription runs from the end of the call
		}
		s.Talk = nil
	}
	s.path.close(now)
}

// info names the stand-in of a private call that the rack carries, since no leg at the other end has one.
func (s *stream) info() bridge.CallInfo {
	info := s.Signalling.Info()
	if s.Signalling.Call.Private && s.path.private == nil && s.path.standIn != 0 {
		info.Source = bridge.RadioID(s.path.standIn)
	}
	return info
}

func (s *stream) tell(now time.Time) {
	info := s.info()
	if s.Talk == nil || info == s.told {
		return
	}
	if s.path.relay != nil {
		s.path.relay.describe(&s.Signalling)
	}
	s.told = info
	s.Talk.Update(info, now)
	s.cover()
}

func (s *stream) isOffSlot() bool {
	return s.State == dmrstream.Over || s.State == dmrstream.Closing && s.repairer != nil
}

func (s *stream) report(now time.Time) {
	call := s.Signalling.Call
	call.Source = cmp.Or(s.path.standIn, call.Source)
	s.link.options.Outlet.Heard(dmrstream.Activity{
		Station: s.Origin.Station, Slot: s.Slot, Call: call, Over: s.isOffSlot(),
		Routed: s.Talk != nil && s.path.request == nil && s.path.refusal == nil,
	}, now)
}
