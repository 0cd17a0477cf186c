package bridge_test

import (
	"fmt"
	"io"
	"slices"
	"strings"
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
	deliveries []delivered
	refusals   []string
	bursts     map[string][]bridge.Position // by the member's name
}

type delivered struct {
	call bridge.CallReport
	bridge.Delivery
}

func (g *tracedGroup) Delivered(call bridge.CallReport, deliveries []bridge.Delivery) {
	if events, ok := g.trace.(*optionalEvents); ok {
		for _, d := range deliveries {
			events.deliveries = append(events.deliveries, delivered{call, d})
		}
	}
}

func (g *tracedGroup) Refused(talk bridge.CallReport, why bridge.Miss) {
	if events, ok := g.trace.(*optionalEvents); ok {
		events.refusals = append(events.refusals, fmt.Sprint(talk.Source, " ", talk.Frames, " ", why))
	}
}

// stories has a line for each delivery, as in "7 to ear: 30 joined_late, 70 sent". The 7 is the talker's radio.
func (e *optionalEvents) stories() (lines []string) {
	for _, d := range e.deliveries {
		var spans []string
		for _, s := range d.Spans {
			if missed := s.End - s.First - s.Sent; missed > 0 {
				spans = append(spans, fmt.Sprint(missed, " ", s.Missed))
			}
			if s.Sent > 0 {
				spans = append(spans, fmt.Sprint(s.Sent, " sent"))
			}
		}
		lines = append(lines, fmt.Sprintf("%d to %s: %s", d.call.Source, d.Member, strings.Join(spans, ", ")))
	}
	slices.Sort(lines)
	return lines
}

