package rtp

import (
	"net/netip"
	"time"

	"github.com/pion/rtcp"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
)

const (
	// A packet is asked for again after two round trips, within these bounds.
	firstRetry = 80 * time.Millisecond
	minRetry   = 40 * time.Millisecond
	maxRetry   = time.Second
	// In a call that can be repaired, a silence this much longer than a packet makes us ask where the call is.
	stallTime     = 60 * time.Millisecond
	whereInterval = 100 * time.Millisecond
	// A run longer than one NACK entry covers is asked for as a range, from a sender that knows ranges.
	nackSpan = 17
)

// asker is what a source knows about getting its packets sent again.
type asker struct {
	offered   bool // one of our own says that the call can be repaired
	answers   bool // it has repaired a packet
	hasAsked  bool
	roundTrip time.Duration
	lastAsked time.Time
	latest    message // its latest mark
}

func (s *source) asks() bool {
	return !s.options.Repair.NeverAsk && (s.offered || !s.isOurs && s.options.serves())
}

// askAddress is where requests go. Our own senders take them on the RTP port, which is known to be reachable.
func (s *source) askAddress() netip.AddrPort {
	switch {
	case s.options.Repair.AskAt != nil:
		return s.options.Repair.AskAt.Addr()
	case s.isOurs:
		return s.from
	case s.control.IsValid():
		return s.control
	default:
		return nextPort(s.from)
	}
}

func (s *source) count(result link.RepairResult, packets int) {
	if s.asks() {
		s.monitor.Repair(result, packets*max(int(s.packetTime/codec.FrameDuration), 1))
	}
}

// discover notes that the packets up to next exist, so that those not seen are missing.
func (s *source) discover(next number, now time.Time) {
	first := s.window.next
	if next <= first {
		return
	}
	if s.asks() {
		s.monitor.Hole()
	}
	state := missing
	if !s.isRepairable(next - first) {
		state = lost
		s.count(link.RepairLost, int(next-first))
		s.monitor.Drop(link.Limit, s.from, "a hole longer than the repair limit is concealed", now)
	}
	for n := first; n < next; n++ {
		s.window.set(n, state).missed = now
	}
}

func (s *source) noteArrival(arrived *slot, now time.Time) {
	if arrived.asks == 0 {
		return
	}
	s.count(link.RepairRecovered, 1)
	took := now.Sub(arrived.asked)
	if arrived.asks > 1 {
		took = now.Sub(arrived.missed) // it may answer the first request: err on the slow side, but not by much
		took = min(took, 2*s.retry())
	}
	if s.roundTrip == 0 {
		s.roundTrip = took
	} else if arrived.asks == 1 || took < s.roundTrip {
		s.roundTrip += (took - s.roundTrip) / 4
	}
	if !s.answers {
		s.answers = true
		patience, timeout := s.waits()
		for _, c := range s.calls {
			c.talk.Wait(patience, timeout, now)
		}
	}
}

func (s *source) retry() time.Duration {
	if !s.answers {
		return firstRetry
	}
	return min(max(2*s.roundTrip, minRetry), maxRetry)
}

// ask requests the missing packets that are due, and gives up those that have been waited for long enough.
func (s *source) ask(now time.Time) {
	patience, _ := s.waits()
	var wanted []number
	for gap := range s.window.gaps(0, s.window.next) {
		switch {
		case s.isDue(gap.missed.Add(patience), now):
			s.window.set(gap.number, lost)
			s.count(link.RepairLost, 1)
		case !s.asks() || gap.asks > 0 && !s.isDue(gap.asked.Add(s.retry()), now):
		case len(wanted) == maxPerRequest:
			s.isDue(now.Add(minRetry), now)
		default:
			if gap.asks == 0 {
				s.count(link.RepairRequested, 1)
			}
			gap.asks, gap.asked = min(gap.asks, 254)+1, now
			wanted = append(wanted, gap.number)
		}
	}
	if len(wanted) > 0 || s.isStalled(now) {
		s.hasAsked, s.lastAsked = true, now
		s.wiring.media.Send(s.identity.compound(nil, s.requests(wanted)...), s.askAddress())
		s.isDue(now.Add(min(s.retry(), whereInterval)), now)
	}
}

// isStalled reports whether it is time to ask why a call that has not ended has gone quiet.
func (s *source) isStalled(now time.Time) bool {
	if !s.isOurs || !s.asks() || len(s.calls) == 0 {
		return false
	}
	c := s.calls[len(s.calls)-1]
	if c.end == 0 {
		c.noteMark(s.latest, &s.window)
	}
	return c.end == 0 && s.isDue(s.lastHeard.Add(s.packetTime+stallTime), now) &&
		s.isDue(s.lastAsked.Add(whereInterval), now)
}

func (s *source) requests(wanted []number) []rtcp.Packet {
	var requests []rtcp.Packet
	var singles []uint16
	for len(wanted) > 0 {
		run := 1
		for run < len(wanted) && wanted[run] == wanted[0]+number(run) {
			run++
		}
		m := message{kind: kindRange, first: uint16(wanted[0]), next: uint16(wanted[0]) + uint16(run), media: s.ssrc}
		if s.isOurs && run > nackSpan {
			if s.startsCall(wanted[0], run) {
				m.kind, m.first = kindBefore, 0
			}
			requests = append(requests, m.packet(s.identity.ssrc()))
		} else {
			for _, n := range wanted[:run] {
				singles = append(singles, uint16(n))
			}
		}
		wanted = wanted[run:]
	}
	if len(singles) > 0 {
		requests = append(requests, &rtcp.TransportLayerNack{
			SenderSSRC: s.identity.ssrc(), MediaSSRC: s.ssrc, Nacks: rtcp.NackPairsFromSequenceNumbers(singles),
		})
	}
	if s.isOurs {
		requests = append(requests, message{kind: kindWhere, media: s.ssrc}.packet(s.identity.ssrc()))
	}
	return requests
}

// startsCall reports whether a run is the beginning of the newest call.
func (s *source) startsCall(first number, run int) bool {
	return len(s.calls) > 0 && s.calls[len(s.calls)-1].tag.first == uint16(first) && first+number(run) < s.window.next
}

// refused gives up at once the packets that their sender says it will never send.
func (r *receiver) refused(m message, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.find(m.media, netip.AddrPort{}, true)
	if s == nil || m.detail == refusedRate {
		return
	}
	first := s.window.extend(m.first)
	for gap := range s.window.gaps(first, first+number(m.next-m.first)) {
		s.window.set(gap.number, lost)
		s.count(link.RepairLost, 1)
	}
	for _, c := range s.calls {
		c.talk.Abandon(c.frameOf(s.window.firstGap(c.first, s.window.next)), now)
	}
	r.review(now)
}
