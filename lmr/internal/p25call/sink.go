package p25call

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

const (
	// leadFrames is what P25Gateway swallows while it selects a talk group: records 62 to 64.
	leadFrames = int(p25ldu.DestinationRecord)
	maxUnsent  = int(controlWait) * p25ldu.VoiceSize
)

// A sink sends the calls of one leg.
type sink struct {
	line         *Line
	leg          lmr.Leg
	outgoing     outgoing
	isAnnouncing bool
	hindrance    bridge.Miss // of the last try for the line
	// unsent is the frames from record 66 on, while the source is pending. MMDVMHost keeps the first ID that it
	// is told for the whole call, and does not key up before record 73 anyway.
	unsent []byte
	// only is the one sender that gets the call, or zero.
	only uint64
	// Both of these are nil on a leg.
	replay  *replay
	private *privateTarget
}

func (*sink) Output() bridge.Output {
	return bridge.Output{
		Format: codec.IMBE, Frames: 1, Steady: true, Lead: 10 * time.Millisecond, Grace: 30 * time.Millisecond,
	}
}

func (s *sink) Start(call *bridge.CallInfo, now time.Time) bool {
	s.line.Lock()
	defer s.line.Unlock()
	s.line.endReplay(now)
	return s.takeLine(call, now)
}

func (s *sink) Hindrance() bridge.Miss { return s.hindrance }

func (s *sink) takeLine(call *bridge.CallInfo, now time.Time) bool {
	l := s.line
	isTaken := l.owner != nil && (l.owner.isAnnouncing || !call.Announcement)
	s.hindrance = bridge.MissSlotBusy
	if !isTaken && len(l.relays) == 0 {
		s.hindrance = l.outlet.Hindrance(s.leg.TalkGroup, call.Announcement || s.private != nil && s.private.isLastTalker, now)
	}
	if s.hindrance != "" {
		return false
	}
	if l.owner != nil {
		l.owner.flush(now)
		l.finishAtOnce(&l.owner.outgoing, now)
	}
	l.owner, s.outgoing = s, outgoing{}
	if s.leg.Member != nil {
		s.outgoing.Steered, _ = s.leg.Member.Steered(call, now)
	}
	s.describe(call)
	if l.leadSilence {
		for range leadFrames {
			l.sendFrame(&s.outgoing, codec.IMBE.Silence(), now)
		}
	}
	return true
}

func (s *sink) describe(call *bridge.CallInfo) {
	s.isAnnouncing, s.outgoing.except = call.Announcement, call.Except
	s.outgoing.control = p25ldu.GroupCall(p25ldu.Source(call, s.leg.DefaultSource), s.leg.TalkGroup, call.Emergency, 0)
	s.only = call.Only
	if s.replay != nil {
		s.outgoing.control, s.only = s.replay.control, s.replay.asker
	}
	if s.private != nil {
		s.outgoing.control, s.only = s.outgoing.control.ToRadio(s.private.radio), s.private.station
	}
}

func (s *sink) Voice(burst *bridge.Burst, now time.Time) {
	s.line.Lock()
	defer s.line.Unlock()
	if s.line.owner != s && !s.takeLine(burst.Call, now) {
		burst.Missed = s.hindrance // an announcement has taken the line
		return
	}
	burst.Missed = s.line.outlet.Missed(now)
	s.describe(burst.Call)
	s.unsent = append(s.unsent, burst.Data...)
	if !burst.Call.SourcePending || s.outgoing.Next != p25ldu.SourceRecord || len(s.unsent) > maxUnsent {
		s.flush(now)
	}
}

func (s *sink) flush(now time.Time) {
	for rest := s.unsent; len(rest) > 0; rest = rest[p25ldu.VoiceSize:] {
		s.line.sendFrame(&s.outgoing, rest, now)
	}
	s.unsent = s.unsent[:0]
}

// End does not pace its padding while a talker waits for the line.
func (s *sink) End(cut bool, now time.Time) bool {
	l := s.line
	l.Lock()
	defer l.Unlock()
	if l.owner != s {
		return true
	}
	s.flush(now)
	if cut || len(l.relays) > 0 {
		l.finishAtOnce(&s.outgoing, now)
	} else if !l.finish(&s.outgoing, now) {
		return false
	}
	l.owner = nil
	l.repeat(now)
	return true
}
