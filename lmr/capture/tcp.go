package capture

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"
)

const (
	// maxStreams bounds the directions of connections whose place is remembered. When there are more, all are forgotten.
	maxStreams = 100_000
	// A segment that follows a hole waits gapPatience for a retransmission. At most maxWaiting do so at once.
	gapPatience = 3 * time.Second
	maxWaiting  = 256

	tcpSequence, tcpHeaderLength, tcpFlags = 4, 12, 13
	tcpMinHeader                           = 20
	tcpSyn                                 = 0x02
)

// FollowTCP makes Next return the bytes of TCP streams too: each once, and in order.
func (r *Reader) FollowTCP() { r.streams = &streams{expected: map[direction]uint32{}} }

type segmentHead struct {
	sequence uint32
	isSyn    bool
}

// overTCP takes what there is of a segment that has been cut. The rest is a hole in its stream.
func (s *dissector) overTCP(d *Datagram, from, to, data []byte) finding {
	if len(data) < tcpMinHeader {
		return otherProtocol
	}
	size := 4 * int(data[tcpHeaderLength]>>4)
	if size < tcpMinHeader || size > len(data) {
		return otherProtocol
	}
	source, _ := netip.AddrFromSlice(from)
	destination, _ := netip.AddrFromSlice(to)
	d.From = netip.AddrPortFrom(source, binary.BigEndian.Uint16(data))
	d.To = netip.AddrPortFrom(destination, binary.BigEndian.Uint16(data[2:]))
	d.Payload, d.IsStream = data[size:], true
	s.segment = segmentHead{binary.BigEndian.Uint32(data[tcpSequence:]), data[tcpFlags]&tcpSyn != 0}
	return tcpSegment
}

type direction struct{ from, to netip.AddrPort }

type segment struct {
	Datagram
	sequence uint32
}

func (s *segment) direction() direction { return direction{s.From, s.To} }

// streams puts the segments of TCP connections in order.
type streams struct {
	// expected is the sequence number that comes next in each direction.
	expected map[direction]uint32
	// waiting is in the order of arrival.
	waiting []segment
}

func (s *streams) add(d Datagram, head segmentHead) {
	added := segment{d, head.sequence}
	if head.isSyn {
		delete(s.expected, added.direction())
	}
	if head.isSyn || len(d.Payload) == 0 {
		return
	}
	if s.lead(&added) > 0 {
		added.Payload = slices.Clone(d.Payload) // it will outlast the packet
	}
	s.waiting = append(s.waiting, added)
}

// lead is the size of the hole before a segment. It is negative if the segment's start has been seen.
func (s *streams) lead(of *segment) int {
	expected, isKnown := s.expected[of.direction()]
	if !isKnown {
		return 0
	}
	return int(int32(of.sequence - expected))
}

// next returns bytes that are in order, or have waited long enough. Nil streams have none.
func (s *streams) next(now time.Time) (Datagram, bool) {
	for s != nil {
		i := s.due(now)
		if i < 0 {
			break
		}
		taken := s.waiting[i]
		s.waiting = slices.Delete(s.waiting, i, i+1)
		lead := s.lead(&taken)
		if -lead >= len(taken.Payload) {
			continue
		}
		_, isKnown := s.expected[taken.direction()]
		if !isKnown && len(s.expected) == maxStreams {
			clear(s.expected)
		}
		s.expected[taken.direction()] = taken.sequence + uint32(len(taken.Payload))
		taken.Payload, taken.IsAfterGap = taken.Payload[max(-lead, 0):], lead > 0 || !isKnown
		return taken.Datagram, true
	}
	return Datagram{}, false
}

// due returns the index of the segment to take next, or -1.
func (s *streams) due(now time.Time) int {
	for i := range slices.Backward(s.waiting) {
		if s.lead(&s.waiting[i]) <= 0 {
			return i
		}
	}
	if len(s.waiting) == 0 || len(s.waiting) <= maxWaiting && now.Sub(s.waiting[0].Time) < gapPatience {
		return -1
	}
	first := 0
	for i := range s.waiting {
		if s.waiting[i].direction() == s.waiting[0].direction() && s.lead(&s.waiting[i]) < s.lead(&s.waiting[first]) {
			first = i
		}
	}
	return first
}
