package bridge_test

import (
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	. "github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
)

var announcer = bridge.MemberOptions{MayAnnounce: true}

// An asker is an explicit talk, and what it has been told.
type asker struct {
	*bridge.Talk
	mu   sync.Mutex
	told []bridge.Verdict
}

func ask(m *bridge.Member, info bridge.CallInfo) *asker {
	a := &asker{}
	a.Talk = m.Talk(info, bridge.TalkOptions{Format: codec.PCMU, Explicit: true, Timeout: 4 * time.Second, Told: func(v bridge.Verdict, _ time.Time) {
		a.mu.Lock()
		defer a.mu.Unlock()
		v.TimeLimit, v.Priority = 0, 0
		a.told = append(a.told, v)
	}}, time.Now())
	return a
}

func (a *asker) want(t *testing.T, verdicts ...bridge.Verdict) {
	t.Helper()
	a.mu.Lock()
	defer a.mu.Unlock()
	if !slices.Equal(a.told, verdicts) {
		t.Errorf("told %+v, want %+v", a.told, verdicts)
	}
}

var granted = bridge.Verdict{Standing: bridge.Granted}

func queued(position int) bridge.Verdict {
	return bridge.Verdict{Standing: bridge.Queued, Position: position}
}

func denied(why bridge.Denial) bridge.Verdict {
	return bridge.Verdict{Standing: bridge.Denied, Denial: why}
}

func withdrawn(why bridge.EndReason) bridge.Verdict {
	return bridge.Verdict{Standing: bridge.Withdrawn, Reason: why}
}

// A desk is an observer that keeps the sources of alarms and suggestions.
type desk struct {
	mu                  sync.Mutex
	emergencies, steady []bridge.RadioID
}

func (*desk) CallStarted(bridge.CallReport)      {}
func (*desk) CallEnded(bridge.CallReport)        {}
func (*desk) Forwarded(time.Time)                {}
func (*desk) LoopStopped(_, _ bridge.CallReport) {}
func (*desk) Unheard(string, error)              {}

func (d *desk) Emergency(call bridge.CallReport) { d.note(&d.emergencies, call.Source) }
func (d *desk) Steady(call bridge.CallReport)    { d.note(&d.steady, call.Source) }

func (d *desk) note(list *[]bridge.RadioID, source bridge.RadioID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	*list = append(*list, source)
}

func (d *desk) count(list *[]bridge.RadioID) int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return len(*list)
}

func watched(t *testing.T, settings bridge.Settings) (*bridge.Group, *desk) {
	d := &desk{}
	g := bridge.NewGroup(bridge.GroupOptions{Settings: settings, Codecs: transcode.Software{}, NewAlarm: link.NewAlarm, Observer: d})
	t.Cleanup(func() { g.Close(time.Now()) })
	return g, d
}

func TestRequestsAreGrantedQueuedAndDeniedInOrderOfRank(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{Queue: 2, Priorities: []bridge.RadioPriority{
			{RadioRange: bridge.RadioRange{First: 5, Last: 5}, Priority: 5}, {RadioRange: bridge.RadioRange{First: 6, Last: 9}, Priority: 9},
		}})
		from := func(source bridge.RadioID) *asker { return ask(g.Join(plain), bridge.CallInfo{Source: source}) }
		holder, low, high, late := from(5), from(1), from(5), from(2)
		late.want(t, denied(bridge.DeniedQueueFull))
		chief := from(7)
		holder.want(t, granted, withdrawn(bridge.Preempted))
		if !holder.Ended() || !late.Ended() || low.Ended() {
			t.Error("a talk that was told no is still on, or one in the queue is not")
		}
		time.Sleep(3 * time.Second)
		chief.End(time.Now())
		time.Sleep(5 * time.Second) // it never speaks
		high.want(t, queued(1), granted, withdrawn(bridge.TimedOut))
		low.want(t, queued(1), queued(2), queued(1), granted)
	})
}

func TestNobodyWaitsInTheQueueForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{Queue: 1})
		go over(g.Join(plain), 0, bridge.CallInfo{}, codec.PCMU, Numbered(1, 3100))
		time.Sleep(frame)
		waiting := ask(g.Join(plain), bridge.CallInfo{})
		time.Sleep(bridge.MaxQueueTime + 3*time.Second)
		waiting.want(t, queued(1), denied(bridge.DeniedQueueFull))
	})
}

