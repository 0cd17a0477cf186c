package rtp

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/roipd/roipd/bridge/link"
)

// Limits on repair, in packets. They let a host recover from the longest hole twice over at once, and then from
// the loss of more than every packet, while keeping the port useless as an amplifier.
const (
	maxPerRequest = 256
	hostBurst     = 512
	hostRate      = 150 // a second
	// All hosts together get this many times what one gets.
	hostsAtOnce = 4
	maxHosts    = 256
	// maxRefusals bounds the runs that one answer refuses by name.
	maxRefusals = 8
)

// request is what one datagram asks for.
type request struct {
	nacks    []*rtcp.TransportLayerNack
	messages []message
}

// server is the state of a sender's second channel.
type server struct {
	sequence uint16
	hosts    map[netip.Addr]*link.Allowance
	all      link.Allowance
	header   rtp.Header
	buffer   []byte
}

// answer is the work on one request.
type answer struct {
	*sender
	reply    link.Sender
	asker    netip.AddrPort
	now      time.Time
	wanted   []uint16
	excess   int
	refusals []message
}

func (s *sender) serve(asked request, from netip.AddrPort, reply link.Sender, now time.Time) {
	a := answer{sender: s, reply: reply, asker: from, now: now}
	isOurs := a.collect(asked)
	if a.excess > 0 {
		s.count(link.RepairRateLimited, a.excess)
		s.monitor.Drop(link.Limit, from, "a repair request for more than 256 packets", now)
	}
	for _, sequence := range a.wanted {
		a.resend(sequence) // takes the lock afresh each time, so that live voice slips in between
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if isOurs && s.call.packets > 0 && a.isAllowed() {
		reply.Send(s.withMark(now, a.refusals...), from)
	}
}

func (s *sender) count(result link.RepairResult, packets int) {
	s.monitor.Repair(result, packets*s.options.packetFrames())
}

// collect lists the packets asked for, and reports whether the asker is one of roipd's own.
func (a *answer) collect(asked request) (isOurs bool) {
	for _, nack := range asked.nacks {
		for _, pair := range nack.Nacks {
			pair.Range(func(sequence uint16) bool {
				if a.identity.isStream(nack.MediaSSRC) {
					a.want(sequence, sequence+1)
				} else {
					a.count(link.RepairNotHeld, 1)
				}
				return true
			})
		}
	}
	for _, m := range asked.messages {
		if m.media != a.identity.ssrc() {
			continue
		}
		isOurs = isOurs || m.kind != kindReceipt
		switch m.kind {
		case kindReceipt:
			a.noteReceipt(m)
		case kindRange:
			a.want(m.first, m.next)
		case kindBefore:
			a.want(a.startOfCall(m.next-1), m.next)
		}
	}
	return isOurs
}

func (s *sender) noteReceipt(m message) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.call.delivered = s.call.delivered || m.first == s.call.first && m.next == s.sequence
}

func (a *answer) want(first, next uint16) {
	for ; first != next && len(a.wanted) < maxPerRequest; first++ {
		if !slices.Contains(a.wanted, first) {
			a.wanted = append(a.wanted, first)
		}
	}
	a.excess += int(next - first)
}

func (a *answer) startOfCall(sequence uint16) uint16 {
	a.mu.Lock()
	defer a.mu.Unlock()
	if e, _ := a.archive.find(sequence, a.now.Add(-a.options.Repair.History)); e != nil {
		return sequence - min(sequence-e.first, maxPerRequest-1)
	}
	return sequence
}

func (a *answer) resend(sequence uint16) {
	a.mu.Lock()
	defer a.mu.Unlock()
	e, original := a.archive.find(sequence, a.now.Add(-a.options.Repair.History))
	switch {
	case !a.options.serves(), e != nil && !e.covered && (e.first != a.call.first || !a.call.repairable):
		a.refuse(sequence, refusedNotCovered, link.RepairNotCovered)
	case e == nil:
		a.refuse(sequence, refusedNotHeld, link.RepairNotHeld)
	case !a.isAllowed():
		a.refuse(sequence, refusedRate, link.RepairRateLimited)
	default:
		a.reply.Send(a.retransmission(original), a.listener())
		a.count(link.RepairServed, 1)
	}
}

func (a *answer) refuse(sequence uint16, detail byte, result link.RepairResult) {
	a.count(result, 1)
	if n := len(a.refusals); n > 0 && a.refusals[n-1].next == sequence && a.refusals[n-1].detail == detail {
		a.refusals[n-1].next++
	} else if n < maxRefusals {
		a.refusals = append(a.refusals, message{
			kind: kindRefusal, detail: detail, first: sequence, next: sequence + 1, media: a.identity.ssrc(),
		})
	}
}

// isAllowed takes one packet from the asker's allowance.
func (a *answer) isAllowed() bool {
	s := &a.server
	host := s.hosts[a.asker.Addr()]
	if host == nil {
		if s.hosts == nil || len(s.hosts) >= maxHosts {
			s.hosts = map[netip.Addr]*link.Allowance{} // the shared allowance still holds
		}
		host = &link.Allowance{}
		s.hosts[a.asker.Addr()] = host
	}
	return host.Take(hostRate, hostBurst, a.now) && s.all.Take(hostsAtOnce*hostRate, hostsAtOnce*hostBurst, a.now)
}

// listener is where the asker wants its packets: a stock receiver asks from its RTCP port, and listens on the
// RTP port before it.
func (a *answer) listener() netip.AddrPort {
	to := a.asker
	for _, remote := range a.options.Send {
		switch sent := remote.Addr(); {
		case sent.Addr() != a.asker.Addr() && !sent.Addr().IsMulticast():
		case sent.Port() == a.asker.Port():
			return a.asker
		case sent.Port()+1 == a.asker.Port():
			to = netip.AddrPortFrom(a.asker.Addr(), sent.Port())
		}
	}
	return to
}

// retransmission wraps a packet as RFC 4588 says, in a stream of its own.
func (a *answer) retransmission(original []byte) []byte {
	s := &a.server
	n, _ := s.header.Unmarshal(original) // we made it
	sequence := s.header.SequenceNumber
	s.header.PayloadType, s.header.SSRC, s.header.SequenceNumber = uint8(typeRTX), a.identity.rtxSSRC(), s.sequence
	s.sequence++
	s.buffer = slices.Grow(s.buffer[:0], len(original)+2)[:n]
	_, _ = s.header.MarshalTo(s.buffer) // the same size as it was
	return append(binary.BigEndian.AppendUint16(s.buffer, sequence), original[n:]...)
}
