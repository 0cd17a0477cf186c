package rtp

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
)

const (
	// maxHeader is the RTP header with every extension.
	maxHeader = minRTP + 4 + 64

	// A new alias is in the next aliasRepeats packets, and then in one packet a second.
	aliasRepeats = 3

	// maxLag is how far the timestamps of a hurried call may be behind the clock.
	maxLag = 200 * time.Millisecond

	// A stream starts below firstSequences, since an SRTP receiver that has missed a roll-over cannot follow.
	firstSequences = 1 << 14

	reportInterval = 5 * time.Second
	// The mark of a call's end is repeated after firstMarkGap, and then after twice as long each time: three
	// times in all, or with repair until the longest hole has passed.
	firstMarkGap = 20 * time.Millisecond
	plainMarking = 3 * firstMarkGap

	ntpEpochOffset = 2208988800
	// Offset of the sender information in a sender report (RFC 3550, section 6.4.1).
	senderInfoOffset = 8
)

// sender is the bridge.Sink of an endpoint. All calls share one stream, whose sequence numbers run on and whose
// clock runs through the pauses.
type sender struct {
	options  *Options
	identity *identity
	monitor  *link.Monitor
	wiring   wiring
	alarm    bridge.Alarm

	mu        sync.Mutex
	sequence  uint16 // of the next packet
	timestamp uint32
	sentAt    time.Time // when the packet before timestamp left
	packets   uint32
	octets    uint32

	call       sentCall
	nextReport time.Time
	report     []byte // made once, and brought up to date in place

	header rtp.Header
	tag    [tagSize]byte
	alias  []byte
	buffer []byte

	archive archive
	server  server
	standby
	// passed is how far an earlier leader had come, which may be further than our group.
	passed bridge.Position
}

// sentCall is the present call, or the last one.
type sentCall struct {
	first          uint16
	packets        int
	started, ended time.Time
	played         time.Duration // by the timestamps
	repairable     bool
	delivered      bool
	alias          string
	aliasLeft      int
	markGap        time.Duration
}

func newSender(options *Options, id *identity, monitor *link.Monitor, w wiring, now time.Time) *sender {
	s := &sender{
		options: options, identity: id, monitor: monitor, wiring: w,
		sequence: rand.N[uint16](firstSequences), timestamp: rand.Uint32(), sentAt: now,
	}
	s.server.sequence = rand.N[uint16](firstSequences)
	s.alarm = w.newAlarm(s.afterCall)
	return s
}

func (s *sender) Output() bridge.Output {
	return bridge.Output{Format: s.options.Format, Frames: s.options.packetFrames()}
}

func (s *sender) Start(_ *bridge.CallInfo, now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.inCall, s.isFirst = true, true; s.leads(now) {
		s.start(now)
	}
	return true
}

func (s *sender) prepare() {
	if s.buffer == nil {
		s.buffer = make([]byte, maxHeader+s.options.packetFrames()*s.options.Format.FrameSize())
		s.alias = make([]byte, 0, aliasParts*aliasPartSize)
		s.header.Extensions = make([]rtp.Extension, 0, 1+aliasParts)
	}
	s.report = s.identity.compound(&rtcp.SenderReport{SSRC: s.identity.ssrc()})
}

func (s *sender) openArchive() {
	if s.options.serves() {
		s.archive.open(int(s.options.Repair.History/s.options.Packet), len(s.buffer))
	}
}

func (s *sender) start(now time.Time) {
	s.prepare()
	s.openArchive()
	s.timestamp += s.ticks(max(now.Sub(s.sentAt)-s.options.Packet, 0).Truncate(codec.FrameDuration))
	s.call = sentCall{first: s.sequence, started: now}
	s.sentAt, s.nextReport = now.Add(-s.options.Packet), now
}

func (s *sender) ticks(d time.Duration) uint32 {
	return uint32(int64(d/(time.Second/codec.SampleRate)) * ticksPerSample(s.options.Format))
}

func (s *sender) Voice(burst *bridge.Burst, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case !s.leads(now):
		s.hold(burst, now)
		s.doubleBurst(now)
		burst.Missed = bridge.MissElsewhere
	case burst.Reached.Talk != s.passed.Talk || burst.Reached.Frame > s.passed.Frame:
		s.joinRival(burst, now)
		s.voice(burst, now)
	default:
		burst.Missed = bridge.MissElsewhere
	}
	s.isFirst = false
}

func (s *sender) voice(burst *bridge.Burst, now time.Time) {
	payload := payloadOf(burst.Data)
	// A listener's jitter buffer would throw a hurried call away as late, so to it the stall was a pause.
	lag := now.Sub(s.call.started) - s.call.played
	resumes := burst.Hurried && lag > maxLag
	if resumes {
		lag = lag.Truncate(codec.FrameDuration)
		s.timestamp, s.call.played = s.timestamp+s.ticks(lag), s.call.played+lag
	}
	s.call.played += s.options.Packet
	datagram := s.build(burst.Call, payload, resumes || s.call.packets == 0)
	refusals := s.refusals()
	sendVoice(s.wiring.media, datagram, s.options.Send, now)
	burst.Missed = s.missed(s.refusals() - refusals)
	if s.options.serves() {
		s.archive.keep(s.sequence, s.call.first, datagram, s.call.repairable, now)
	}
	s.sequence++
	s.timestamp += s.ticks(s.options.Packet)
	s.sentAt = now
	s.call.packets++
	s.packets++
	s.octets += uint32(len(payload))
	s.reached = burst.Reached
	if s.options.Redundant {
		s.digest = digestOf(payload)
	}
	if s.options.Redundant || s.call.packets%checkpointEvery == 1 {
		s.progress()
	}
	if !now.Before(s.nextReport) {
		s.nextReport = now.Add(reportInterval)
		s.sendControl(s.stampedReport(now))
	}
}

