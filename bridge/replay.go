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

// A Recording is a copy of a call that has ended, as far back as the history or the archive reached.
type Recording struct {
	CallInfo
	Ended time.Time

	format codec.Format
	frames [][]byte
	gain   codec.Gain
	codecs codec.Engine
}

// clockTolerance is how far the end of a call may differ between a group and a record, which may be another rack's.
const clockTolerance = 2 * time.Second

// LastCall returns the latest call that has ended, at the level that the member hears. It returns nil if the
// history has none, if that call is encrypted or not covered by the repair policy, or if the member is on standby.
func (m *Member) LastCall() *Recording {
	m.group.mu.Lock()
	defer m.group.mu.Unlock()
	return m.recording(m.group.lastCall())
}

// Recall is LastCall for a radio, which reaches into the group's [Archive] for what the history has let go, unless the
// radio is barred. It may wait for the disk, so the caller must hold no lock.
func (m *Member) Recall(radio RadioID) *Recording {
	g := m.group
	g.mu.Lock()
	past, name, ended := g.lastCall(), m.options.Name, g.lastCallEnded
	held, mayReach := m.recording(past), !m.standby && m.admits(radio)
	g.mu.Unlock()

	archive, hasArchive := g.observer.(Archive)
	if !hasArchive || !mayReach || past != nil && (held == nil || past.IsWhole()) {
		return held
	}
	// A record that is not written yet must not let an older call pass for the last.
	kept := archive.LastCall(name)
	if kept == nil || kept.Report.Ended.Before(ended.Add(-clockTolerance)) || past != nil && (kept.Report.Source != past.Report.Source || len(kept.Voice) <= len(past.Voice)) {
		return held
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	kept.Report.Repairable = g.settings.Repair.covers(&kept.Report.CallInfo, kept.Report.Priority)
	return m.recording(kept)
}

// Admits reports whether the lists of the member and its group let a radio talk.
func (m *Member) Admits(radio RadioID) bool {
	m.group.mu.Lock()
	defer m.group.mu.Unlock()
	return m.admits(radio)
}

// lastCall returns nil if the history has none that was for everybody.
func (g *Group) lastCall() *PastCall {
	for _, c := range slices.Backward(g.calls) {
		if c.hasVoiceLeft() && !c.talk.isAddressed() {
			return new(c.past())
		}
	}
	return nil
}

// recording returns nil unless there is a call, and the member may have it played again.
func (m *Member) recording(call *PastCall) *Recording {
	if call == nil || m.standby || !call.Report.Repairable || call.Report.Encrypted || call.Report.Unverified {
		return nil
	}
	g := m.group
	r := &Recording{CallInfo: call.Report.CallInfo, Ended: call.Report.Ended, format: call.Report.Format, frames: call.Voice, codecs: g.codecs, gain: m.options.GainOut}
	if i := slices.IndexFunc(g.members, func(talker *Member) bool { return talker.options.Name == call.Report.Member }); i >= 0 {
		r.gain += g.members[i].options.GainIn
	}
	return r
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
