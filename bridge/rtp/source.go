package rtp

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/mcpt"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
)

const (
	// reorderPatience is how long a packet that cannot be asked for may be overtaken.
	reorderPatience = 50 * time.Millisecond
	// trialPatience is how long we wait for a sender that has never yet answered a request.
	trialPatience = 150 * time.Millisecond
	// maxMisorder is how far back a sequence number may be before it means a restart (RFC 3550, appendix A.1).
	maxMisorder = 100
	// maxCalls bounds the calls of one sender that are open at once, all but the last waiting for repair.
	maxCalls = 4
	// holeMargin is allowed on top of the repair limit, so that a hole of just that length is still repaired.
	holeMargin = 200 * time.Millisecond
	// silenceMargin is how much longer than the limit a call may be silent, so that jitter does not end it.
	silenceMargin = 600 * time.Millisecond
)

// voice is one packet's worth.
type voice struct {
	header  *rtp.Header
	tag     tag
	format  codec.Format
	payload []byte
	samples int
}

// A source is one sender's stream.
type source struct {
	*receiver
	ssrc, onWire  uint32
	from, control netip.AddrPort
	isOurs        bool
	lastHeard     time.Time
	payloadType   PayloadType
	packetTime    time.Duration

	window    window
	restarted bool    // the next packet continues the call, whatever its numbers
	calls     []*call // oldest first
	notice    *notice // of its latest call, if it does not ask for the floor
	asker
}

func (s *source) receive(v voice, now time.Time) {
	if v.samples > 0 {
		s.payloadType = PayloadType(v.header.PayloadType)
		s.packetTime = time.Duration(v.samples) * time.Second / codec.SampleRate
	}
	n := s.window.extend(v.header.SequenceNumber)
	if s.isOurs && n >= s.window.next || s.window.isEmpty() {
		s.offered = v.tag.repairable()
	}
	restart := s.isRestart(n, v)
	if restart {
		n = s.restart(v, now)
	}
	if known := s.window.slot(n); n < s.window.next && (known == nil || known.state != missing) {
		s.monitor.Drop(link.Stale, s.from, "a packet that came twice, or too late", now)
		return
	}
	s.discover(n, now)
	arrived := s.window.set(n, seen)
	s.noteArrival(arrived, now)
	s.window.slot(n).timestamp = v.header.Timestamp
	if v.samples == 0 {
		return
	}
	s.lastHeard = now
	c := s.callOf(n, v, now)
	if restart {
		c.rebase(n, v)
	}
	if arrived.asks > 0 && c.talk != nil {
		c.talk.Repaired(max(int(s.packetTime/codec.FrameDuration), 1))
	}
	if !c.put(n, v, now) {
		s.calls = slices.DeleteFunc(s.calls, func(other *call) bool { return other == c })
	}
}

// isRestart reports whether the packet's number has nothing to do with those before it. Stock senders start
// again from anywhere, also from where they started last time.
func (s *source) isRestart(n number, v voice) bool {
	if s.window.isEmpty() || s.restarted || n >= s.window.next+windowSize/2 {
		return true
	}
	known := s.window.slot(n)
	if s.isOurs || known == nil {
		return !s.isOurs && len(s.calls) == 0 || n < s.window.next-windowSize ||
			!s.isOurs && n < s.window.next-maxMisorder
	}
	return len(s.calls) == 0 || known.state == seen && known.timestamp != v.header.Timestamp
}

func (s *source) restart(v voice, now time.Time) number {
	s.restarted = false
	sequence := v.header.SequenceNumber
	if !s.isOurs {
		s.window.reset(sequence)
		return s.window.next
	}
	for len(s.calls) > 0 {
		s.endCall(now)
	}
	// A listener that comes late hears the call from its first word, if that can still be had.
	if first := s.reach(v.tag.first, sequence); s.asks() && s.isRepairable(number(sequence-first)) {
		s.window.reset(first)
	} else {
		s.window.reset(sequence)
	}
	return s.window.extend(sequence)
}

func (s *source) isRepairable(packets number) bool {
	return time.Duration(packets)*s.packetTime <= s.options.Repair.Limit+holeMargin
}

// callOf finds the call that a packet belongs to, or starts it.
func (s *source) callOf(n number, v voice, now time.Time) *call {
	s.calls = slices.DeleteFunc(s.calls, func(c *call) bool { return s.isOurs && c.talk.Ended() })
	for _, c := range s.calls {
		if s.isOurs && c.tag.first == v.tag.first && c.tag.format == v.tag.format || !s.isOurs && c.takes(v) {
			return c
		}
	}
	for len(s.calls) >= maxCalls || !s.isOurs && len(s.calls) > 0 {
		s.endCall(now)
	}
	first := n
	if s.isOurs && s.asks() {
		first = s.window.firstGap(n-number(v.header.SequenceNumber-v.tag.first), n)
	}
	c := newCall(first, v)
	c.claimed.Source, c.claimed.Alias = s.options.Phone.Source, s.options.Phone.Alias
	if c.claimed.Broadcast = s.arrival.isMarked; s.options.PTT == PTTFloor {
		s.claim(c, now)
	} else {
		s.open(c, now)
	}
	c.talk.Expect(0)
	at, _ := slices.BinarySearchFunc(s.calls, first, func(c *call, n number) int { return int(c.first - n) })
	s.calls = slices.Insert(s.calls, at, c)
	return c
}

