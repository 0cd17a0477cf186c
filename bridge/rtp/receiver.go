package rtp

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pion/rtp"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
)

const (
	// maxSources bounds the senders that an endpoint follows at once.
	maxSources = 32
	// sourceMemory is how long a quiet sender is remembered.
	sourceMemory = time.Minute
	// A new SSRC from a port that is talking is the same call, unless the old SSRC is heard within probation.
	probation        = 60 * time.Millisecond
	probationPackets = 3
	// telephoneEventSize is the payload of a DTMF event (RFC 4733).
	telephoneEventSize = 4
)

// receiver turns the packets of any number of senders into talks.
type receiver struct {
	options  *Options
	identity *identity
	monitor  *link.Monitor
	wiring   wiring
	member   func(tag) *bridge.Member
	opened   time.Time
	alarm    bridge.Alarm
	herald   *herald
	reporter *reporter
	limits   limits
	// participant is set on a client's endpoint.
	participant atomic.Pointer[link.Handler]

	mu       sync.Mutex
	closed   bool
	isMuted  bool
	alarmAt  time.Time
	packet   rtp.Packet
	sources  []*source
	newcomer newcomer
	parties  []*party
	arrival  arrival // of the packet
}

// arrival is how a packet came.
type arrival struct {
	reply               link.Sender
	multicast, isMarked bool
}

// newcomer is a new SSRC on probation.
type newcomer struct {
	rival     *source
	ssrc      uint32
	until     time.Time
	datagrams [][]byte
}

func newReceiver(options *Options, id *identity, monitor *link.Monitor, w wiring, now time.Time) *receiver {
	r := &receiver{options: options, identity: id, monitor: monitor, wiring: w, opened: now, reporter: newReporter(options, id, w)}
	r.alarm = w.newAlarm(r.wake)
	return r
}

func (r *receiver) receive(datagram []byte, from netip.AddrPort, how arrival, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := r.packet.Unmarshal(datagram); err != nil {
		r.monitor.Drop(link.Malformed, from, "not valid RTP", now)
		return
	}
	r.arrival = how
	t, onWire := tag{}, r.packet.SSRC
	if !r.options.Phone.Bare {
		t = tagOf(&r.packet.Header)
	}
	if t.isOurs() && len(r.packet.CSRC) == 1 {
		r.packet.SSRC = r.packet.CSRC[0] // a stream under SRTP that has changed hands
	}
	s := r.find(r.packet.SSRC, from, t.isOurs())
	if s != nil {
		s.onWire = onWire
	}
	r.measure(onWire, s, t, from, now)
	switch {
	case r.packet.SSRC == r.identity.ssrc():
		if !how.multicast {
			r.monitor.Drop(link.Looped, from, "our own stream came back; check the far end's addresses", now)
		}
		return
	case r.isMuted:
	case s == nil && r.takeRepair(t, from, now):
	case s == nil && !t.isOurs() && r.options.PTT != PTTFloor && r.putOnProbation(datagram, from, now):
	case s != nil && s == r.newcomer.rival:
		r.take(s, t, from, now)
		r.endProbation(false, now)
	default:
		r.take(s, t, from, now)
	}
	r.review(now)
}

// measure gives the parsed packet to the reporter, unless it is a repair or our own. s may be nil.
func (r *receiver) measure(onWire uint32, s *source, t tag, from netip.AddrPort, now time.Time) {
	p := &r.packet
	kind := PayloadType(p.PayloadType)
	if r.reporter == nil || p.SSRC == r.identity.ssrc() || s == nil && kind == typeRTX && r.options.sentType() != typeRTX {
		return
	}
	v := voice{header: &p.Header, tag: t, format: cmp.Or(t.format, r.options.formatOf(kind))}
	if v.format != 0 && len(p.Payload) > telephoneEventSize {
		v.samples = samplesIn(v.format, p.Payload)
	}
	r.reporter.arrived(onWire, v, route{r.arrival.reply, from}, s.waiting(), now)
}

// find knows roipd's own streams by SSRC alone, since their marks come from another port.
func (r *receiver) find(ssrc uint32, from netip.AddrPort, isOurs bool) *source {
	for _, s := range r.sources {
		if s.ssrc == ssrc && s.isOurs == isOurs && (isOurs || s.from == from) {
			return s
		}
	}
	return nil
}

func (r *receiver) add(ssrc uint32, from netip.AddrPort, isOurs bool, now time.Time) *source {
	if len(r.sources) >= maxSources {
		idle := slices.IndexFunc(r.sources, func(s *source) bool { return len(s.calls) == 0 })
		if idle < 0 {
			r.monitor.Drop(link.Limit, from, "more than 32 senders at once", now)
			return nil
		}
		r.sources = slices.Delete(r.sources, idle, idle+1)
	}
	s := &source{receiver: r, ssrc: ssrc, onWire: ssrc, from: from, isOurs: isOurs, lastHeard: now, packetTime: codec.FrameDuration}
	r.sources = append(r.sources, s)
	return s
}

