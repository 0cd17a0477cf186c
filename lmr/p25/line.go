package p25

import (
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

// An audience is the far end of a line. Its methods are called under the line's lock.
type audience interface {
	// accepts reports whether a call to the group can start now. An announcement waits for no hang time.
	accepts(group bridge.GroupID, isAnnouncement bool, now time.Time) bool
	// send passes a record to all but the sender that it came from, if any.
	send(record []byte, except uint64, now time.Time)
}

// A line is the sending side of a module. Records say nothing of their call, so it carries one call at a time.
type line struct {
	audience audience

	mu    sync.Mutex // for sending
	owner *sink
	// relays are the calls being repeated, oldest first. The first is on the line, unless a sink still is.
	relays []*relay
}

// An over is one call on a line.
type over struct {
	except  uint64
	control p25ldu.Word
	started bool
	next    p25ldu.Position
	// primed means that record 73 has gone out. MMDVMHost starts a call only then, and divides by zero if the
	// end comes first.
	primed bool
	buffer [p25ldu.MaxRecord]byte
}

func (l *line) sendRecord(o *over, r p25ldu.Record, now time.Time) {
	l.audience.send(r, o.except, now)
	o.started, o.next = true, (r.Position()+1)%superframe
	o.primed = o.primed || r.Position() == p25ldu.LastRecord
}

func (l *line) sendFrame(o *over, frame []byte, now time.Time) {
	l.sendRecord(o, appendVoice(o.buffer[:0], o.next, o.control, frame), now)
}

// finish sends one record of padding or, when no more is needed, the end. It reports whether that was all.
func (l *line) finish(o *over, now time.Time) bool {
	switch {
	case !o.started:
	case !o.primed || o.next%p25ldu.Frames != 0:
		l.sendFrame(o, codec.IMBE.Silence(), now)
		return false
	default:
		l.audience.send(endRecord, 0, now) // also to a gateway that had the start of it, and then talked
	}
	return true
}

func (l *line) finishAtOnce(o *over, now time.Time) {
	for done := false; !done; {
		done = l.finish(o, now)
	}
}

const (
	// leadFrames is what P25Gateway swallows while it selects a talk group: records 62 to 64.
	leadFrames = int(p25ldu.DestinationRecord)
	maxUnsent  = int(controlWait) * p25ldu.VoiceSize
)

// A sink sends the calls of one leg.
type sink struct {
	line         *line
	leg          lmr.Leg
	leadSilence  bool
	over         over
	isAnnouncing bool
	// unsent is the frames from record 66 on, while the source is pending. MMDVMHost keeps the first ID that it
	// is told for the whole call, and does not key up before record 73 anyway.
	unsent []byte
}

func (*sink) Output() bridge.Output {
	return bridge.Output{
		Format: codec.IMBE, Frames: 1, Steady: true, Lead: 10 * time.Millisecond, Grace: 30 * time.Millisecond,
	}
}

func (s *sink) Start(call *bridge.CallInfo, now time.Time) bool {
	s.line.mu.Lock()
	defer s.line.mu.Unlock()
	return s.takeLine(call, now)
}

func (s *sink) takeLine(call *bridge.CallInfo, now time.Time) bool {
	l := s.line
	isTaken := l.owner != nil && (l.owner.isAnnouncing || !call.Announcement)
	if isTaken || len(l.relays) > 0 || !l.audience.accepts(s.leg.TalkGroup, call.Announcement, now) {
		return false
	}
	if l.owner != nil {
		l.owner.flush(now)
		l.finishAtOnce(&l.owner.over, now)
	}
	l.owner, s.over = s, over{}
	s.describe(call)
	if s.leadSilence {
		for range leadFrames {
			l.sendFrame(&s.over, codec.IMBE.Silence(), now)
		}
	}
	return true
}

func (s *sink) describe(call *bridge.CallInfo) {
	s.isAnnouncing, s.over.except = call.Announcement, call.Except
	s.over.control = p25ldu.GroupCall(p25ldu.Source(call, s.leg.DefaultSource), s.leg.TalkGroup, call.Emergency, 0)
}

func (s *sink) Voice(burst *bridge.Burst, now time.Time) {
	s.line.mu.Lock()
	defer s.line.mu.Unlock()
	if s.line.owner != s && !s.takeLine(burst.Call, now) {
		return // an announcement has taken the line
	}
	s.describe(burst.Call)
	s.unsent = append(s.unsent, burst.Data...)
	if !burst.Call.SourcePending || s.over.next != p25ldu.SourceRecord || len(s.unsent) > maxUnsent {
		s.flush(now)
	}
}

func (s *sink) flush(now time.Time) {
	for rest := s.unsent; len(rest) > 0; rest = rest[p25ldu.VoiceSize:] {
		s.line.sendFrame(&s.over, rest, now)
	}
	s.unsent = s.unsent[:0]
}

// End does not pace its padding while a talker waits for the line.
func (s *sink) End(cut bool, now time.Time) bool {
	l := s.line
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.owner != s {
		return true
	}
	s.flush(now)
	if cut || len(l.relays) > 0 {
		l.finishAtOnce(&s.over, now)
	} else if !l.finish(&s.over, now) {
		return false
	}
	l.owner = nil
	l.repeat(now)
	return true
}
