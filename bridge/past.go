package bridge

import (
	"slices"
	"time"
)

// A PastCall is a copy of a call that has ended.
type PastCall struct {
	// Report has Ended and Format too.
	Report CallReport
	// Voice is the frames as the talker's link heard them. They may be only the last of the call.
	Voice [][]byte
	// VoiceFrom is the number of the first of them, in the talk.
	VoiceFrom FrameNumber
}

// IsWhole reports whether Voice has the call's start.
func (p *PastCall) IsWhole() bool { return len(p.Voice) >= p.Report.Frames+p.Report.Concealed }

// An Archive is an [Observer] that can find calls which the history has let go.
type Archive interface {
	// LastCall returns the latest call of the member's talk group, or nil if its voice was not kept. It is called
	// under no lock, and may wait for the disk.
	LastCall(member string) *PastCall
}

// hasVoiceLeft reports whether the call is over, was played, and is still in the history.
func (c *call) hasVoiceLeft() bool {
	return c.over && max(c.first, c.talk.stream.oldest()) < c.end && c.reason != Refused
}

func (c *call) past() PastCall {
	s := &c.talk.stream
	p := PastCall{Report: c.report(), VoiceFrom: max(c.first, s.oldest())}
	p.Report.Ended, p.Report.Format = c.ended, s.format
	for n := p.VoiceFrom; n < c.end; n++ {
		p.Voice = append(p.Voice, slices.Clone(s.frames.get(n)))
	}
	return p
}

// CallsSince returns the calls in the history that were for everybody and ended after a time, oldest first.
func (m *Member) CallsSince(since time.Time) (calls []PastCall) {
	m.group.mu.Lock()
	defer m.group.mu.Unlock()
	for _, c := range m.group.calls {
		if c.hasVoiceLeft() && c.ended.After(since) && !c.talk.isAddressed() {
			calls = append(calls, c.past())
		}
	}
	return calls
}
