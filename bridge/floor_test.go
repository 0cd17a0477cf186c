package bridge_test

import (
	"bytes"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/roipd/roipd/bridge"
	. "github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/codec"
)

const (
	ms       = time.Millisecond
	frame    = codec.FrameDuration
	patience = 50 * ms
	timeout  = 500 * ms
)

var (
	prompt = bridge.Output{Format: codec.PCMU, Frames: 1}
	plain  = bridge.MemberOptions{}
)

func inBubble(t *testing.T, name string, test func(t *testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}

func key(m *bridge.Member, info bridge.CallInfo, format codec.Format) *bridge.Talk {
	return m.Talk(info, bridge.TalkOptions{Format: format, Patience: patience, Timeout: timeout}, time.Now())
}

// over is one whole press of PTT, after a delay.
func over(m *bridge.Member, after time.Duration, info bridge.CallInfo, format codec.Format, frames [][]byte) {
	time.Sleep(after)
	talk := key(m, info, format)
	Say(talk, frames)
	talk.End(time.Now())
}

func wantFrames(t *testing.T, call Call, want [][]byte) {
	t.Helper()
	if !bytes.Equal(call.Data(), bytes.Join(want, nil)) {
		t.Errorf("heard %d bursts that are not the %d frames wanted", len(call.Bursts), len(want))
	}
}

// wantTalkers checks who was heard, and for how many frames.
func wantTalkers(t *testing.T, r *Recorder, want ...int) {
	t.Helper()
	var got []int
	for _, call := range r.Calls() {
		got = append(got, int(call.Info.Source), len(call.Bursts))
		if call.Ended.IsZero() {
			t.Error("a call has no end")
		}
	}
	if len(got) != len(want) {
		t.Fatalf("heard talkers and frames %v, want %v", got, want)
	}
	for i := range got {
		if got[i] != want[i] {
			t.Fatalf("heard talkers and frames %v, want %v", got, want)
		}
	}
}

func TestCallReachesEveryoneButItsSource(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{})
		self, talker := Record(t, g, plain, prompt)
		other, _ := Record(t, g, plain, prompt)
		start, said := time.Now(), Numbered(1, 50)
		over(talker, 0, bridge.CallInfo{Source: 7, Alias: "Engine 4"}, codec.PCMU, said)
		call := other.Only()
		wantFrames(t, call, said)
		for n, at := range call.Times {
			if at.Sub(start) != time.Duration(n)*frame {
				t.Fatalf("frame %d was held until %s", n, at.Sub(start))
			}
		}
		stats := g.Stats()
		if len(self.Calls()) != 0 || call.Info.Alias != "Engine 4" || stats.Calls != 1 || stats.Airtime != time.Second || stats.FramesOut != 50 {
			t.Errorf("source heard %d calls; info %+v; stats %+v", len(self.Calls()), call.Info, stats)
		}
	})
}

func TestContention(t *testing.T) {
	for _, c := range []struct {
		name      string
		priority  bridge.Priority
		emergency bool
		frames    int
		want      []int
	}{
		{"an equal is not heard", 5, false, 20, []int{1, 50}},
		{"an equal who is still keyed is heard when the floor is free", 5, false, 70, []int{1, 50, 2, 31}},
		{"a last syllable keys nobody", 5, false, 42, []int{1, 50}},
		{"a higher priority cuts in, and the first talker comes back", 6, false, 20, []int{1, 11, 2, 20, 1, 20}},
		{"an emergency is above every priority", 0, true, 60, []int{1, 11, 2, 60}},
	} {
		inBubble(t, c.name, func(t *testing.T) {
			g := NewGroup(t, bridge.Settings{})
			r, _ := Record(t, g, plain, prompt)
			go over(g.Join(bridge.MemberOptions{Priority: 5}), 0, bridge.CallInfo{Source: 1}, codec.PCMU, Numbered(1, 50))
			go over(g.Join(bridge.MemberOptions{Priority: c.priority}), 210*ms, bridge.CallInfo{Source: 2, Emergency: c.emergency}, codec.PCMU, Numbered(2, c.frames))
			time.Sleep(5 * time.Second)
			wantTalkers(t, r, c.want...)
		})
	}
}

