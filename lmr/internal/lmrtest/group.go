// Package lmrtest surrounds a module with a real talk group and a port that records. It reads the system's
// clock, so tests that involve time run it under testing/synctest.
package lmrtest

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
	"github.com/roipd/roipd/lmr"
)

// Group is a talk group with software codecs and no loop guard. It is closed when the test ends.
type Group struct {
	*bridge.Group
	t       testing.TB
	reports reports
	ring    func(time.Time)
}

// NewGroup returns a group that wakes itself.
func NewGroup(t testing.TB) *Group { return newGroup(t, link.NewAlarm) }

// NewManualGroup returns a group that wakes only when Wake is called, for counting allocations and for fuzzing.
func NewManualGroup(t testing.TB) *Group {
	return newGroup(t, func(func(time.Time)) bridge.Alarm { return mute{} })
}

func newGroup(t testing.TB, newAlarm func(func(time.Time)) bridge.Alarm) *Group {
	g := &Group{t: t}
	g.Group = bridge.NewGroup(bridge.GroupOptions{
		Codecs: transcode.Software{}, Observer: &g.reports,
		NewAlarm: func(ring func(time.Time)) bridge.Alarm {
			g.ring = ring
			return newAlarm(ring)
		},
	})
	t.Cleanup(func() { g.Close(time.Now()) })
	return g
}

type mute struct{}

func (mute) Set(time.Time) {}
func (mute) Stop()         {}

// Wake does what is due at now.
func (g *Group) Wake(now time.Time) { g.ring(now) }

// Attach joins a leg of the module to the group, and returns the leg's member.
func (g *Group) Attach(module lmr.Module, leg lmr.Leg) *bridge.Member {
	leg.Member = g.Join(bridge.MemberOptions{Name: "leg", DefaultSource: leg.DefaultSource})
	leg.Member.Listen(module.Attach(leg), time.Now())
	return leg.Member
}

// Record adds a member that listens in the format, and can carry encrypted calls of that format. It is played
// a backlog only a little faster than real time, so let the clock run before looking at its calls.
func (g *Group) Record(format codec.Format) *Recorder {
	r := &Recorder{format: format}
	g.Join(bridge.MemberOptions{Name: "recorder", NoCatchUp: true}).Listen(r, time.Now())
	return r
}

// Talk starts a talk of a new member with the priority, whose broadcasts are announcements.
func (g *Group) Talk(info bridge.CallInfo, format codec.Format, priority bridge.Priority) *bridge.Talk {
	member := g.Join(bridge.MemberOptions{Name: "talker", Priority: priority, MayAnnounce: true})
	return member.Talk(info, bridge.TalkOptions{Format: format, Timeout: time.Second}, time.Now())
}

// Say has a new member speak the frames, one every 20 ms, and returns when it has released PTT.
func (g *Group) Say(info bridge.CallInfo, format codec.Format, frames []byte) {
	talk := g.Talk(info, format, 0)
	Speak(talk, format, frames)
	talk.End(time.Now())
}

// Speak puts the frames into a new talk, one every 20 ms, and leaves it keyed.
func Speak(talk *bridge.Talk, format codec.Format, frames []byte) {
	var n bridge.FrameNumber
	for frame := range slices.Chunk(frames, format.FrameSize()) {
		talk.Put(n, frame, time.Now())
		time.Sleep(codec.FrameDuration)
		n++
	}
}

// Frames returns count frames, each different from its neighbours and from silence.
func Frames(format codec.Format, count int) []byte {
	frames := make([]byte, count*format.FrameSize())
	for i := range frames {
		n, offset := i/format.FrameSize(), i%format.FrameSize()
		frames[i] = byte(1 + n + 3*offset + (n>>8)*offset)
	}
	return frames
}

// Corrected returns AMBE frames with sound error correction, for a link that carries them without it.
func Corrected(frames []byte) (sound []byte) {
	for frame := range slices.Chunk(frames, codec.AMBE.FrameSize()) {
		bits, _ := codec.CorrectAMBE(frame)
		sound = bits.AppendFrame(sound)
	}
	return sound
}

// Reports returns the reports of the calls that have ended.
func (g *Group) Reports() []bridge.CallReport {
	g.reports.mu.Lock()
	defer g.reports.mu.Unlock()
	return slices.Clone(g.reports.ended)
}

// OnlyReport fails the test unless exactly one call has ended.
func (g *Group) OnlyReport() bridge.CallReport {
	g.t.Helper()
	all := g.Reports()
	if len(all) != 1 {
		g.t.Fatalf("%d calls have ended, want 1: %+v", len(all), all)
	}
	return all[0]
}

type reports struct {
	mu                 sync.Mutex
	ended, emergencies []bridge.CallReport
}

func (r *reports) Emergency(call bridge.CallReport) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.emergencies = append(r.emergencies, call)
}

// Emergencies returns those that have been raised.
func (g *Group) Emergencies() []bridge.CallReport {
	g.reports.mu.Lock()
	defer g.reports.mu.Unlock()
	return slices.Clone(g.reports.emergencies)
}

func (r *reports) CallEnded(call bridge.CallReport) {
	r.mu.Lock()
	defer r.mu.Unlock()
	call.Repairable = false // the group's own, and tests compare what the link said
	r.ended = append(r.ended, call)
}

func (*reports) CallStarted(bridge.CallReport)      {}
func (*reports) Forwarded(time.Time)                {}
func (*reports) LoopStopped(_, _ bridge.CallReport) {}
func (*reports) Steady(bridge.CallReport)           {}
func (*reports) Unheard(string, error)              {}