func TestARadioInTheQueueKeepsItsWords(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{Queue: 1})
		r, _ := Record(t, g, bridge.MemberOptions{NoCatchUp: true}, prompt)
		go over(g.Join(plain), 100*ms, bridge.CallInfo{Source: 2}, codec.PCMU, Numbered(2, 30))
		go over(g.Join(plain), 200*ms, bridge.CallInfo{Source: 3}, codec.PCMU, Numbered(3, 30))
		over(g.Join(plain), 0, bridge.CallInfo{Source: 1}, codec.PCMU, Numbered(1, 100))
		time.Sleep(2 * time.Second)
		wantTalkers(t, r, 1, 100, 2, 30)
		wantFrames(t, r.Calls()[1], Numbered(2, 30))
	})
}

func TestARevokedRadioMustUnkey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{})
		r, _ := Record(t, g, plain, prompt)
		radio := g.Join(bridge.MemberOptions{Priority: 5})
		time.AfterFunc(390*ms, func() {
			call := g.Stats().Talkers[0]
			if call.YieldsTo(5) || !call.YieldsTo(6) {
				t.Error("the wrong supervisors outrank it")
			}
			g.Revoke(call.Talk, time.Now())
		})
		over(radio, 0, bridge.CallInfo{Source: 1}, codec.PCMU, Numbered(1, 100))
		over(radio, 0, bridge.CallInfo{Source: 1}, codec.PCMU, Numbered(1, 10))
		if wantTalkers(t, r, 1, 20, 1, 10); g.Stats().Ended[bridge.Revoked] != 1 || g.Stats().Dropped[bridge.DropRevoked] != 80 {
			t.Errorf("%+v", g.Stats())
		}
	})
}

func noise(level float64, count int) (frames [][]byte) {
	random := rand.New(rand.NewPCG(1, 2))
	for range count {
		var samples codec.Samples
		for i := range samples {
			samples[i] = int16(random.NormFloat64() * level)
		}
		frames = append(frames, codec.Compress(nil, codec.L16, &samples))
	}
	return frames
}

func TestSteadyAudioIsRevokedOrPointedOut(t *testing.T) {
	for name, c := range map[string]struct {
		frames   [][]byte
		isSteady bool
	}{
		"tone": {Tone(1000, 400), true}, "hiss": {noise(2000, 400), true}, "dead carrier": {noise(0, 400), true}, "speech": {Speech(1, 400), false},
		"speech, then a tone":        {append(Speech(1, 300), Tone(1000, 230)...), true},
		"a short tone between words": {append(append(Speech(1, 300), Tone(1000, 180)...), Speech(2, 100)...), false},
	} {
		for _, format := range []codec.Format{codec.PCMU, codec.IMBE} {
			for _, action := range []bridge.SteadyAction{bridge.SuggestRevoking, bridge.RevokeSteady} {
				inBubble(t, name, func(t *testing.T) {
					g, d := watched(t, bridge.Settings{Steady: bridge.SteadyPolicy{Action: action, After: 4 * time.Second}})
					over(g.Join(plain), 0, bridge.CallInfo{}, format, Convert(t, c.frames, 0, codec.L16, format))
					isRevoked, isSuggested := g.Stats().Ended[bridge.Steady] == 1, d.count(&d.steady) == 1
					if isRevoked != (c.isSteady && action == bridge.RevokeSteady) || isSuggested != (c.isSteady && action == bridge.SuggestRevoking) {
						t.Errorf("in %s, revoked: %v, suggested: %v", format, isRevoked, isSuggested)
					}
				})
			}
		}
	}
}

func TestAnnouncementOutlastsRanksAndTimersAndAnEmergencyIsNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, d := watched(t, bridge.Settings{TimeLimit: time.Second, Steady: bridge.SteadyPolicy{Action: bridge.RevokeSteady, After: time.Second}})
		r, _ := Record(t, g, bridge.MemberOptions{NoCatchUp: true}, linear)
		go over(g.Join(plain), 0, bridge.CallInfo{Source: 1, Broadcast: true}, codec.L16, Speech(1, 20))
		go over(g.Join(announcer), 190*ms, bridge.CallInfo{Source: 2, Broadcast: true}, codec.L16, Tone(500, 200))
		go over(g.Join(bridge.MemberOptions{Priority: 255}), 500*ms, bridge.CallInfo{Source: 3}, codec.L16, Speech(3, 40))
		go over(g.Join(plain), time.Second, bridge.CallInfo{Source: 4, Emergency: true}, codec.L16, Speech(4, 30))
		time.Sleep(time.Second + ms)
		ask(g.Join(announcer), bridge.CallInfo{Broadcast: true}).want(t, denied(bridge.DeniedAnnouncement))
		if d.count(&d.emergencies) != 1 {
			t.Error("the emergency did not alarm at once")
		}
		time.Sleep(5 * time.Second)
		wantTalkers(t, r, 1, 10, 2, 200, 4, 30)
	})
}

func TestAnnouncementEndsAtTheSafetyLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{Announce: bridge.AnnouncePolicy{SafetyLimit: time.Second - ms}})
		r, _ := Record(t, g, plain, prompt)
		over(g.Join(announcer), 0, bridge.CallInfo{Source: 2, Broadcast: true}, codec.PCMU, Numbered(1, 100))
		wantTalkers(t, r, 2, 50)
	})
}

func TestAnnouncementWaitsForItsListeners(t *testing.T) {
	for waitFor, want := range map[bridge.Share]time.Duration{0: 0, 1: 100 * ms, 50: 300 * ms, 100: 2 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			g := NewGroup(t, bridge.Settings{Announce: bridge.AnnouncePolicy{WaitFor: waitFor, Timeout: 2 * time.Second}})
			r, listeners := Record(t, g, bridge.MemberOptions{Acknowledgers: 4, NoCatchUp: true}, prompt)
			start := time.Now()
			go over(g.Join(announcer), 0, bridge.CallInfo{Broadcast: true}, codec.PCMU, Numbered(1, 50))
			for _, listener := range []bridge.Listener{0, 0, 1, 4, 2} {
				time.Sleep(100 * ms)
				listeners.Acknowledge(listener, time.Now())
			}
			time.Sleep(4 * time.Second)
			if wantFrames(t, r.Only(), Numbered(1, 50)); r.Only().Times[0].Sub(start) != want {
				t.Errorf("waiting for %d %%, it began after %v", waitFor, r.Only().Times[0].Sub(start))
			}
		})
	}
}

func TestVoxTalksOnlyWhileThereIsSpeech(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{})
		r, _ := Record(t, g, plain, linear)
		said := slices.Concat(noise(100, 100), Tone(500, 20), noise(100, 20), Tone(700, 20), noise(100, 100), Tone(900, 10), noise(100, 5))
		options := bridge.TalkOptions{Format: codec.L16, Timeout: timeout}
		over(g.Join(plain).Vox(options, 700*ms), 0, bridge.CallInfo{Source: 1}, codec.L16, said)
		time.Sleep(time.Second)
		wantTalkers(t, r, 1, 3+60+35, 1, 3+15)
		wantFrames(t, r.Calls()[0], said[97:195])
	})
}

func TestScanningFollowsPriorityAndHangTimeAndTalksBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		own, low, high := NewGroup(t, bridge.Settings{}), NewGroup(t, bridge.Settings{}), NewGroup(t, bridge.Settings{})
		r, scanner := Record(t, own, plain, prompt)
		scanner.Scan([]bridge.Scanned{{Member: low.Join(plain)}, {Member: high.Join(plain), Priority: 5}}, time.Second)
		scanner.Listen(r, time.Now())
		inOwn, _ := Record(t, own, plain, prompt)
		inLow, _ := Record(t, low, plain, prompt)
		say := func(g *bridge.Group, after time.Duration, source bridge.RadioID, frames int) {
			over(g.Join(announcer), after, bridge.CallInfo{Source: source, Broadcast: source == 9}, codec.PCMU, Numbered(1, frames))
		}
		go say(high, 390*ms, 2, 10)
		say(low, 0, 1, 100) // interrupted, and heard again after the hang time
		over(scanner, 500*ms, bridge.CallInfo{Source: 7}, codec.PCMU, Numbered(7, 10))
		say(own, 0, 3, 10) // within the hang time, and heard late
		over(scanner, 3*time.Second, bridge.CallInfo{Source: 8}, codec.PCMU, Numbered(8, 10))
		go say(low, 190*ms, 9, 30)
		say(high, 0, 4, 20)
		time.Sleep(3 * time.Second)
		wantTalkers(t, r, 1, 20, 2, 10, 1, 20, 4, 10, 9, 30)
		wantTalkers(t, inLow, 1, 100, 7, 10, 9, 30)
		wantTalkers(t, inOwn, 3, 10, 8, 10)
	})
}