// take handles the parsed packet, from a sender that is known or, if s is nil, new.
func (r *receiver) take(s *source, t tag, from netip.AddrPort, now time.Time) {
	v, ok := r.voiceOf(t, from, now)
	ok = ok && r.admits(s, r.packet.SSRC, from, v, now)
	if s == nil && ok && v.samples > 0 {
		s = r.add(r.packet.SSRC, from, t.isOurs(), now)
	}
	if s != nil && ok {
		s.from = from
		s.receive(v, now)
	}
}

// voiceOf checks the parsed packet's payload. One that is in order but is not voice has no samples.
func (r *receiver) voiceOf(t tag, from netip.AddrPort, now time.Time) (voice, bool) {
	p := &r.packet
	v := voice{header: &p.Header, tag: t, format: t.format, payload: p.Payload}
	kind := PayloadType(p.PayloadType)
	isEvent := kind >= firstDynamicType && kind != r.options.sentType() && len(p.Payload) == telephoneEventSize
	if len(p.Payload) == 0 || !t.isOurs() && (kind == typeComfortNoise || isEvent) {
		return v, true
	}
	if !t.isOurs() {
		v.format = r.options.formatOf(kind)
	}
	if v.format == 0 {
		if r.monitor.Count(link.Unsupported, now) {
			r.monitor.Report(link.Unsupported, from, fmt.Sprintf(
				"payload type %d, but this entry takes %s as type %d; is the sender's audio 8 kHz mono?",
				kind, r.options.Format, r.options.sentType()))
		}
		return v, false
	}
	if v.samples = samplesIn(v.format, v.payload); v.samples == 0 || t.isOurs() && v.samples%codec.FrameSamples != 0 {
		r.monitor.Drop(link.Malformed, from, "the payload is not whole samples or frames", now)
		return v, false
	}
	return v, true
}

// takeRepair reports whether the parsed packet is a retransmission (RFC 4588). It is matched to its stream by
// the number that it repairs.
func (r *receiver) takeRepair(t tag, from netip.AddrPort, now time.Time) bool {
	p := &r.packet
	if PayloadType(p.PayloadType) != typeRTX || len(p.Payload) < 2 {
		return false
	}
	sequence := binary.BigEndian.Uint16(p.Payload)
	isRepair := t.isOurs()
	for _, s := range r.sources {
		if !s.hasAsked || s.isOurs != t.isOurs() || from.Addr() != s.askAddress().Addr() {
			continue
		}
		isRepair = true
		if wanted := s.window.slot(s.window.extend(sequence)); wanted != nil && wanted.state == missing {
			p.SequenceNumber, p.PayloadType, p.Payload = sequence, uint8(s.payloadType), p.Payload[2:]
			if v, ok := r.voiceOf(t, from, now); ok && r.admits(s, s.ssrc, s.from, v, now) {
				s.receive(v, now)
				r.reporter.repaired(s.onWire)
			}
			return true
		}
	}
	if isRepair {
		r.monitor.Count(link.Stale, now) // asked for twice; not worth a line in the log
	}
	return isRepair
}

func (r *receiver) putOnProbation(datagram []byte, from netip.AddrPort, now time.Time) bool {
	n := &r.newcomer
	if n.rival == nil {
		talking := func(s *source) bool { return s.from == from && !s.isOurs && len(s.calls) > 0 }
		i := slices.IndexFunc(r.sources, talking)
		if i < 0 || slices.ContainsFunc(r.sources[i+1:], talking) {
			return false
		}
		*n = newcomer{rival: r.sources[i], ssrc: r.packet.SSRC, until: now.Add(probation)}
	}
	if n.ssrc != r.packet.SSRC || n.rival.from != from {
		return false
	}
	if n.datagrams = append(n.datagrams, slices.Clone(datagram)); len(n.datagrams) == probationPackets {
		r.endProbation(true, now)
	}
	return true
}

func (r *receiver) endProbation(sameSender bool, now time.Time) {
	n := r.newcomer
	r.newcomer = newcomer{}
	if sameSender {
		n.rival.ssrc, n.rival.restarted = n.ssrc, true
	}
	for _, datagram := range n.datagrams {
		if r.packet.Unmarshal(datagram) == nil {
			r.take(r.find(n.ssrc, n.rival.from, false), tag{}, n.rival.from, now)
		}
	}
}

func (r *receiver) wake(now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.alarmAt = time.Time{}
	r.review(now)
}

// review does what is due, and sets the alarm for the rest.
func (r *receiver) review(now time.Time) {
	if r.closed {
		return
	}
	if r.newcomer.rival != nil && r.isDue(r.newcomer.until, now) {
		r.endProbation(true, now)
	}
	for _, s := range r.sources {
		s.review(now)
	}
	r.reviewParties(now)
	r.sources = slices.DeleteFunc(r.sources, func(s *source) bool {
		return len(s.calls) == 0 && r.isDue(s.lastHeard.Add(sourceMemory), now)
	})
}

// isDue reports whether a time has come, and otherwise makes sure that the alarm rings by then.
func (r *receiver) isDue(at, now time.Time) bool {
	if !now.Before(at) {
		return true
	}
	if r.alarmAt.IsZero() || at.Before(r.alarmAt) {
		r.alarmAt = at
		r.alarm.Set(at)
	}
	return false
}

func (r *receiver) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	r.alarm.Stop()
}
