package p25call

import (
	"bytes"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

const (
	superframe = p25ldu.Superframe
	// recentRecords is how many a sequence keeps: enough for a call that loses two LDU1s before it is routed.
	recentRecords = 4 * superframe

	// lateTime is how long after the newest record an older one is still expected.
	lateTime = 300 * time.Millisecond
	// burstTime is less than any sender takes to get more than an LDU ahead.
	burstTime = 100 * time.Millisecond
)

// A sequence numbers the records of one call, so that the number of each, modulo 18, is its position.
//
// A record that is not the next one may lie ahead of the newest or behind it. Senders that pace their records
// and those that send nine at once are never more than an LDU off the clock, so the clock decides, together
// with what has arrived already.
type sequence struct {
	records       ring
	first, newest bridge.FrameNumber
	heard         time.Time          // when newest arrived
	bunched       bridge.FrameNumber // records that came within 10 ms of the one before
}

func (s *sequence) start(r p25ldu.Record, now time.Time) bridge.FrameNumber {
	if s.records == nil {
		s.records = make(ring, recentRecords)
	}
	clear(s.records)
	s.first = superframe + bridge.FrameNumber(r.Position())
	s.newest, s.heard, s.bunched = s.first, now, 0
	s.records.set(s.first, r)
	return s.first
}

// ahead is how far after the newest record the next one at this position lies, from 1 to 18.
func (s *sequence) ahead(r p25ldu.Record) bridge.FrameNumber {
	return (bridge.FrameNumber(r.Position())-s.newest%superframe+superframe-1)%superframe + 1
}

// place numbers a record, or returns false for a repeat.
func (s *sequence) place(r p25ldu.Record, now time.Time) (bridge.FrameNumber, bool) {
	ahead, elapsed := s.ahead(r), now.Sub(s.heard)
	if behind := s.newest + ahead - superframe; ahead > 1 && elapsed < lateTime {
		near := ahead > p25ldu.Frames
		switch earlier := s.records.get(behind); {
		case earlier == nil && near && (behind > s.first || elapsed < burstTime):
			s.records.set(behind, r)
			return behind, true
		case bytes.Equal(earlier, r) && (near && elapsed < burstTime || behind == s.newest || s.isUnique(behind)):
			return 0, false
		}
	}
	// The very next record after a pause is taken for a stall. Otherwise whole superframes may be lost as well.
	if overdue := bridge.FrameNumber(elapsed/codec.FrameDuration) - ahead; ahead > 1 && overdue > 0 {
		ahead += (overdue + p25ldu.Frames - 1) / superframe * superframe
	}
	if elapsed < codec.FrameDuration/2 {
		s.bunched++
	}
	s.newest, s.heard = s.newest+ahead, now
	s.records.set(s.newest, r)
	return s.newest, true
}

func (s *sequence) endsLDU() bool { return s.newest%p25ldu.Frames == p25ldu.Frames-1 }

func (s *sequence) cameInBursts() bool { return 2*s.bunched > s.newest-s.first }

// isUnique reports whether a frame is speech, and not silence or a steady tone, which a later frame may equal.
func (s *sequence) isUnique(n bridge.FrameNumber) bool {
	const compared = p25ldu.VoiceSize - 1 // the last bit alternates from frame to frame
	frame, before := s.records.get(n).Voice()[:compared], s.records.get(n-1)
	return !bytes.HasPrefix(codec.IMBE.Silence(), frame) && (before == nil || !bytes.HasPrefix(before.Voice(), frame))
}

// trails reports whether a record belongs to this call although its end has come first.
func (s *sequence) trails(r p25ldu.Record, now time.Time) bool {
	if now.Sub(s.heard) >= lateTime {
		return false
	}
	ahead := s.ahead(r)
	behind := s.newest + ahead - superframe
	earlier := s.records.get(behind)
	switch {
	case r.Position() == 0:
		return false
	case s.newest%p25ldu.Frames+ahead < p25ldu.Frames: // the rest of the last LDU
		return true
	case earlier == nil:
		return ahead > p25ldu.Frames && behind > s.first
	}
	return ahead > p25ldu.Frames && bytes.Equal(earlier, r)
}
