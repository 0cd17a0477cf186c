package fne

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

// A P25 message holds one data unit.
const (
	p25Tag        = "P25D"
	systemOffset  = 11
	networkOffset = 16
	unitOffset    = 22
	unitLength    = 23 // counts from the start of the message
	recordsOffset = 24
	recordsEnd    = recordsOffset + p25ldu.Size
	// The first record has the signal's strength, as minus the dBm, or zero.
	strengthOffset = recordsOffset + 6
	// An LDU1 may repeat the call's header: algorithm, key and message indicator.
	headerFlagOffset      = 180
	headerAlgorithmOffset = 181
	headerIndicatorOffset = 184
	headerValid           = 0x01

	terminatorSize = recordsOffset + paddingSize
	ldu1Size       = 201
	ldu2Size       = 189
	maxP25Size     = 512

	unitTerminator            = 0x03
	unitLDU1                  = 0x05
	unitLDU2                  = 0x0A
	unitTerminatorWithControl = 0x0F
)

// The system and network IDs that dvmbridge sends.
const (
	systemID  = "\x00\x01"
	networkID = "\x0B\xB8\x00"
)

func parseP25(message []byte) (traffic, *drop.Cause) {
	t, err := parseCommon(message, p25Tag, codec.IMBE, recordsOffset, maxP25Size)
	if err != nil {
		return t, err
	}
	options, _ := p25ldu.ParseOptions(p25ldu.Field{message[counterOffset], message[flagsOffset]})
	t.private = t.private || options.Private
	switch message[unitOffset] {
	case unitTerminator, unitTerminatorWithControl:
		if t.role = terminator; message[controlOffset]&grantDemand != 0 {
			t.role = grant
		}
		return t, nil
	case unitSignalling:
		t.role = signalling
		return t, nil
	case unitLDU1:
	case unitLDU2:
		t.ldu = p25ldu.Frames
	default:
		return t, errUnsupported
	}
	if len(message) < recordsEnd {
		return t, errShort
	}
	t.frames = p25ldu.Frames
	for p, record := range t.records {
		if record.Position() != p {
			return t, errMessage
		}
	}
	return t, nil
}

func (t *traffic) records(yield func(p25ldu.Position, p25ldu.Record) bool) {
	rest := t.message[recordsOffset:]
	for p := t.ldu; p < t.ldu+p25ldu.Frames && yield(p, rest[:p.Size()]); p++ {
		rest = rest[p.Size():]
	}
}

// p25Control is what the LDUs of a call say about it. Who is calling whom is in every message's own header.
type p25Control struct {
	emergency, encrypted, algorithm p25ldu.Belief[bool]
	cipher                          p25ldu.CipherReader
}

// read appends the LDU's frames to dst. n is the number of the first.
func (c *p25Control) read(dst []byte, n bridge.FrameNumber, t *traffic) []byte {
	var word p25ldu.Word
	for p, record := range t.records {
		c.cipher.Field(n+bridge.FrameNumber(p-t.ldu), record.Field())
		dst = append(dst, record.Voice()...)
		word.Take(record)
	}
	note := (*p25ldu.Belief[bool]).Doubt
	if word.IsSound(t.ldu) {
		note = (*p25ldu.Belief[bool]).Note
	}
	if t.ldu != 0 {
		note(&c.algorithm, p25ldu.Encrypts(word.Algorithm()))
		return dst
	}
	if options, ok := p25ldu.ParseOptions(word[0]); ok {
		note(&c.emergency, options.Emergency)
		note(&c.encrypted, options.Encrypted)
	}
	// The header's copy is early, but LDU2 is what radios go by, so only bad news counts.
	if m := t.message; !c.algorithm.Known && len(m) > headerAlgorithmOffset && m[headerFlagOffset] == headerValid &&
		p25ldu.Encrypts(m[headerAlgorithmOffset]) {
		c.algorithm.Note(true)
		c.readHeader(n, m)
	}
	return dst
}

func (c *p25Control) readHeader(n bridge.FrameNumber, message []byte) {
	if len(message) < headerIndicatorOffset+p25ldu.IndicatorSize {
		return
	}
	var header p25ldu.Header
	copy(header.Sync[:p25ldu.IndicatorSize], message[headerIndicatorOffset:])
	copy(header.Sync[p25ldu.IndicatorSize:], message[headerAlgorithmOffset:])
	c.cipher.Header(n, header)
}

