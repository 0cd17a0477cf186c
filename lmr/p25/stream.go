package p25

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/later"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

const (
	// timeout is that of MMDVMHost and the reflectors, so that all agree on when the floor is free.
	timeout = 1500 * time.Millisecond
	// patience covers a swap of neighbouring records, with jitter.
	patience = 60 * time.Millisecond
	// controlWait is how long link control and encryption state are waited for: two chances at each.
	controlWait bridge.FrameNumber = 2 * superframe
	// cautionTime is how long after encrypted voice a sender's calls wait for their algorithm.
	cautionTime = 10 * time.Minute
)

// streamOptions say what a link does with the calls of one sender.
type streamOptions struct {
	route lmr.Route
	// addressed means that the records say where a call goes. Otherwise the port does.
	addressed        bool
	waitForAlgorithm bool
	sender           uint64
	drop             func(err *drop.Cause, now time.Time)
	after            later.Func
	// newRelay is nil on links that repeat nothing.
	newRelay func() *relay
}

// A stream turns the records of one sender into talks.
type stream struct {
	streamOptions
	cautiousUntil time.Time
	// inBursts means that the sender's last call came an LDU at a time, as a radio's does.
	inBursts bool

	keyed bool
	// ending waits while an end has overtaken records of its LDU.
	ending   later.End
	sequence sequence
	control  control
	began    bridge.FrameNumber // of the present talker
	// held is the first record that waits to be put, or zero.
	held bridge.FrameNumber
	// probe is set while a superframe that began after a pause may be the start of another talker's call.
	probe *control

	talk  *bridge.Talk
	told  bridge.CallInfo
	relay *relay
}

// isKeyed reports whether the sender is in mid-call, whether or not that call goes anywhere.
func (s *stream) isKeyed(now time.Time) bool { return s.keyed && now.Sub(s.sequence.heard) < timeout }

func (s *stream) voice(r p25ldu.Record, now time.Time) {
	n, ok := s.number(r, now)
	if !ok {
		s.drop(errStale, now)
		return
	}
	if s.held == 0 || n < s.held {
		s.held = n
	}
	if s.probe != nil {
		s.probe.read(n, r)
		if s.sequence.newest < s.held+bridge.FrameNumber(p25ldu.SourceRecord) {
			return
		}
		s.settleProbe(now)
	} else if change := s.control.read(n, r); change == newTalker || change == newAddress && s.addressed {
		s.endTalk(now)
		if change == newAddress {
			s.control.source, s.began = p25ldu.Belief[bridge.RadioID]{}, n
		}
	}
	s.deliver(now)
}

func (s *stream) number(r p25ldu.Record, now time.Time) (bridge.FrameNumber, bool) {
	if s.isKeyed(now) {
		paused := now.Sub(s.sequence.heard) >= lateTime
		n, ok := s.sequence.place(r, now)
		if paused && r.Position() == 0 && s.held == 0 {
			s.probe = &control{}
		}
		return n, ok
	}
	s.release(now)
	if s.sequence.trails(r, now) {
		return 0, false
	}
	s.keyed, s.control, s.began = true, control{}, s.sequence.start(r, now)
	return s.began, true
}

func (s *stream) settleProbe(now time.Time) {
	if s.probe.contradicts(&s.control) {
		s.endTalk(now)
		s.control, s.began = *s.probe, s.held
	}
	s.probe = nil
}

// deliver puts the held records, once it is known where they go.
func (s *stream) deliver(now time.Time) {
	if s.awaitsDestination() {
		for ; s.sequence.newest-s.held >= recentRecords-superframe; s.held++ {
			if s.sequence.records.take(s.held) != nil {
				s.drop(errUnnamed, now)
			}
		}
		return
	}
	call := s.call(now)
	if s.talk != nil && s.talk.Ended() {
		s.endTalk(now)
	}
	if s.talk == nil && !s.startTalk(call, now) {
		s.discard(errUnmapped, now)
		return
	}
	s.tell(call, now)
	for n := s.held; n <= s.sequence.newest; n++ {
		if r := s.sequence.records.take(n); r != nil {
			if s.relay != nil {
				s.relay.keep(n, r)
			}
			s.talk.Put(n, r.Voice(), now)
		}
	}
	s.held = 0
}

