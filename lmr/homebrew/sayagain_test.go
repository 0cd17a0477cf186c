package homebrew

import (
	"bytes"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrtest"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

const (
	sayAgainID = 9990
	puzzled    = 3003
)

func withSayAgain(t *testing.T, test func(s *site)) {
	synctest.Test(t, func(t *testing.T) {
		test(newMasterSite(t, MasterOptions{CallOptions: CallOptions{
			HangTime: hangTime, SayAgain: sayAgainID, Radios: bridge.RadioFilter{Deny: []bridge.RadioRange{{First: 666, Last: 666}}},
		}}))
	})
}

func (e *end) askAgain(slot lmr.Slot) { e.play(privateOver(puzzled, sayAgainID, slot).Packets()) }

func wantReplay(t *testing.T, replay dmrtest.Stream, voice []byte) {
	t.Helper()
	if call := replay.Call(); call != (dmr.Call{Private: true, Source: sayAgainID, Destination: puzzled}) || !bytes.Equal(replay.Frames(), voice) {
		t.Errorf("the replay is %+v, %s", call, replay.Pattern())
	}
}

func TestSayAgainReplaysOnTheOtherSlotToThatRadio(t *testing.T) {
	for _, slot := range []lmr.Slot{1, 2} {
		withSayAgain(t, func(s *site) {
			group, speaker, asker := s.leg(fire), s.repeater(1), s.repeater(2)
			call := over(talker, fire, 30)
			call.Service = dmr.Emergency
			speaker.play(call.Packets())
			asker.askAgain(slot)
			replay := asker.wantCalls(2, puzzled)[0]
			wantReplay(t, replay, dmrtest.Voice(30))
			var alias dmr.Alias
			if embedded, _ := replay.Embedded(); !alias.Add(embedded[1]) || string(alias.AppendText(nil)) != "1001" {
				t.Errorf("the alias is %q", alias.AppendText(nil))
			}
			asker.wantCalls(1, 91)
			speaker.wantCalls(2)
			if group.OnlyReport(); s.env.Monitor.Repaired(link.RepairServed) != 90 {
				t.Errorf("%d frames count as served", s.env.Monitor.Repaired(link.RepairServed))
			}
			s.wantDrops(map[link.Reason]uint64{})
		})
	}
}

func TestSayAgainConvertsAndKeepsToTheHistory(t *testing.T) {
	withSayAgain(t, func(s *site) {
		group, asker := s.leg(fire), s.repeater(1)
		group.Say(bridge.CallInfo{}, codec.AMBE, dmrtest.Voice(240))
		asker.askAgain(2)
		time.Sleep(10 * time.Second)
		if got := asker.wantCalls(2, puzzled)[0].Frames(); !bytes.HasPrefix(got, dmrtest.Voice(240)[220*dmr.FrameSize:]) {
			t.Errorf("the replay of %d frames is not the last 10 s", len(got)/dmr.FrameSize)
		}
	})
	withSayAgain(t, func(s *site) {
		group, asker := s.leg(fire), s.repeater(1)
		group.Say(bridge.CallInfo{}, codec.PCMU, lmrtest.Frames(codec.PCMU, 50))
		asker.askAgain(2)
		if live := asker.heard(1); len(live) > 0 { // a build without the vocoder sends neither
			wantReplay(t, asker.wantCalls(2, puzzled)[0], dmrtest.OnlyStream(t, live).Frames())
		}
	})
}

func TestSayAgainPicksTheRadiosOwnTalkGroup(t *testing.T) {
	withSayAgain(t, func(s *site) {
		s.leg(fire)
		other, asker := s.leg(police), s.repeater(1)
		asker.play(over(puzzled, fire, 6).Packets())
		time.Sleep(hangTime)
		other.Say(bridge.CallInfo{}, codec.AMBE, dmrtest.Voice(12))
		asker.askAgain(2)
		wantReplay(t, asker.wantCalls(2, puzzled)[0], dmrtest.Voice(6))
	})
}

func TestVoiceEndsAReplayForGood(t *testing.T) {
	withSayAgain(t, func(s *site) {
		group, second, asker := s.leg(fire), s.leg(works), s.repeater(1)
		group.Say(bridge.CallInfo{}, codec.AMBE, dmrtest.Voice(90))
		asker.askAgain(1)
		time.Sleep(time.Second)
		second.Say(bridge.CallInfo{}, codec.AMBE, dmrtest.Voice(6))
		if calls := asker.wantCalls(2, puzzled, 93); len(calls[0]) > 16 || !bytes.Equal(calls[1].Frames(), dmrtest.Voice(6)) {
			t.Errorf("%s, then %s", calls[0].Pattern(), calls[1].Pattern())
		}
	})
}

func TestSayAgainIsRefused(t *testing.T) {
	for name, test := range map[string]struct {
		arrange func(s *site, group *lmrtest.Group, request *dmrtest.Over)
		reason  link.Reason
	}{
		"too late": {func(*site, *lmrtest.Group, *dmrtest.Over) { time.Sleep(bridge.DefaultHistory) }, link.Unmapped},
		"too long": {func(_ *site, _ *lmrtest.Group, o *dmrtest.Over) { o.Bursts = 60 }, link.Limit},
		"barred":   {func(_ *site, _ *lmrtest.Group, o *dmrtest.Over) { o.Source = 666 }, link.NotAllowed},
		"slot taken": {func(s *site, _ *lmrtest.Group, _ *dmrtest.Over) {
			s.leg(works).Say(bridge.CallInfo{}, codec.AMBE, dmrtest.Voice(6))
		}, link.Busy},
		"encrypted": {func(_ *site, g *lmrtest.Group, _ *dmrtest.Over) {
			g.Say(bridge.CallInfo{Encrypted: true}, codec.AMBE, dmrtest.Voice(6))
		}, link.Unmapped},
		"not covered": {func(_ *site, g *lmrtest.Group, _ *dmrtest.Over) {
			g.Configure(bridge.Settings{Repair: bridge.RepairPolicy{EmergencyOnly: true}})
			g.Say(bridge.CallInfo{}, codec.AMBE, dmrtest.Voice(6))
		}, link.Unmapped},
	} {
		t.Run(name, func(t *testing.T) {
			withSayAgain(t, func(s *site) {
				group, asker, request := s.leg(fire), s.repeater(1), privateOver(puzzled, sayAgainID, 1)
				asker.play(over(puzzled, fire, 6).Packets())
				test.arrange(s, group, &request)
				request.Stream++
				asker.play(request.Packets())
				for _, p := range asker.heard(2) {
					if p.Private {
						t.Fatal("there was a replay")
					}
				}
				if s.env.Monitor.Dropped(test.reason) == 0 {
					t.Errorf("drops: %v", lmrtest.Drops(s.env.Monitor))
				}
			})
		})
	}
}

func TestSayAgainKeepsNoCallOffTheGroupsSlot(t *testing.T) {
	withSayAgain(t, func(s *site) {
		group, asker := s.leg(fire), s.repeater(1)
		asker.askAgain(1)
		group.Say(bridge.CallInfo{}, codec.AMBE, dmrtest.Voice(6))
		if got := asker.wantCalls(1, 91)[0]; !bytes.Equal(got.Frames(), dmrtest.Voice(6)) {
			t.Errorf("the next call is %s", got.Pattern())
		}
	})
}

func TestSayAgainOnAHost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newHostSite(t, HostOptions{CallOptions: CallOptions{HangTime: hangTime, SayAgain: sayAgainID}})
		s.leg(fire)
		host := s.end(1)
		host.play(over(talker, fire, 12).Packets())
		host.askAgain(2)
		wantReplay(t, host.wantCalls(2, puzzled)[0], dmrtest.Voice(12))
	})
}
