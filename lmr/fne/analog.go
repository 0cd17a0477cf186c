package fne

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

// An analog message holds one mu-law frame, in the first half of a field twice its size.
const (
	analogTag    = "ANOD"
	analogVoice  = 20
	analogSize   = 352
	analogStages = 0x0F // in the flags

	analogStart  = 0 // holds the first frame
	analogMiddle = 1
	analogEnd    = 2 // holds zeros, which are full scale in mu-law
)

func parseAnalog(message []byte) (traffic, *drop.Cause) {
	t, err := parseCommon(message, analogTag, codec.PCMU, analogVoice, analogSize)
	if err != nil {
		return t, err
	}
	t.frames, t.private = 1, t.private || message[flagsOffset]&privateFlag != 0
	switch stage := message[flagsOffset] & analogStages; {
	case stage > analogEnd:
		return t, errUnsupported
	case stage == analogEnd:
		t.role = terminator
	case len(message) < analogVoice+codec.FrameSamples:
		return t, errShort
	}
	return t, nil
}

// beat is the output of the sinks that take a frame at a time.
func beat(format codec.Format) bridge.Output {
	return bridge.Output{Format: format, Frames: 1, Steady: true, Lead: 10 * time.Millisecond, Grace: 30 * time.Millisecond}
}

type analogSink struct {
	module    *module
	leg       lmr.Leg
	out       outgoing
	hindrance bridge.Miss // of the last start

	source  bridge.RadioID
	sent    int
	message [analogSize]byte
}

func (*analogSink) Output() bridge.Output { return beat(codec.PCMU) }

func (s *analogSink) Hindrance() bridge.Miss { return s.hindrance }

func (s *analogSink) Start(call *bridge.CallInfo, _ time.Time) bool {
	s.hindrance = s.module.hindrance(call)
	if s.hindrance != "" {
		return false
	}
	s.source, s.sent = p25ldu.Source(call, s.leg.DefaultSource), 0
	s.out.begin()
	return true
}

func (s *analogSink) Voice(burst *bridge.Burst, _ time.Time) {
	burst.Missed = s.module.session.Roster().Miss()
	if s.sent == 0 {
		s.out.send(s.build(analogStart, burst.Data))
	} else {
		s.out.send(s.build(analogMiddle, burst.Data))
	}
}

func (s *analogSink) End(bool, time.Time) bool {
	if s.sent > 0 {
		s.out.sendUnnumbered(s.build(analogEnd, codec.PCMU.Silence()))
	}
	return true
}

func (s *analogSink) build(stage byte, frame []byte) []byte {
	m := s.message[:]
	clear(m)
	putCommon(m, analogTag, s.source, s.leg.TalkGroup)
	m[counterOffset], m[flagsOffset] = byte(s.sent), stage
	if stage == analogStart && s.module.grantDemand.Load() {
		m[controlOffset] = grantDemand
	}
	copy(m[analogVoice:], frame)
	s.sent++
	return m
}