func TestVanishedTalkerTimesOutAndAQuickReplyLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{})
		r, _ := Record(t, g, plain, prompt)
		vanished := key(g.Join(plain), bridge.CallInfo{Source: 1}, codec.PCMU)
		Say(vanished, Numbered(1, 10))
		reply := Numbered(2, 8) // over before the floor is free
		over(g.Join(plain), 100*ms, bridge.CallInfo{Source: 2}, codec.PCMU, reply)
		time.Sleep(time.Second)
		wantTalkers(t, r, 1, 10, 2, 8)
		wantFrames(t, r.Calls()[1], reply)
		first := r.Calls()[0]
		if held := first.Ended.Sub(first.Times[9]); held != timeout || vanished.Put(10, reply[0], time.Now()) || g.Stats().Ended[bridge.TimedOut] != 1 {
			t.Errorf("the call ended %s after its last frame, or is still on", held)
		}
	})
}

func TestStuckTalkerIsCutOffAndFreesTheGroup(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{TimeLimit: 990 * ms})
		r, _ := Record(t, g, plain, prompt)
		stuck := g.Join(bridge.MemberOptions{Priority: 9})
		go over(g.Join(plain), 2*time.Second, bridge.CallInfo{Source: 2}, codec.PCMU, Numbered(2, 10))
		over(stuck, 0, bridge.CallInfo{Source: 1}, codec.PCMU, Numbered(1, 200))
		over(stuck, 0, bridge.CallInfo{Source: 1}, codec.PCMU, Numbered(1, 5))
		wantTalkers(t, r, 1, 50, 2, 10, 1, 5)
		if stats := g.Stats(); stats.Ended[bridge.TimeLimit] != 1 || stats.Dropped[bridge.DropTimeLimit] != 150 {
			t.Errorf("stats %+v", stats)
		}
	})
}

func TestBarredRadios(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{Radios: bridge.RadioFilter{Deny: []bridge.RadioRange{{15, 15}}}})
		r, _ := Record(t, g, plain, prompt)
		m := g.Join(bridge.MemberOptions{Radios: bridge.RadioFilter{Allow: []bridge.RadioRange{{10, 19}}}})
		for _, source := range []bridge.RadioID{0, 9, 10, 15, 19, 20} {
			over(m, 0, bridge.CallInfo{Source: source}, codec.PCMU, Numbered(1, 5))
		}
		for _, source := range []bridge.RadioID{15, 11} { // as in P25, where the ID follows the first frames
			talk := key(m, bridge.CallInfo{SourcePending: true}, codec.PCMU)
			Say(talk, Numbered(1, 4))
			talk.Update(bridge.CallInfo{Source: source}, time.Now())
			talk.End(time.Now())
		}
		time.Sleep(time.Second)
		wantTalkers(t, r, 10, 5, 19, 5, 11, 4)
	})
}

func TestMembersComeAndGoInMidCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{})
		leaver, leaving := Record(t, g, plain, prompt)
		talker := g.Join(plain)
		go over(talker, 0, bridge.CallInfo{Source: 1}, codec.PCMU, Numbered(1, 50))
		time.Sleep(190 * ms)
		leaving.Leave(time.Now())
		joiner, _ := Record(t, g, plain, prompt)
		time.Sleep(400 * ms)
		talker.Leave(time.Now())
		time.Sleep(time.Second)
		wantTalkers(t, leaver, 1, 10)
		wantFrames(t, joiner.Only(), Numbered(1, 30)[10:])
	})
}

func TestRepairPolicy(t *testing.T) {
	for _, c := range []struct {
		policy               bridge.RepairPolicy
		low, high, emergency bool
	}{
		{bridge.RepairPolicy{}, true, true, true},
		{bridge.RepairPolicy{EmergencyOnly: true}, false, false, true},
		{bridge.RepairPolicy{MinPriority: 5}, false, true, true},
	} {
		synctest.Test(t, func(t *testing.T) {
			g := NewGroup(t, bridge.Settings{Repair: c.policy})
			r, _ := Record(t, g, plain, prompt)
			over(g.Join(bridge.MemberOptions{Priority: 4}), 0, bridge.CallInfo{}, codec.PCMU, Numbered(1, 1))
			over(g.Join(bridge.MemberOptions{Priority: 5}), 0, bridge.CallInfo{}, codec.PCMU, Numbered(1, 1))
			over(g.Join(plain), 0, bridge.CallInfo{Emergency: true}, codec.PCMU, Numbered(1, 1))
			if got := r.Calls(); got[0].Info.Repairable != c.low || got[1].Info.Repairable != c.high || got[2].Info.Repairable != c.emergency {
				t.Errorf("%+v covers the wrong calls", c.policy)
			}
		})
	}
}