// A p25Sink gathers frames into LDUs. The FNE has a stream for each call, so there is no line to share as in package p25call.
type p25Sink struct {
	module    *module
	leg       lmr.Leg
	out       outgoing
	hindrance bridge.Miss // of the last start
	// isPrivate means that the leg's talk group is the called radio.
	isPrivate bool

	source    bridge.RadioID
	emergency bool
	encrypted bool
	cipher    p25ldu.CipherWriter
	// number is that of the next frame of an encrypted call.
	number   bridge.FrameNumber
	progress p25ldu.Progress
	frames   [p25ldu.Frames][p25ldu.VoiceSize]byte
	message  [ldu1Size]byte
}

func (*p25Sink) Output() bridge.Output {
	output := beat(codec.IMBE)
	output.Encrypted = true
	return output
}

func (s *p25Sink) Hindrance() bridge.Miss { return s.hindrance }

func (s *p25Sink) Start(call *bridge.CallInfo, _ time.Time) bool {
	s.cipher.Note(call)
	s.hindrance = s.module.hindrance(call)
	if s.hindrance != "" {
		return false
	}
	s.source, s.progress = p25ldu.Source(call, s.leg.DefaultSource), p25ldu.Progress{}
	s.out.begin()
	if s.module.grantDemand.Load() {
		s.sendTerminator(grantDemand)
	}
	return true
}

func (s *p25Sink) Voice(burst *bridge.Burst, _ time.Time) {
	burst.Missed = s.module.session.Roster().Miss()
	s.emergency, s.encrypted = burst.Call.Emergency, burst.Call.Encrypted
	s.cipher.Note(burst.Call)
	if s.encrypted {
		s.keepStep(burst.Number)
	}
	s.add(burst.Data)
}

// keepStep gives an encrypted frame the place that it had in the talker's superframe, on which its key stream depends.
func (s *p25Sink) keepStep(n bridge.FrameNumber) {
	position := p25ldu.PositionAt(n)
	if position != s.progress.Next {
		for i := range position % p25ldu.Frames {
			copy(s.frames[i][:], codec.IMBE.Silence())
		}
	}
	s.number, s.progress.Next = n, position
}

// End leaves a beat between the messages of its padding, because the FNE can swap those that come together.
func (s *p25Sink) End(cut bool, _ time.Time) bool {
	for s.progress.NeedsPadding() {
		s.add(codec.IMBE.Silence())
		if !cut && s.progress.IsBetweenLDUs() {
			return false
		}
	}
	s.sendTerminator(0)
	s.cipher = p25ldu.CipherWriter{}
	return true
}

func (s *p25Sink) add(frame []byte) {
	copy(s.frames[s.progress.Next%p25ldu.Frames][:], frame)
	s.progress.Note(s.progress.Next)
	n := s.number
	s.number++
	switch s.progress.Next {
	case p25ldu.Frames:
		m := s.ldu(unitLDU1, 0, s.control().WithEncryption(s.encrypted).WithControlParity())
		if header, isKnown := s.cipher.Header(n); isKnown {
			m[headerFlagOffset] = headerValid
			copy(m[headerAlgorithmOffset:], header.Sync[p25ldu.IndicatorSize:])
			copy(m[headerIndicatorOffset:], header.Sync[:p25ldu.IndicatorSize])
		}
		s.out.send(m[:ldu1Size])
	case 0:
		s.out.send(s.ldu(unitLDU2, p25ldu.Frames, s.cipher.Word(n))[:ldu2Size])
	}
}

func (s *p25Sink) control() p25ldu.Word {
	control := p25ldu.GroupCall(s.source, s.leg.TalkGroup, s.emergency, p25ldu.NormalPriority)
	if s.isPrivate {
		return control.ToRadio(bridge.RadioID(s.leg.TalkGroup))
	}
	return control
}

func (s *p25Sink) ldu(unit byte, first p25ldu.Position, word p25ldu.Word) []byte {
	m := s.header(unit, recordsEnd)
	records := m[:recordsOffset]
	for i := range s.frames {
		records = p25ldu.AppendRecord(records, first+p25ldu.Position(i), &word, s.frames[i][:])
	}
	return m
}

func (s *p25Sink) sendTerminator(control byte) {
	m := s.header(unitTerminator, recordsOffset)
	m[controlOffset] |= control
	s.out.sendUnnumbered(m[:terminatorSize])
}

func (s *p25Sink) header(unit, length byte) []byte {
	m := s.message[:]
	clear(m)
	putP25Header(m, s.source, s.leg.TalkGroup, unit, length)
	if s.isPrivate {
		m[counterOffset], m[controlOffset] = s.control()[0][0], privateControl
	}
	return m
}

func putP25Header(m []byte, source bridge.RadioID, destination bridge.GroupID, unit, length byte) {
	putCommon(m, p25Tag, source, destination)
	copy(m[systemOffset:], systemID)
	copy(m[networkOffset:], networkID)
	m[unitOffset], m[unitLength] = unit, length
}
