package usrp

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/later"
	"github.com/roipd/roipd/lmr/internal/peers"
)

const (
	// patience covers a swap of neighbouring packets, with jitter.
	patience = 60 * time.Millisecond
	// overtakeTime is how long an unkey waits for the packet before it.
	overtakeTime = 30 * time.Millisecond
	// infoLife is how long set-info waits for its voice, or outlives a call that faded without an unkey.
	infoLife = 3 * time.Second
)

// A stream turns the packets of one sender into talks.
type stream struct {
	route   lmr.Route
	options bridge.TalkOptions
	after   later.Func
	// roster is nil in a capture, and node also if the sender is another host.
	roster *peers.Roster
	node   *peers.Peer
	from   netip.AddrPort

	info      info
	lastHeard time.Time // voice or set-info

	talk          *bridge.Talk
	order         order
	flow          peers.Flow
	unkeySequence uint32
	ending        later.End // waits while the unkey has overtaken a packet
	next          bridge.FrameNumber

	// Once a packet is not exactly one frame, sequence numbers no longer say where frames belong, and the
	// stream itself puts swapped neighbours right.
	reframing bool
	partial   []byte // L16 that does not fill a frame yet
	early     []byte // a payload that overtook the one before it
}

func newStream(route lmr.Route, sender uint64, timeout time.Duration) *stream {
	return &stream{route: route, options: bridge.TalkOptions{
		Format: codec.L16, Sender: sender, Patience: patience, Timeout: timeout,
	}}
}

func (s *stream) isIdle(now time.Time) bool {
	return s.talk == nil || s.talk.Ended() || now.Sub(s.lastHeard) >= s.options.Timeout
}

func (s *stream) receive(p packet, now time.Time) *drop.Cause {
	if s.ending.IsWaiting() {
		if p.kind == voice && s.order.straggles(p, s.unkeySequence, now) {
			err := s.voice(p, now)
			if s.order.newest+1 == s.unkeySequence {
				s.release(now)
			}
			return err
		}
		s.release(now)
	}
	if s.talk != nil && s.isIdle(now) {
		s.end(now)
		s.order = order{}
	}
	if s.talk == nil && now.Sub(s.lastHeard) > infoLife {
		s.info = info{}
	}
	switch p.kind {
	case voice:
		return s.voice(p, now)
	case unkey:
		s.unkey(p, now)
		return nil
	}
	s.order.aside(p)
	switch p.kind {
	case text:
		return s.describe(p, now)
	case other:
		return errOther
	}
	return nil
}

func (s *stream) describe(p packet, now time.Time) *drop.Cause {
	told, err := parseInfo(p.payload)
	if err != nil {
		return err
	}
	// A different radio means that the last one's unkey was lost.
	if s.talk != nil && (told.private != s.info.private || s.info.source != 0 && told.source != 0 && told.source != s.info.source) {
		s.end(now)
	}
	if s.talk == nil {
		s.info, s.lastHeard = told, now
		return nil
	}
	told.source = cmp.Or(told.source, s.info.source)
	s.info = told
	s.talk.Update(told.call(), now)
	return nil
}

func (s *stream) voice(p packet, now time.Time) *drop.Cause {
	if s.talk == nil {
		if s.order.straggles(p, s.unkeySequence, now) {
			return errStale
		}
		s.lastHeard = now
		if !s.start(now) {
			return errUnmapped
		}
	}
	step := s.order.step(p, now)
	s.reframing = s.reframing || len(p.payload) != frameSize
	switch {
	case step == 0, s.reframing && step < 0 && (step != -1 || len(s.early) == 0):
		return errStale
	case s.reframing:
		s.reframe(p.payload, step, now)
	default:
		n := s.next - 1 + bridge.FrameNumber(step)
		s.next = max(s.next, n+1)
		s.partial = appendSwapped(s.partial, p.payload)
		s.flow.Take(s.node, n, 1, 1, now)
		s.talk.Put(n, s.partial, now)
		s.partial = s.partial[:0]
	}
	s.lastHeard = now
	return nil
}

func (s *stream) start(now time.Time) bool {
	var address lmr.Address
	if s.info.private {
		address.TalkGroup = s.info.destination
	}
	member := s.route(address, s.info.private)
	if member == nil {
		return false
	}
	s.roster.NoteTalk(s.options.Sender, 0, s.from)
	s.flow = peers.Flow{}
	s.talk = member.Talk(s.info.call(), s.options, now)
	s.order, s.next, s.reframing = order{}, remembered, false
	return true
}

// refusal describes a call that could not start.
func (s *stream) refusal() lmr.Refusal {
	refusal := lmr.Refusal{Kind: lmr.Unmapped, Radio: s.info.source, From: s.from}
	if s.info.private {
		refusal.Called = bridge.RadioID(s.info.destination)
	} else {
		refusal.To.TalkGroup = s.info.destination
	}
	return refusal
}

func (s *stream) reframe(payload []byte, step int32, now time.Time) {
	if step < 0 {
		s.pour(payload, now)
	}
	s.pour(s.early, now)
	s.early = s.early[:0]
	switch {
	case step == 2:
		s.early = append(s.early, payload...)
	case step > 0:
		s.pour(payload, now)
	}
}

// pour adds samples to the call, and puts the frames that they complete.
func (s *stream) pour(samples []byte, now time.Time) {
	s.partial = appendSwapped(s.partial, samples)
	if whole := len(s.partial) / frameSize; whole > 0 {
		s.talk.Put(s.next, s.partial[:whole*frameSize], now)
		s.next += bridge.FrameNumber(whole)
		s.partial = slices.Delete(s.partial, 0, whole*frameSize)
	}
}

func (s *stream) unkey(p packet, now time.Time) {
	if s.talk == nil {
		if s.info.private {
			s.info = info{}
		}
		return
	}
	if slices.ContainsFunc(p.payload, func(b byte) bool { return b != 0 }) {
		s.voice(p, now)
	}
	s.unkeySequence = p.sequence
	if s.order.skipsOne(p) {
		s.ending.PutOff(s.after, overtakeTime, now, s.release)
	} else {
		s.release(now)
	}
}

func (s *stream) release(now time.Time) {
	s.end(now)
	s.info = info{}
	s.ending.Cancel()
}

func (s *stream) end(now time.Time) {
	s.pour(s.early, now)
	if len(s.partial) > 0 {
		s.pour(codec.L16.Silence()[len(s.partial):], now)
	}
	s.talk.End(now)
	s.talk, s.early = nil, s.early[:0]
}