// Whatever talkers do, no call mixes two of them, repeats a frame, returns to its source or is left open.
func TestRandomTalkers(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		type action struct{ Member, Kind, Step, Wait int }
		actions := rapid.SliceOfN(rapid.Custom(func(r *rapid.T) action {
			return action{rapid.IntRange(0, 2).Draw(r, "member"), rapid.IntRange(0, 11).Draw(r, "kind"),
				rapid.IntRange(-3, 8).Draw(r, "step"), rapid.SampledFrom([]int{0, 5, 20, 20, 60, 600}).Draw(r, "wait")}
		}), 20, 200).Draw(r, "actions")
		synctest.Test(t, func(t *testing.T) {
			g := NewGroup(t, bridge.Settings{TimeLimit: 2 * time.Second, History: time.Second, LoopGuard: time.Second})
			var recorders [3]*Recorder
			var members [3]*bridge.Member
			var talks [3]*bridge.Talk
			var next [3]int
			for i := range members {
				recorders[i], members[i] = Record(t, g, bridge.MemberOptions{Priority: bridge.Priority(i / 2), NoCatchUp: true},
					bridge.Output{Format: codec.PCMU, Frames: 1, Steady: i == 1, Lead: 10 * ms})
			}
			for _, a := range actions {
				i := a.Member
				if talks[i] == nil || talks[i].Ended() {
					talks[i] = key(members[i], bridge.CallInfo{Source: bridge.RadioID(i + 1), Emergency: a.Kind == 1}, codec.PCMU)
				}
				if next[i] = max(next[i]+a.Step, 0); a.Kind == 0 {
					talks[i].End(time.Now())
				} else {
					talks[i].Put(bridge.FrameNumber(next[i]), Numbered(byte(i+1), next[i]+1)[next[i]], time.Now())
				}
				time.Sleep(time.Duration(a.Wait) * ms)
			}
			time.Sleep(time.Minute)
			for i, recorder := range recorders {
				checkCalls(t, recorder.Calls(), bridge.RadioID(i+1))
			}
			if stats := g.Stats(); stats.Talking || stats.Playing {
				t.Errorf("the group is not idle: %+v", stats)
			}
		})
	})
}

func checkCalls(t *testing.T, calls []Call, self bridge.RadioID) {
	for _, call := range calls {
		if call.Info.Source == self || call.Ended.IsZero() {
			t.Fatalf("member %d heard its own call, or one with no end", self)
		}
		last := -1
		for _, burst := range call.Bursts {
			if !bytes.Equal(burst[3:], Numbered(0, 1)[0][3:]) {
				continue // concealed
			}
			n := int(burst[1]) + 100*int(burst[2])
			if bridge.RadioID(burst[0]) != call.Info.Source || n <= last {
				t.Fatalf("frame %d of talker %d follows frame %d in a call of %d", n, burst[0], last, call.Info.Source)
			}
			last = n
		}
	}
}

func TestATalkerThatWasToldNoAndLetGoIsNotPlayedLater(t *testing.T) {
	for _, isTold := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			g := NewGroup(t, bridge.Settings{})
			r, _ := Record(t, g, bridge.MemberOptions{NoCatchUp: true}, linear)
			options := bridge.TalkOptions{Format: codec.L16, Timeout: 2 * time.Second}
			Say(g.Join(plain).Talk(bridge.CallInfo{Source: 1}, options, time.Now()), Speech(1, 10))
			if isTold {
				options.Told = func(bridge.Verdict, time.Time) {}
			}
			reply := g.Join(plain).Talk(bridge.CallInfo{Source: 2}, options, time.Now())
			Say(reply, Speech(2, 20))
			reply.End(time.Now())
			time.Sleep(5 * time.Second)
			if isTold {
				wantTalkers(t, r, 1, 10)
			} else {
				wantTalkers(t, r, 1, 10, 2, 20)
			}
		})
	}
}
