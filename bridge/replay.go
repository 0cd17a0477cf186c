package bridge

import (
	"cmp"
	"slices"
	"time"

	"github.com/roipd/roipd/codec"
)

// RepairTimes returns the longest hole that the member's link should wait for, and how long it may serve what
// it has sent.
func (m *Member) RepairTimes() (limit, history time.Duration) {
	g := m.group
	g.mu.Lock()
	defer g.mu.Unlock()
	most := g.settings.History / 2
	return min(cmp.Or(g.settings.Repair.Limit, most), most), g.settings.History
}

// A Recording is a copy of a call that has ended, as far back as the history reached.
type Recording struct {
	CallInfo
	Ended time.Time

	format codec.Format
	frames [][]byte
	gain   codec.Gain
	codecs codec.Engine
}

// LastCall returns the latest call that has ended, at the level that the member hears. It returns nil if the
// history has none, if that call is encrypted or not covered by the repair policy, or if the member is on standby.
func (m *Member) LastCall() *Recording {
	g := m.group
	g.mu.Lock()
	defer g.mu.Unlock()
	if m.standby {
		return nil
	}
	for _, c := range slices.Backward(g.calls) {
		t := c.talk
		first := max(c.first, t.stream.oldest())
		if !c.over || first >= c.end || c.reason == Refused {
			continue
		}
		if !t.info.Repairable || t.info.Encrypted || t.info.Unverified {
			return nil
		}
		r := &Recording{
			CallInfo: t.info, Ended: c.ended, format: t.stream.format, codecs: g.codecs,
			gain: t.member.options.GainIn + m.options.GainOut,
		}
		for n := first; n < c.end; n++ {
			r.frames = append(r.frames, slices.Clone(t.stream.frames.get(n)))
		}
		return r
	}
	return nil
}

// Play plays the recording to one sink at its own speed, through a group that has no other listener. Closing
// that group stops it.
func (r *Recording) Play(sink Sink, newAlarm func(ring func(now time.Time)) Alarm, now time.Time) *Group {
	length := FrameNumber(len(r.frames)).duration()
	g := NewGroup(GroupOptions{Settings: Settings{History: 2 * length}, Codecs: r.codecs, NewAlarm: newAlarm})
	g.Join(MemberOptions{GainOut: r.gain, NoCatchUp: true}).Listen(sink, now)
	talk := g.Join(MemberOptions{}).Talk(r.CallInfo, TalkOptions{Format: r.format, Timeout: time.Second}, now)
	for n, frame := range r.frames {
		talk.Put(FrameNumber(n), frame, now)
	}
	talk.End(now)
	return g
}