// awaitsDestination is also true at the start of a burst, where waiting costs no time. A P25Gateway that moves to
// another talk group sends records 62 to 64 to the old one, and those should key nobody's transmitter.
func (s *stream) awaitsDestination() bool {
	const firstDestination = superframe + bridge.FrameNumber(p25ldu.DestinationRecord)
	return !s.control.destination.Known && (s.addressed || s.inBursts && s.sequence.newest < firstDestination)
}

func (s *stream) discard(err *drop.Cause, now time.Time) {
	for n := s.held; n <= s.sequence.newest; n++ {
		if s.sequence.records.take(n) != nil {
			s.drop(err, now)
		}
	}
	s.held = 0
}

func (s *stream) call(now time.Time) bridge.CallInfo {
	call := s.control.call()
	waiting := s.keyed && s.sequence.newest-s.began < controlWait
	call.SourcePending = waiting && !s.control.source.Known
	cautious := s.told.Unverified
	if s.talk == nil {
		cautious = s.waitForAlgorithm || now.Before(s.cautiousUntil)
	}
	call.Unverified = cautious && waiting && !s.control.encrypts.Known && !call.Encrypted
	if call.Encrypted {
		s.cautiousUntil = now.Add(cautionTime)
	}
	return call
}

func (s *stream) tell(call bridge.CallInfo, now time.Time) {
	if s.talk != nil && call != s.told {
		s.told = call
		s.talk.Update(call, now)
	}
}

func (s *stream) startTalk(call bridge.CallInfo, now time.Time) bool {
	member := s.route(lmr.Address{TalkGroup: call.Destination}, s.control.options.Value.Private)
	if member == nil {
		return false
	}
	options := bridge.TalkOptions{Format: codec.IMBE, Sender: s.sender, Patience: patience, Timeout: timeout}
	if s.newRelay != nil {
		s.relay = s.newRelay()
		options.Relay = s.relay
	}
	s.talk, s.told = member.Talk(call, options, now), call
	if s.held == superframe+1 { // record 63 may have overtaken the first
		s.talk.Expect(superframe)
	}
	return true
}

func (s *stream) endTalk(now time.Time) {
	if s.talk != nil {
		s.talk.End(now)
		s.talk, s.relay = nil, nil
	}
}

// release ends the call, if there is one.
func (s *stream) release(now time.Time) {
	if !s.keyed {
		return
	}
	live := s.isKeyed(now)
	s.keyed = false
	s.ending.Cancel()
	switch {
	case s.held == 0:
		s.tell(s.call(now), now)
	case live && s.probe != nil:
		s.settleProbe(now)
		s.deliver(now)
	}
	if s.held != 0 {
		s.discard(errUnnamed, now)
	}
	s.probe, s.inBursts = nil, s.sequence.cameInBursts()
	s.endTalk(now)
}

// receive takes a record of a call, and ignores the other kinds.
func (s *stream) receive(k kind, datagram []byte, now time.Time) {
	switch {
	case k == voice && !s.ending.IsWaiting():
		s.voice(datagram, now)
	case k == voice:
		if !s.sequence.trails(datagram, now) {
			s.release(now)
		}
		if s.voice(datagram, now); s.ending.IsWaiting() && s.sequence.endsLDU() {
			s.release(now)
		}
	case k != end:
	case !s.keyed || s.ending.IsWaiting():
		s.drop(errStale, now)
	case s.sequence.endsLDU():
		s.release(now)
	default:
		s.ending.PutOff(s.after, patience, now, s.release)
	}
}
