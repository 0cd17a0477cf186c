package bridge

import (
	"slices"
	"time"
)

// TalkID names a talk on every rack that has it.
type TalkID uint64

// Position is a place in a talk: the frames before Frame.
type Position struct {
	Talk  TalkID
	Frame FrameNumber
}

// A Mirror copies what a group's own links hear to the same group on other racks, where it comes in through
// [Member.Replicate]. Every rack then has the call's history and applies the same rules, so any of them can
// take over. It is called under the group's lock.
type Mirror interface {
	// Talk is called when a link of this rack starts a talk.
	Talk(id TalkID, member MemberOptions, options TalkOptions) TalkMirror
	// Floor says that a call has got the floor, has lost it, or is better known.
	Floor(call CallReport, holds bool)
	// Proceed is for [Group.Proceed].
	Proceed(id TalkID)
	// Flush follows every batch of the other calls.
	Flush()
}

// A TalkMirror follows one talk. It must not keep the pointers and slices that it is given.
type TalkMirror interface {
	// Describe is called first, and whenever something changes. The talk is over if it is silent for timeout.
	Describe(info *CallInfo, timeout time.Duration)
	// Frame gives each frame once, in order; on a leg that votes, in the order of arrival.
	Frame(n FrameNumber, data []byte, kind FrameKind)
	// Alias says that this rack plays the talk as part of another, whose frame start.Frame is this one's frame zero.
	Alias(start Position)
	End(reason EndReason)
}

// A QualityMirror is a [TalkMirror] that passes on the quality of frames.
type QualityMirror interface {
	// FrameWithQuality is called in place of Frame.
	FrameWithQuality(n FrameNumber, data []byte, kind FrameKind, quality Quality)
}

// FrameKind says where a frame came from.
type FrameKind uint8

// The kinds of frame.
const (
	Heard     FrameKind = iota
	Concealed           // made up for one that was lost
	Paused              // silence that the sender left out
)

// A Replica is a talk that a link of another rack is hearing.
type Replica struct{ talk *Talk }

// Origin is the rack that hears a talk.
type Origin struct {
	Rack string
	// Overdue is how late its news may be, because it was stalled or cut off.
	Overdue time.Duration
}

// Replicate starts the copy of a talk that the same member has on another rack.
func (m *Member) Replicate(id TalkID, origin Origin, info CallInfo, options TalkOptions, now time.Time) Replica {
	return Replica{m.open(&Talk{id: id, options: options}, origin, info, now)}
}

// Visitor stands in for another rack's guest, to replicate its talks. It hears nothing, and need not leave.
func (g *Group) Visitor(options MemberOptions) *Member { return &Member{group: g, options: options} }

// Describe replaces what is known about the talk.
func (r Replica) Describe(info CallInfo, timeout time.Duration, now time.Time) {
	var patience time.Duration
	if r.talk.copy.candidacy != nil {
		patience = timeout // its frames come in any order, and its own rack gives up the missing ones
	}
	r.talk.Wait(patience, timeout, now)
	r.talk.Update(info, now)
}

// Put takes the next frame, and reports whether the talk is still on.
func (r Replica) Put(n FrameNumber, data []byte, kind FrameKind, now time.Time) bool {
	return r.PutWithQuality(n, data, kind, Quality{}, now)
}

// PutWithQuality is [Replica.Put] for what [QualityMirror.FrameWithQuality] was given.
func (r Replica) PutWithQuality(n FrameNumber, data []byte, kind FrameKind, quality Quality, now time.Time) bool {
	t, g := r.talk, r.talk.group
	g.lock(now)
	defer g.mu.Unlock()
	if !t.stream.isOpen() || n < 0 {
		return t.stream.isOpen()
	}
	t.startAt(n)
	t.stream.lastOwn = g.now
	t.copy.receiver.heard.Add(quality)
	t.borrow(n, data, kind, quality, t.copy.receiver)
	g.step()
	return true
}

// Alias takes what [TalkMirror.Alias] was given.
func (r Replica) Alias(start Position) {
	g := r.talk.group
	g.mu.Lock()
	defer g.mu.Unlock()
	r.talk.copy.alias = start
}

// End ends the talk.
func (r Replica) End(reason EndReason, now time.Time) { r.talk.end(reason, now) }

// Endorse says that the group's home gave the floor to a talk. Here too it then wins against an equal that
// only seemed to be first.
func (g *Group) Endorse(id TalkID, now time.Time) {
	g.lock(now)
	defer g.mu.Unlock()
	g.endorsed = id // the talk itself may still be on its way
	g.step()
}

// Locate returns a position in the terms of this group's calls. They differ from those of another rack when
// two modules hear one radio, and each rack's call began with a different one.
func (g *Group) Locate(p Position) Position {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.locate(p)
}

func (g *Group) locate(p Position) Position {
	for _, c := range slices.Backward(g.calls) {
		if n, ok := c.talk.copy.frameAt(p); ok {
			return Position{c.talk.id, n}
		}
		for _, other := range slices.Backward(c.talk.copy.copies) {
			if n, ok := other.frameAt(p); ok && other.alignment != unaligned {
				return Position{c.talk.id, n + other.offset}
			}
		}
	}
	return p
}

// mirroring is what other racks have been told of a talk.
type mirroring struct {
	to   TalkMirror // nil if they are not being told
	next FrameNumber
}

func (m *mirroring) describe(info *CallInfo, options *TalkOptions) {
	if m.to != nil {
		m.to.Describe(info, max(options.Timeout, options.Patience))
	}
}

// sendFrames passes on what has settled, and the end. A candidate's frames do not wait behind a hole, since they would
// miss their vote on other racks and not on this one.
func (m *mirroring) sendFrames(c *talkCopy) {
	if m.to == nil {
		return
	}
	s := c.stream
	end := s.settled
	if c.candidacy != nil {
		end = s.end
	}
	for n := max(m.next, s.oldest()); n < end; n++ {
		if held := s.note(n); held != nil && !held.isMirrored {
			held.isMirrored = true
			m.send(n, s.frames.get(n), held)
		}
	}
	m.next = max(m.next, s.settled)
	if !s.isOpen() && s.settled == s.end { // what copies add from here on, other racks have from those copies
		m.end(s.reason)
	}
}

// forgetMirroring is for a talk that starts afresh on other racks.
func (h *history) forgetMirroring() {
	for i := range h.notes {
		h.notes[i].isMirrored = false
	}
}

func (m *mirroring) send(n FrameNumber, data []byte, held *note) {
	if to, ok := m.to.(QualityMirror); ok {
		to.FrameWithQuality(n, data, held.kind, held.quality)
	} else {
		m.to.Frame(n, data, held.kind)
	}
}

func (m *mirroring) end(reason EndReason) {
	if m.to != nil {
		m.to.End(reason)
		m.to = nil
	}
}

// A QueueMirror is a [Mirror] that passes on how many talks wait for the floor.
type QueueMirror interface {
	Queued(talks int)
}

// Refresh does what is due, and so has [Mirror.Flush] called.
func (g *Group) Refresh(now time.Time) {
	g.lock(now)
	defer g.mu.Unlock()
	g.step()
}

// ExpectReplicas is for a group that has just begun to be sent the talks of other racks. Until the given time, or the
// next call, its own talks wait for the floor and keep what they say, since somebody else may have it.
func (g *Group) ExpectReplicas(until, now time.Time) {
	g.lock(now)
	defer g.mu.Unlock()
	g.replicasBy = until
	g.step()
}

func (g *Group) awaitsReplicas(t *Talk) bool {
	return g.now.Before(g.replicasBy) && t.origin == "" && !t.claim.isEndorsed
}