// open starts the talk of a sender that asks for the floor by sending.
func (s *source) open(c *call, now time.Time) {
	member, info := s.member(c.tag), c.info(s.options.TalkGroup)
	options := bridge.TalkOptions{Format: c.format, Sender: senderKey(s.from, s.ssrc), Turn: int64(c.first)}
	options.Patience, options.Timeout = s.waits()
	isLatest := len(s.calls) == 0 || s.calls[len(s.calls)-1].first < c.first
	if s.isOurs && isLatest && s.participant.Load() == nil {
		if s.notice != nil {
			s.herald.retire(s.notice)
		}
		s.notice = &notice{route: route{s.arrival.reply, s.from}, ssrc: s.ssrc, indicator: mcpt.IndicatorOf(info.Emergency, false)}
		options.Told = s.herald.teller(s.notice)
	}
	if s.options.PTT == PTTVox {
		member, options.Told = member.Vox(options, s.options.VoxHang), nil
	}
	c.talk = member.Talk(info, options, now)
}

// senderKey tells senders apart for the group.
func senderKey(from netip.AddrPort, ssrc uint32) uint64 {
	key := uint64(from.Port())
	for _, b := range from.Addr().As16() {
		key = key*257 + uint64(b)
	}
	return key<<8 ^ uint64(ssrc)
}

// waits returns how long the group should wait for a missing packet, and for any packet.
func (s *source) waits() (patience, timeout time.Duration) {
	switch {
	case s.isOurs && s.asks():
		patience, timeout = s.options.Repair.Limit, s.options.Repair.Limit+silenceMargin
	case s.isOurs:
		patience, timeout = reorderPatience, s.options.Timeout
	case s.asks() && s.answers:
		patience = s.options.Repair.Limit
	case s.asks():
		patience = trialPatience
	default:
		patience = reorderPatience
	}
	if s.options.PTT == PTTFloor {
		return patience, max(timeout, s.options.holderTimeout())
	}
	// review ends a stock sender's call, so that the samples left over from its last packet are played.
	return patience, cmp.Or(timeout, s.options.Timeout+patience+time.Second)
}

func (s *source) review(now time.Time) {
	s.ask(now)
	for len(s.calls) > 0 && s.isOver(now) {
		s.endCall(now)
	}
}

// isOver reports whether the oldest call has ended, and nothing more of it can be expected.
func (s *source) isOver(now time.Time) bool {
	c := s.calls[0]
	if !s.isOurs {
		quiet := s.options.Timeout
		if c.saidGoodbye {
			quiet = reorderPatience
		} else if s.options.PTT == PTTFloor {
			quiet = s.options.holderTimeout() + time.Second // the group times it out first, and says so
		}
		return s.isDue(s.lastHeard.Add(quiet), now) && s.window.missing == 0
	}
	end := c.end
	if len(s.calls) > 1 && (end == 0 || s.calls[1].first < end) {
		end = s.calls[1].first
	}
	if end != 0 && s.window.firstGap(c.first, end) == end {
		c.isWhole = true
		return true
	}
	_, timeout := s.waits()
	return s.isDue(c.lastHeard.Add(timeout), now)
}

func (s *source) endCall(now time.Time) {
	c := s.calls[0]
	s.calls = slices.Delete(s.calls, 0, 1)
	if n := s.notice; n != nil && len(s.calls) == 0 && s.herald.verdict(n).Standing == bridge.Withdrawn {
		s.herald.retire(n) // a repeat could be taken for the verdict on its next call
	}
	if _, timeout := s.waits(); s.isOurs && now.Sub(c.lastHeard) >= timeout {
		return // the group times it out, and reports it so
	}
	c.flush(now)
	c.talk.End(now)
}

// noteControl learns where a sender takes RTCP.
func (r *receiver) noteControl(ssrc uint32, from netip.AddrPort) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range r.sources {
		if s.ssrc == ssrc && s.from.Addr() == from.Addr() {
			s.control = from
		}
	}
}

func (r *receiver) goodbye(ssrcs []uint32, from netip.AddrPort, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range r.sources {
		if slices.Contains(ssrcs, s.ssrc) && s.from.Addr() == from.Addr() && len(s.calls) > 0 {
			s.calls[0].saidGoodbye = true
			s.lastHeard = now // the goodbye may have overtaken the last packet
		}
	}
	r.review(now)
}

// mark takes a sender's word on where its latest call starts and ends, which shows up the loss of last packets,
// and of whole calls.
func (r *receiver) mark(m message, from netip.AddrPort, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	offered := m.detail&markRepairable != 0
	s := r.find(m.media, from, true)
	if !r.believes(s, m, from.Addr(), now) {
		return
	}
	if s == nil {
		// A call that was over before we listened is none of ours to fetch.
		if !offered || m.age > now.Sub(r.opened) {
			return
		}
		if s = r.add(m.media, from, true, now); s == nil {
			return
		}
		s.window.reset(m.first)
		s.packetTime = time.Duration(max(m.detail&markFrames, 1)) * codec.FrameDuration
	}
	next := s.window.extend(m.next)
	if next > s.window.next && next < s.window.next+windowSize/2 {
		s.offered = offered
		s.discover(next, now)
	}
	s.latest = m
	// The mark is repeated, so a receipt that is lost goes again.
	if m.detail&markEnded != 0 && s.asks() && s.window.missing == 0 {
		m.kind = kindReceipt
		s.wiring.media.Send(s.identity.compound(nil, m.packet(s.identity.ssrc())), s.askAddress())
	}
	for _, c := range s.calls {
		c.noteMark(m, &s.window)
	}
	r.review(now)
}