func (s *sender) refusals() uint64 {
	if s.monitor == nil {
		return 0
	}
	return s.monitor.Dropped(link.SendFailed)
}

// missed says why a packet has reached none of the destinations, given how many sends the system refused.
func (s *sender) missed(refusals uint64) bridge.Miss {
	if hindered, ok := s.wiring.media.(bridge.HinderedSink); ok && hindered.Hindrance() != "" {
		return hindered.Hindrance()
	}
	switch {
	case refusals < uint64(len(s.options.Send)):
		return ""
	case slices.ContainsFunc(s.options.Send, func(r *link.Remote) bool { return r.Addr().IsValid() }):
		return bridge.MissSendFailed
	}
	return bridge.MissNoPeer // no name has been resolved
}

// lostOpusFrame is a narrow-band 20 ms frame of no length, which a decoder conceals (RFC 6716, section 3.2.1).
var lostOpusFrame = []byte{0x08}

func payloadOf(voice []byte) []byte {
	if len(voice) == 0 {
		return lostOpusFrame
	}
	return voice
}

func (s *sender) build(call *bridge.CallInfo, payload []byte, marker bool) []byte {
	t := tag{
		format: s.options.Format, flags: flagsOf(call, s.options.serves()), first: s.call.first,
		source: call.Source, talkGroup: s.options.TalkGroup,
	}
	t.marshal(&s.tag)
	s.call.repairable = t.repairable()
	s.header = rtp.Header{
		Version: 2, Marker: marker, PayloadType: uint8(s.options.sentType()),
		SequenceNumber: s.sequence, Timestamp: s.timestamp, SSRC: s.identity.ssrc(),
		Extension: true, ExtensionProfile: rtp.ExtensionProfileOneByte, Extensions: s.header.Extensions[:0],
	}
	// The IDs and sizes are constants that fit the one-byte form, and the buffer fits them all.
	_ = s.header.SetExtension(tagID, s.tag[:])
	if s.options.Phone.Bare {
		s.header.Extension = false
	} else if s.aliasIsDue(call.Alias) {
		for id, rest := uint8(aliasID), s.alias; len(rest) > 0; id++ {
			n := min(len(rest), aliasPartSize)
			_ = s.header.SetExtension(id, rest[:n])
			rest = rest[n:]
		}
	}
	n, _ := s.header.MarshalTo(s.buffer)
	return append(s.buffer[:n], payload...)
}

func (s *sender) aliasIsDue(alias string) bool {
	c := &s.call
	if alias != c.alias {
		c.alias, c.aliasLeft = alias, aliasRepeats
		s.alias = appendAlias(s.alias[:0], alias)
	}
	c.aliasLeft--
	return alias != "" && (c.aliasLeft >= 0 || c.packets%int(time.Second/s.options.Packet) == 0)
}

func (s *sender) End(_ bool, now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.inCall = false; s.leads(now) {
		s.end(now, now)
	} else {
		s.call.ended = now
		s.alarm.Set(now.Add(s.options.Repair.History))
	}
	return true
}

func (s *sender) end(at, now time.Time) {
	if s.call.ended.IsZero() {
		s.call.ended, s.call.markGap = at, firstMarkGap
		s.markEnd(now)
		s.progress()
	}
}

// afterCall repeats the mark of the last call's end, and in the end lets its packets go.
func (s *sender) afterCall(now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.call.ended.IsZero() || s.inCall:
	case s.call.markGap > 0:
		s.markEnd(now)
	case now.Sub(s.call.ended) >= s.options.Repair.History:
		s.archive, s.held = archive{}, nil
	}
}

func (s *sender) markEnd(now time.Time) {
	c := &s.call
	if c.packets > 0 && !s.options.Phone.Bare {
		s.sendControl(s.withMark(now))
	}
	marking := plainMarking
	if c.repairable {
		marking = s.options.Repair.Limit
	}
	if now.Sub(c.ended) < marking {
		s.alarm.Set(now.Add(c.markGap))
		c.markGap = min(2*c.markGap, time.Second)
	} else if c.markGap = 0; s.options.serves() {
		s.alarm.Set(c.ended.Add(s.options.Repair.History))
	}
}

// withMark returns a report that says where the latest call starts and ends.
func (s *sender) withMark(now time.Time, more ...message) []byte {
	mark := message{
		kind: kindMark, detail: byte(s.options.packetFrames()), media: s.identity.ssrc(),
		first: s.call.first, next: s.sequence, age: now.Sub(s.call.started),
	}
	if !s.call.ended.IsZero() {
		mark.detail |= markEnded
	}
	if s.call.repairable {
		mark.detail |= markRepairable
	}
	datagram := append([]byte(nil), s.stampedReport(now)...)
	for _, m := range append(more, mark) {
		app, _ := m.packet(s.identity.ssrc()).Marshal() // of a fixed size, with a fixed name
		datagram = append(datagram, app...)
	}
	return datagram
}

func (s *sender) stampedReport(now time.Time) []byte {
	info := s.report[senderInfoOffset:]
	binary.BigEndian.PutUint64(info, ntp(now))
	binary.BigEndian.PutUint32(info[8:], s.timestamp-s.ticks(s.options.Packet)+s.ticks(now.Sub(s.sentAt)))
	binary.BigEndian.PutUint32(info[12:], s.packets)
	binary.BigEndian.PutUint32(info[16:], s.octets)
	return s.report
}

func (s *sender) sendControl(datagram []byte) {
	for _, remote := range s.options.Send {
		s.wiring.control.Send(datagram, nextPort(remote.Addr()))
	}
}

func (s *sender) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.call.ended = time.Time{}
	s.alarm.Stop()
	s.stopDoubling()
}
