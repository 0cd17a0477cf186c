package bridge_test

import (
	"io"
	"slices"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	. "github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
)

// A stage is one group on a simulated clock, which keeps what the optional observers are told.
type stage struct {
	*scenario
	*bridge.Group
	told *optionalEvents
}

// optionalEvents stands in for a scenario's trace, which leaves these events out.
type optionalEvents struct {
	io.Writer
	deliveries []bridge.Delivery
	messages   []string
}

func (g *tracedGroup) Delivered(d bridge.Delivery) {
	if events, ok := g.trace.(*optionalEvents); ok {
		events.deliveries = append(events.deliveries, d)
	}
}

func newStage(settings bridge.Settings) stage {
	told := &optionalEvents{Writer: io.Discard}
	w := &world{now: epoch, trace: told}
	options := bridge.GroupOptions{Settings: settings, Codecs: transcode.Software{}, NewAlarm: w.newAlarm, Observer: &tracedGroup{world: w}}
	return stage{&scenario{world: w}, bridge.NewGroup(options), told}
}

// say has a member put frames in real time, after a delay. It skips those whose quality is nil.
func (s stage) say(m *bridge.Member, after time.Duration, info bridge.CallInfo, frames [][]byte, quality func(n int) *bridge.Quality) {
	s.after(after, func() {
		talk := m.Talk(info, bridge.TalkOptions{Format: codec.PCMU, Patience: patience, Timeout: timeout}, s.now)
		for n, data := range frames {
			if q := quality(n); q != nil {
				s.after(time.Duration(n)*frame, func() { talk.PutWithQuality(bridge.FrameNumber(n), data, *q, s.now) })
			}
		}
		s.after(time.Duration(len(frames))*frame, func() { talk.End(s.now) })
	})
}

func unknownQuality(int) *bridge.Quality { return &bridge.Quality{} }

// keepingSink keeps the quality of every frame, and all messages.
type keepingSink struct {
	deaf
	busyUntil time.Time
	qualities []bridge.Quality
	messages  []bridge.Message
}

func (s *keepingSink) Start(_ *bridge.CallInfo, now time.Time) bool { return !now.Before(s.busyUntil) }

func (s *keepingSink) Voice(b *bridge.Burst, _ time.Time) {
	s.qualities = append(s.qualities, b.Quality...)
}

func (s stage) listener(options bridge.MemberOptions, output bridge.Output) (*keepingSink, *bridge.Member) {
	sink, m := &keepingSink{deaf: deaf(output)}, s.Join(options)
	m.Listen(sink, s.now)
	return sink, m
}

func TestADeliverySaysWhatASinkWasGivenAndWhyNotMore(t *testing.T) {
	for _, c := range []struct {
		name           string
		arrange        func(s stage, sink *keepingSink, m *bridge.Member)
		encrypted      bool
		frames, missed int
		reason         string
	}{
		{name: "all of it", arrange: func(stage, *keepingSink, *bridge.Member) {}, frames: 100},
		{name: "encrypted", arrange: func(stage, *keepingSink, *bridge.Member) {}, encrypted: true, missed: 100, reason: "encrypted"},
		{name: "busy", frames: 25, missed: 75, reason: "not_ready", arrange: func(_ stage, sink *keepingSink, _ *bridge.Member) {
			sink.busyUntil = epoch.Add(1500 * ms)
		}},
		{name: "late", frames: 70, missed: 30, reason: "joined_late", arrange: func(s stage, sink *keepingSink, m *bridge.Member) {
			m.Listen(nil, s.now)
			s.after(590*ms, func() { m.Listen(sink, s.now) })
		}},
		{name: "gone", missed: 30, reason: "stopped_listening", arrange: func(s stage, sink *keepingSink, m *bridge.Member) {
			sink.busyUntil = epoch.Add(time.Hour)
			s.after(590*ms, func() { m.Leave(s.now) })
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := newStage(bridge.Settings{})
			sink, m := s.listener(bridge.MemberOptions{Name: "ear"}, prompt)
			c.arrange(s, sink, m)
			s.say(s.Join(plain), 0, bridge.CallInfo{Encrypted: c.encrypted}, Numbered(1, 100), unknownQuality)
			s.run()
			want := bridge.Delivery{Talk: s.talkIDs[0], Member: "ear", Frames: c.frames, Missed: c.missed, Reason: c.reason}
			if !slices.Equal(s.told.deliveries, []bridge.Delivery{want}) || len(sink.qualities) != c.frames {
				t.Errorf("deliveries %+v and %d frames given, want %+v", s.told.deliveries, len(sink.qualities), want)
			}
		})
	}
}

