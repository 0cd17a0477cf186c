package bridge

import (
	"sync/atomic"
	"time"
)

// streamState says where more frames can come from. It only moves forward.
type streamState uint8

const (
	streamOpen   streamState = iota // from the talk's own link, or from a copy
	streamClosed                    // from a copy alone, since the link is done with the talk
	streamEnded                     // from nowhere: every frame is settled
)

// A stream is the frames of one talk: it puts them in order and conceals those that stay missing. It knows nothing
// of the floor.
type stream struct {
	history
	state  streamState
	reason EndReason // why it is no longer open

	// lastHeard is when a frame last came from anywhere, and lastOwn when one came from the talk's own link.
	lastHeard, lastOwn time.Time
	// graceEnd puts off the timeout after the process was stalled.
	graceEnd time.Time
	// verified is how far the stream had come when its link last could not tell whether it is encrypted.
	verified FrameNumber
	// repaired counts the frames that the link got by asking again. It is written without the group's lock.
	repaired atomic.Int64
}

func (s *stream) isOpen() bool { return s.state == streamOpen }

func (s *stream) hasEnded() bool { return s.state == streamEnded }

func (s *stream) close(reason EndReason) {
	s.state = max(s.state, streamClosed)
	s.reason = reason
}

func (s *stream) finish(reason EndReason, now time.Time) {
	s.state = streamEnded
	s.reason = reason
	s.abandon(s.end, now)
}

// accept takes a frame from the talk's own link, or says why it does not.
func (s *stream) accept(n FrameNumber, frame []byte, quality Quality, from *receiver, now time.Time) (why DropReason, ok bool) {
	switch held := s.note(n); {
	case n >= s.end+s.window():
		return DropInvalid, false
	case held != nil && held.kind != Concealed:
		return DropDuplicate, false
	case n < s.settled:
		return DropLate, false
	}
	placed := s.place(n, frame, now)
	placed.quality, placed.receiver = quality, from
	s.lastOwn = now
	return 0, true
}

// lacks reports whether frame n is still missing, and near enough to the others to be stored.
func (s *stream) lacks(n FrameNumber) bool {
	return n >= s.settled && s.note(n) == nil && n < s.end+s.window()
}

// place stores a frame, and gives up the holes that are too far behind it.
func (s *stream) place(n FrameNumber, frame []byte, now time.Time) *note {
	for n >= s.settled+s.window() {
		s.conceal(now)
	}
	placed := s.store(n, frame, now)
	s.settle()
	s.lastHeard = now
	return placed
}

// pause appends silence up to frame next.
func (s *stream) pause(next FrameNumber, now time.Time) {
	for s.end < min(next, s.settled+s.window()) {
		s.store(s.end, s.format.Silence(), now).kind = Paused
	}
	s.settle()
}

// abandon conceals the missing frames before next.
func (s *stream) abandon(next FrameNumber, now time.Time) {
	for s.settled < min(next, s.end) {
		s.conceal(now)
	}
}

// concealOverdue conceals each hole that has been waited for as long as patience.
func (s *stream) concealOverdue(patience time.Duration, now time.Time, next *deadline) {
	for s.settled < s.end {
		if giveUp := s.holeSince().Add(patience); now.Before(giveUp) {
			next.add(giveUp)
			return
		}
		s.conceal(now)
		for s.concealedRun > 0 && s.settled < s.end {
			s.conceal(now)
		}
	}
}

// hasTimedOut reports whether nothing has come for as long as timeout. If the process was stalled, frames may be
// waiting in a socket, so once in each silence the stream is given until graceEnd.
func (s *stream) hasTimedOut(timeout time.Duration, graceEnd, now time.Time, next *deadline) bool {
	if due := s.lastHeard.Add(timeout); now.Before(due) {
		next.add(due)
		return false
	}
	if now.Before(graceEnd) && !s.graceEnd.After(s.lastHeard.Add(stallGrace)) {
		s.graceEnd = graceEnd
	}
	if now.Before(s.graceEnd) {
		next.add(s.graceEnd)
		return false
	}
	return true
}