func (s stage) expect(t *testing.T, want ...string) {
	t.Helper()
	s.run()
	if got := s.told.stories(); !slices.Equal(got, want) {
		t.Errorf("the deliveries are\n%q, want\n%q", got, want)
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

// keepingSink keeps the quality of every frame.
type keepingSink struct {
	deaf
	busyUntil time.Time
	lostFrom  time.Time // from then on its bursts go nowhere
	qualities []bridge.Quality
}

func (s *keepingSink) Start(_ *bridge.CallInfo, now time.Time) bool { return !now.Before(s.busyUntil) }

func (s *keepingSink) Hindrance() bridge.Miss { return bridge.MissSlotBusy }

func (s *keepingSink) Voice(b *bridge.Burst, now time.Time) {
	if !s.lostFrom.IsZero() && now.After(s.lostFrom) {
		b.Missed = bridge.MissNoPeer
		return
	}
	s.qualities = append(s.qualities, b.Quality...)
}

func (s stage) listener(options bridge.MemberOptions, output bridge.Output) (*keepingSink, *bridge.Member) {
	sink, m := &keepingSink{deaf: deaf(output)}, s.Join(options)
	m.Listen(sink, s.now)
	return sink, m
}

func TestADeliverySaysWhatASinkWasGivenAndWhyNotMore(t *testing.T) {
	for _, c := range []struct {
		arrange   func(s stage, sink *keepingSink, m *bridge.Member)
		encrypted bool
		given     int
		want      string
	}{
		{want: "100 sent", given: 100, arrange: func(stage, *keepingSink, *bridge.Member) {}},
		{want: "100 encrypted", encrypted: true, arrange: func(stage, *keepingSink, *bridge.Member) {}},
		{want: "75 slot_busy, 25 sent", given: 25, arrange: func(_ stage, sink *keepingSink, _ *bridge.Member) {
			sink.busyUntil = epoch.Add(1500 * ms)
		}},
		{want: "100 slot_busy", arrange: func(_ stage, sink *keepingSink, _ *bridge.Member) { sink.busyUntil = epoch.Add(time.Hour) }},
		{want: "26 sent, 74 no_peer", given: 26, arrange: func(_ stage, sink *keepingSink, _ *bridge.Member) {
			sink.lostFrom = epoch.Add(510 * ms)
		}},
		{want: "30 joined_late, 70 sent", given: 70, arrange: func(s stage, sink *keepingSink, m *bridge.Member) {
			m.Listen(nil, s.now)
			s.after(590*ms, func() { m.Listen(sink, s.now) })
		}},
		{want: "20 elsewhere, 80 sent", given: 80, arrange: func(s stage, sink *keepingSink, m *bridge.Member) {
			m.Configure(bridge.MemberOptions{Name: "ear", NoCatchUp: true})
			m.Listen(nil, s.now)
			s.after(590*ms, func() { m.Resume(sink, bridge.Position{Talk: s.talkIDs[0], Frame: 20}, s.now) })
		}},
		{want: "30 sent, 70 stopped_listening", given: 30, arrange: func(s stage, _ *keepingSink, m *bridge.Member) {
			s.after(590*ms, func() { m.Leave(s.now) })
		}},
	} {
		t.Run(c.want, func(t *testing.T) {
			s := newStage(bridge.Settings{})
			sink, m := s.listener(bridge.MemberOptions{Name: "ear"}, prompt)
			c.arrange(s, sink, m)
			s.say(s.Join(plain), 0, bridge.CallInfo{Source: 7, Encrypted: c.encrypted}, Numbered(1, 100), unknownQuality)
			s.expect(t, "7 to ear: "+c.want)
			if len(sink.qualities) != c.given {
				t.Errorf("the sink was given %d frames", len(sink.qualities))
			}
		})
	}
}

func TestADeliveryHasTheLongestWaitOfAFrame(t *testing.T) {
	s := newStage(bridge.Settings{})
	sink, _ := s.listener(bridge.MemberOptions{Name: "ear"}, prompt)
	sink.busyUntil = epoch.Add(400 * ms)
	s.say(s.Join(plain), 0, bridge.CallInfo{}, Numbered(1, 10), unknownQuality)
	s.expect(t, "0 to ear: 10 sent")
	if d := s.told.deliveries[0]; d.Delay < 400*ms || d.Delay > 460*ms || d.LastSent.Sub(epoch) < 550*ms {
		t.Errorf("a delay of %v, and the last frame sent after %v", d.Delay, d.LastSent.Sub(epoch))
	}
}

func TestDeliveriesCountTheCallsOwnFramesInEachOfItsParts(t *testing.T) {
	s := newStage(bridge.Settings{})
	s.listener(bridge.MemberOptions{Name: "radio"}, bridge.Output{Format: codec.IMBE})
	_, shadow := s.listener(bridge.MemberOptions{Name: "spare"}, prompt)
	shadow.Shadow(true, s.now)
	s.say(s.Join(plain), 0, bridge.CallInfo{Source: 1}, Numbered(1, 50), unknownQuality)
	s.say(s.Join(bridge.MemberOptions{Priority: 1}), 210*ms, bridge.CallInfo{Source: 2}, Numbered(2, 20), unknownQuality)
	s.expect(t, "1 to radio: 11 sent", "1 to radio: 20 sent", "1 to spare: 11 elsewhere", "1 to spare: 20 elsewhere",
		"2 to radio: 20 sent", "2 to spare: 20 elsewhere")
	if last := s.told.deliveries[len(s.told.deliveries)-1].call; last.ID.Part != 1 || last.First != 30 || last.Unplayed != 19 {
		t.Errorf("the second part is %+v", last)
	}
}

func TestALegWithNoSinkHereHasOneEmptyDelivery(t *testing.T) {
	s := newStage(bridge.Settings{})
	for _, name := range []string{"north", "south"} {
		s.Join(bridge.MemberOptions{Name: name, Leg: "hills"}).Listen(nil, s.now)
	}
	s.Join(bridge.MemberOptions{Name: "spare", Leg: "town"}).Listen(nil, s.now)
	s.listener(bridge.MemberOptions{Name: "town", Leg: "town"}, prompt)
	s.say(s.Join(plain), 0, bridge.CallInfo{}, Numbered(1, 10), unknownQuality)
	s.expect(t, "0 to north: ", "0 to town: 10 sent")
}

func TestAScanningMemberMissesWhatAnotherGroupInterrupts(t *testing.T) {
	s := newStage(bridge.Settings{})
	other := bridge.NewGroup(bridge.GroupOptions{Codecs: transcode.Software{}, NewAlarm: s.newAlarm})
	m := s.Join(bridge.MemberOptions{Name: "ear"})
	m.Scan([]bridge.Scanned{{Member: other.Join(plain), Priority: 1}}, 0)
	m.Listen(deaf(prompt), s.now)
	s.say(s.Join(plain), 0, bridge.CallInfo{}, Numbered(1, 50), unknownQuality)
	s.say(other.Join(plain), 210*ms, bridge.CallInfo{}, Numbered(2, 20), unknownQuality)
	s.expect(t, "0 to ear: 11 sent, 20 scanning, 19 sent")
}

func TestEachCallOfAMixHasItsDeliveries(t *testing.T) {
	s := newStage(bridge.Settings{Talkers: 2})
	s.listener(bridge.MemberOptions{Name: "ear"}, prompt)
	lost, _ := s.listener(bridge.MemberOptions{Name: "lost"}, prompt)
	lost.lostFrom = epoch.Add(810 * ms)
	_, desk := s.listener(bridge.MemberOptions{Name: "desk"}, prompt)
	_, radio := s.listener(bridge.MemberOptions{Name: "radio", HalfDuplex: true}, prompt)
	s.say(desk, 0, bridge.CallInfo{Source: 1}, Numbered(1, 100), unknownQuality)
	s.say(radio, 410*ms, bridge.CallInfo{Source: 2}, Numbered(2, 40), unknownQuality)
	s.expect(t, "1 to ear: 100 sent", "1 to lost: 41 sent, 59 no_peer", "1 to radio: 21 sent, 40 talking, 39 sent",
		"2 to desk: 40 sent", "2 to ear: 40 sent", "2 to lost: 20 sent, 20 no_peer")
}

func TestATalkThatNeverHadTheFloorIsReported(t *testing.T) {
	s := newStage(bridge.Settings{Radios: bridge.RadioFilter{Deny: []bridge.RadioRange{{First: 3, Last: 3}}}})
	s.listener(bridge.MemberOptions{Name: "ear"}, prompt)
	s.say(s.Join(plain), 0, bridge.CallInfo{Source: 1}, Numbered(1, 50), unknownQuality)
	s.say(s.Join(plain), 210*ms, bridge.CallInfo{Source: 2}, Numbered(2, 20), unknownQuality)
	s.say(s.Join(plain), 2*time.Second, bridge.CallInfo{Source: 3}, Numbered(3, 30), unknownQuality)
	s.expect(t, "1 to ear: 50 sent", "2 to ear: 20 no_floor", "3 to ear: 30 barred")
	if want := []string{"2 20 no_floor", "3 30 barred"}; !slices.Equal(s.told.refusals, want) {
		t.Errorf("refused %q, want %q", s.told.refusals, want)
	}
}

func TestEveryFrameIsSentOrMissedWithAReason(t *testing.T) {
	reasons := map[bridge.Miss]int{}
	for seed := range 250 {
		told := &optionalEvents{Writer: io.Discard, bursts: map[string][]bridge.Position{}}
		s := newScenario(seed, told)
		s.plan()
		s.run()
		for _, d := range told.deliveries {
			var next bridge.FrameNumber
			for _, span := range d.Spans {
				reasons[span.Missed]++
				if length := span.End - span.First; span.First != next || span.Sent > length || (span.Sent < length) != (span.Missed != "") {
					t.Errorf("seed %d: %+v", seed, d.Delivery)
				}
				next = span.End
			}
			if length := d.call.Frames + d.call.Concealed; d.Spans != nil && int(next) != length {
				t.Errorf("seed %d: %+v does not cover %d frames", seed, d.Delivery, length)
			}
			if !s.mayMix {
				told.compareWithSink(t, seed, d)
			}
		}
	}
	for _, reason := range []bridge.Miss{
		"", "encrypted", "not_ready", "no_codec", "overrun", "cut_off", "shortened", "joined_late", "stopped_listening", "elsewhere", "scanning",
		"talking", "no_floor", "barred", "overload",
	} {
		if reasons[reason] == 0 {
			t.Errorf("no span had the reason %q", reason)
		}
	}
}

// compareWithSink checks that a span counts as sent if, and only if, a burst with some of its frames reached the sink.
func (e *optionalEvents) compareWithSink(t *testing.T, seed int, d delivered) {
	isSameTalk := func(other delivered) bool { return other.call.Talk == d.call.Talk && other.Member == d.Member }
	others := slices.DeleteFunc(slices.Clone(e.deliveries), func(other delivered) bool { return !isSameTalk(other) })
	if len(others) > 1 || d.call.ID.Talk != d.call.Talk || d.Member == "" || strings.HasSuffix(d.Member, "/scan") {
		return
	}
	for _, span := range d.Spans {
		isReached := slices.ContainsFunc(e.bursts[d.Member], func(p bridge.Position) bool {
			last := p.Frame - 1 - d.call.First
			return p.Talk == d.call.Talk && last >= span.First && (last < span.End || span.Sent > 0)
		})
		if isReached != (span.Sent > 0) && span.Missed != bridge.MissElsewhere && span.End-span.First > 3 {
			t.Errorf("seed %d: %s has the span %+v, and got %v", seed, d.Member, span, e.bursts[d.Member])
		}
	}
}