func TestDeliveriesCountTheCallsOwnFramesInEachOfItsParts(t *testing.T) {
	s := newStage(bridge.Settings{})
	s.listener(bridge.MemberOptions{Name: "radio"}, bridge.Output{Format: codec.IMBE})
	_, shadow := s.listener(bridge.MemberOptions{Name: "spare"}, prompt)
	shadow.Shadow(true, s.now)
	s.say(s.Join(plain), 0, bridge.CallInfo{}, Numbered(1, 50), unknownQuality)
	s.say(s.Join(bridge.MemberOptions{Priority: 1}), 210*ms, bridge.CallInfo{}, Numbered(2, 20), unknownQuality)
	s.run()
	low, high := s.talkIDs[0], s.talkIDs[1]
	for _, want := range []bridge.Delivery{
		{Talk: low, Member: "radio", Frames: 11},
		{Talk: high, Member: "radio", Frames: 20},
		{Talk: low, Part: 1, Member: "radio", Frames: 20},
		{Talk: high, Member: "spare", Missed: 20, Reason: "shadow"},
	} {
		if !slices.Contains(s.told.deliveries, want) {
			t.Errorf("no %+v in %+v", want, s.told.deliveries)
		}
	}
}

func TestAScanningMemberMissesWhatAnotherGroupInterrupts(t *testing.T) {
	s := newStage(bridge.Settings{})
	other := bridge.NewGroup(bridge.GroupOptions{Codecs: transcode.Software{}, NewAlarm: s.newAlarm})
	m := s.Join(bridge.MemberOptions{Name: "ear"})
	m.Scan([]bridge.Scanned{{Member: other.Join(plain), Priority: 1}}, 0)
	m.Listen(deaf(prompt), s.now)
	s.say(s.Join(plain), 0, bridge.CallInfo{}, Numbered(1, 50), unknownQuality)
	s.say(other.Join(plain), 210*ms, bridge.CallInfo{}, Numbered(2, 20), unknownQuality)
	s.run()
	want := bridge.Delivery{Talk: s.talkIDs[0], Member: "ear", Frames: 30, Missed: 20, Reason: "scanning"}
	if !slices.Equal(s.told.deliveries, []bridge.Delivery{want}) {
		t.Errorf("deliveries %+v, want %+v", s.told.deliveries, want)
	}
}

func TestEveryMissedFrameHasAReason(t *testing.T) {
	reasons := map[string]int{}
	seeds := []int{232, 302} // a call that turns out to be encrypted, and a listener that joins a padded rendition
	for seed := range 60 {
		seeds = append(seeds, seed)
	}
	for _, seed := range seeds {
		told := &optionalEvents{Writer: io.Discard}
		runScenario(seed, told)
		for _, d := range told.deliveries {
			reasons[d.Reason]++
			if (d.Missed > 0) != (d.Reason != "") {
				t.Errorf("seed %d: %+v", seed, d)
			}
		}
	}
	for _, reason := range []string{"", "encrypted", "not_ready", "no_codec", "overrun", "catch_up", "joined_late", "stopped_listening", "shadow"} {
		if reasons[reason] == 0 {
			t.Errorf("no delivery had the reason %q", reason)
		}
	}
}
