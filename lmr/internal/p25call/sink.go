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
	cipher       p25ldu.CipherWriter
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
		Format: codec.IMBE, Frames: 1, Steady: true, Lead: 10 * time.Millisecond, Grace: 30 * time.Millisecond, Encrypted: true,
	}
}

func (s *sink) Start(call *bridge.CallInfo, now time.Time) bool {
	s.line.Lock()
	defer s.line.Unlock()
	s.line.endReplay(now)
	s.cipher.Note(call)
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
	l.owner, s.outgoing = s, outgoing{group: s.leg.TalkGroup}
	if s.leg.Member != nil {
		s.outgoing.Steered, _ = s.leg.Member.Steered(call, now)
	}
	s.describe(call)
	s.outgoing.header, s.outgoing.hasHeader = p25ldu.Header{Sync: p25ldu.ClearSync}, !call.Encrypted
	if l.leadSilence && !call.Encrypted {
		for range leadFrames {
			l.sendFrame(&s.outgoing, codec.IMBE.Silence(), now)
		}
	}
	return true
}

func (s *sink) describe(call *bridge.CallInfo) {
	o := &s.outgoing
	s.isAnnouncing, o.except, s.only = call.Announcement, call.Except, call.Only
	if s.replay != nil {
		s.only = s.replay.asker
	}
	if s.private != nil {
		s.only = s.private.station
	}
	if o.IsStarted {
		o.control = o.control.Revised(s.linkControl(call), o.Next)
	} else {
		o.control = s.linkControl(call)
	}
}

// linkControl is the one place that makes the word of a sink's LDU1.
func (s *sink) linkControl(call *bridge.CallInfo) p25ldu.Word {
	if s.replay != nil {
		return s.replay.control
	}
	source, priority := p25ldu.Source(call, s.leg.DefaultSource), byte(0)
	if s.line.wireline {
		priority = p25ldu.NormalPriority
	}
	if s.line.wireline && call.SourcePending {
		source = 0 // a station must be fed without a break, and takes the ID from a later LDU
	}
	control := p25ldu.GroupCall(source, s.leg.TalkGroup, call.Emergency, priority).WithEncryption(call.Encrypted)
	if s.private != nil {
		return control.ToRadio(s.private.radio)
	}
	return control
}

func (s *sink) Voice(burst *bridge.Burst, now time.Time) {
	l, call := s.line, burst.Call
	l.Lock()
	defer l.Unlock()
	s.cipher.Note(call)
	if l.owner != s && !s.takeLine(call, now) {
		burst.Missed = s.hindrance // an announcement has taken the line
		return
	}
	burst.Missed = l.outlet.Missed(now)
	if call.Encrypted {
		s.keepStep(burst.Number, now)
	}
	s.describe(call)
	s.unsent = append(s.unsent, burst.Data...)
	awaitsSource := call.SourcePending && s.outgoing.Next == p25ldu.SourceRecord && !l.wireline && !call.Encrypted
	if !awaitsSource || len(s.unsent) > maxUnsent {
		s.flush(now)
	}
	if l.report != nil {
		l.report(burst, now)
	}
}

// keepStep gives an encrypted frame the place that it had in the talker's superframe, on which its key stream depends.
func (s *sink) keepStep(n bridge.FrameNumber, now time.Time) {
	s.flush(now)
	o := &s.outgoing
	o.Next, o.sync = p25ldu.PositionAt(n), s.cipher.Word(n)
	if !o.IsStarted {
		o.header, o.hasHeader = s.cipher.Header(n)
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
	s.cipher = p25ldu.CipherWriter{}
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
