package rtp

import (
	"net/netip"
	"time"

	"github.com/pion/rtcp"
)

// A reception is the arithmetic of RFC 3550, appendix A, for one stream that arrives.
type reception struct {
	ssrc  uint32
	host  netip.Addr
	back  route
	heard time.Time

	highest            uint32 // with its wraps
	expected, received int64
	repaired           int64 // in this interval
	waiting            time.Duration
	// These are as they were at the end of the last interval, and loss is in percent.
	expectedBefore, receivedBefore int64
	loss                           float64

	jitter    time.Duration
	ticks     int64 // a sample
	timestamp uint32
	voiceAt   time.Time

	lastReport   uint32
	lastReportAt time.Time
}

func (s *reception) note(v voice, waiting time.Duration, now time.Time) {
	sequence := v.header.SequenceNumber
	step := int64(int16(sequence - uint16(s.highest)))
	isRestart := s.received == 0 || step > windowSize/2 || step < -maxMisorder
	switch {
	case isRestart:
		s.highest, s.expected = uint32(sequence), s.expected+1
	case step > 0:
		s.highest, s.expected = s.highest+uint32(step), s.expected+step
	}
	s.received, s.waiting, s.heard = s.received+1, max(s.waiting, waiting), now
	if v.samples == 0 {
		return // the packets of a DTMF event share one timestamp
	}
	s.ticks = ticksPerSample(v.format)
	late := now.Sub(s.voiceAt) - time.Duration(int64(int32(v.header.Timestamp-s.timestamp))/s.ticks)*sampleTime
	// Some senders stop their clock between calls.
	if !isRestart && !v.header.Marker && !s.voiceAt.IsZero() && late.Abs() < time.Second {
		s.jitter += (late.Abs() - s.jitter) / 16
	}
	s.timestamp, s.voiceAt = v.header.Timestamp, now
}

// interval ends one. It returns its report, the loss in percent that repair left, and the deepest that the buffer was.
func (s *reception) interval(now time.Time) (block rtcp.ReceptionReport, unrepaired float64, buffer time.Duration) {
	expected := max(s.expected-s.expectedBefore, 1)
	lost := max(expected-(s.received-s.receivedBefore), 0)
	s.loss, unrepaired = 100*float64(lost)/float64(expected), 100*float64(max(lost-s.repaired, 0))/float64(expected)
	block = rtcp.ReceptionReport{
		SSRC: s.ssrc, FractionLost: in256ths(s.loss), TotalLost: uint32(min(max(s.expected-s.received, 0), 1<<23-1)),
		LastSequenceNumber: s.highest, Jitter: uint32(int64(s.jitter) * s.ticks / int64(sampleTime)),
	}
	if !s.lastReportAt.IsZero() {
		block.LastSenderReport, block.Delay = s.lastReport, uint32(now.Sub(s.lastReportAt).Seconds()*(1<<16))
	}
	buffer = s.waiting
	s.expectedBefore, s.receivedBefore, s.repaired, s.waiting = s.expected, s.received, 0, 0
	return block, unrepaired, buffer
}

// waiting is the voice that is held up behind a missing packet.
func (s *source) waiting() time.Duration {
	if s == nil || s.window.missing == 0 {
		return 0
	}
	return time.Duration(s.window.next-s.window.firstGap(0, s.window.next)) * s.packetTime
}
