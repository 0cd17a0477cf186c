package bridge_test

import (
	"bytes"
	"math"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/roipd/roipd/bridge"
	. "github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
	"github.com/roipd/roipd/internal/heaptest"
)

var conference = bridge.Settings{Talkers: 3}

// strength is the amplitude at a frequency, in dB below full scale.
func strength(samples []float64, hz float64) float64 {
	var power float64
	for window := range slices.Chunk(samples, 400) {
		var re, im float64
		for i, sample := range window {
			sin, cos := math.Sincos(2 * math.Pi * hz * float64(i) / codec.SampleRate)
			re, im = re+sample*cos, im+sample*sin
		}
		power += (re*re + im*im) * 4 / 400
	}
	return 10 * math.Log10(power/float64(len(samples))/(1<<30)+1e-12)
}

// inBursts is over for a link that delivers several frames at once.
func inBursts(m *bridge.Member, after time.Duration, source bridge.RadioID, format codec.Format, frames [][]byte, size int) {
	time.Sleep(after)
	talk := key(m, bridge.CallInfo{Source: source}, format)
	for n := 0; n < len(frames); n += size {
		talk.Put(bridge.FrameNumber(n), bytes.Join(frames[n:min(n+size, len(frames))], nil), time.Now())
		time.Sleep(time.Duration(size) * frame)
	}
	talk.End(time.Now())
}

func TestEachTalkerHearsExactlyTheOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, pitches := NewGroup(t, conference), []float64{300, 500, 700}
		listener, _ := Record(t, g, plain, linear)
		ears := []*Recorder{listener}
		for i, format := range []codec.Format{codec.PCMU, codec.L16, codec.PCMA} {
			ear, talker := Record(t, g, plain, linear)
			ears = append(ears, ear)
			go inBursts(talker, time.Duration(i)*107*ms, 0, format, Convert(t, Tone(pitches[i], 102), -6, codec.L16, format), i+1)
		}
		time.Sleep(4 * time.Second)
		for i, ear := range ears {
			heard := Samples(ear.Only().Data())
			for j, hz := range pitches {
				if level := strength(heard, hz); (level > -25) != (j != i-1) || j == i-1 && level > -45 {
					t.Errorf("ear %d has %v Hz at %.0f dB", i, hz, level)
				}
			}
		}
	})
}

func TestOneSpeakerPassesUntouchedAndAtOnceBesideBackgroundNoise(t *testing.T) {
	for _, format := range []codec.Format{codec.PCMU, codec.IMBE, codec.Opus} {
		synctest.Test(t, func(t *testing.T) {
			g := NewGroup(t, conference)
			r, _ := Record(t, g, plain, bridge.Output{Format: format})
			said, start := Convert(t, Speech(1, 100), 0, codec.L16, format), time.Now()
			go over(g.Join(plain), 107*ms, bridge.CallInfo{}, codec.L16, noise(250, 80))
			over(g.Join(plain), 0, bridge.CallInfo{}, format, said)
			wantFrames(t, r.Only(), said)
			for n, at := range r.Only().Times {
				if at.Sub(start) != time.Duration(n)*frame || g.Stats().Mixed > 0 {
					t.Fatalf("%s: frame %d left after %v", format, n, at.Sub(start))
				}
			}
		})
	}
}

func TestSwitchingLosesAndRepeatsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, conference)
		r, _ := Record(t, g, plain, linear)
		first, second := Convert(t, Tone(310, 150), -6, codec.L16, codec.L16), slices.Concat(noise(0, 30), Convert(t, Speech(2, 40), -6, codec.L16, codec.L16), noise(0, 60))
		go over(g.Join(plain), 7*ms, bridge.CallInfo{}, codec.L16, second)
		start := time.Now()
		over(g.Join(plain), 0, bridge.CallInfo{}, codec.L16, first)
		time.Sleep(time.Second)
		call := r.Only()
		rest, a, b := Samples(call.Data()), Samples(bytes.Join(first, nil)), Samples(bytes.Join(second, nil))
		if len(rest) != len(a) || g.Stats().Mixed > 60 {
			t.Fatalf("%d samples of %d, %d frames mixed", len(rest), len(a), g.Stats().Mixed)
		}
		least := math.Inf(1)
		for lag := 0; lag <= 3*codec.FrameSamples; lag += codec.FrameSamples {
			worst := 0.0
			for i := lag; i < len(b); i++ {
				worst = max(worst, math.Abs(rest[i]-a[i]-b[i-lag]))
			}
			least = min(least, worst)
		}
		if least > 150 {
			t.Errorf("the mix differs from the sum by %v", least)
		}
		for n, at := range call.Times {
			if delay := at.Sub(start) - time.Duration(n)*frame; delay > 20*ms || n > 110 && delay > 0 {
				t.Fatalf("frame %d is %v late", n, delay)
			}
		}
	})
}

func TestARadiosStreamSurvivesTheSwitch(t *testing.T) {
	for _, steady := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			g := NewGroup(t, conference)
			r, _ := Record(t, g, plain, bridge.Output{Format: codec.IMBE, Steady: steady, Lead: 10 * ms, Grace: 30 * ms})
			said := Convert(t, Tone(200, 150), -6, codec.L16, codec.IMBE)
			go over(g.Join(plain), 607*ms, bridge.CallInfo{}, codec.L16, Convert(t, Tone(1000, 50), -20, codec.L16, codec.L16))
			over(g.Join(plain), 0, bridge.CallInfo{}, codec.IMBE, said)
			time.Sleep(time.Second)
			heard := r.Only().Bursts
			if len(heard) != len(said) || !slices.EqualFunc(heard[:30], said[:30], bytes.Equal) || !slices.EqualFunc(heard[95:], said[95:], bytes.Equal) {
				t.Fatalf("%d frames of %d, or not the radio's own before and after", len(heard), len(said))
			}
			decoded := Convert(t, heard, 0, codec.IMBE, codec.L16)
			for n := 10; n < 140; n++ {
				if change := Level(decoded[n]) - Level(decoded[20]); math.Abs(change) > 3 {
					t.Errorf("frame %d is off by %.1f dB", n, change)
				}
			}
		})
	}
}

func TestLoudTalkersAreLimitedAndNotClipped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, conference)
		r, _ := Record(t, g, plain, linear)
		for _, hz := range []float64{300, 500, 1100} {
			go over(g.Join(plain), 0, bridge.CallInfo{}, codec.L16, Convert(t, Tone(hz, 100), 9, codec.L16, codec.L16))
		}
		time.Sleep(3 * time.Second)
		heard := Samples(r.Only().Data())[8000:14000]
		if peak := slices.Max(heard); peak > 30000 || peak < 25000 || strength(heard, 700) > -40 || strength(heard, 1900) > -40 {
			t.Errorf("peak %v, products at %.0f and %.0f dB", peak, strength(heard, 700), strength(heard, 1900))
		}
	})
}

func TestAHalfDuplexRadioIsNotKeyedWhileItTalks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, conference)
		ear, radio := Record(t, g, bridge.MemberOptions{HalfDuplex: true}, linear)
		go over(radio, 490*ms, bridge.CallInfo{Source: 2}, codec.L16, Tone(700, 25))
		over(g.Join(plain), 0, bridge.CallInfo{Source: 1}, codec.L16, Tone(300, 100))
		time.Sleep(time.Second)
		calls := ear.Calls()
		if len(calls) != 2 || calls[1].Started.Sub(calls[0].Ended) < 500*ms || strength(Samples(calls[1].Data()), 700) > -45 {
			t.Errorf("%d calls", len(calls))
		}
	})
}

func TestTheLowestHolderMakesRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{Talkers: 2})
		with := func(priority bridge.Priority, info bridge.CallInfo) *asker {
			return ask(g.Join(bridge.MemberOptions{Priority: priority, MayAnnounce: true}), info)
		}
		middle, low := with(5, bridge.CallInfo{}), with(1, bridge.CallInfo{})
		with(1, bridge.CallInfo{}).want(t, denied(bridge.DeniedBusy))
		with(3, bridge.CallInfo{}).want(t, granted)
		low.want(t, granted, withdrawn(bridge.Preempted))
		with(4, bridge.CallInfo{Encrypted: true}).want(t, denied(bridge.DeniedBusy))
		middle.want(t, granted)
		with(0, bridge.CallInfo{Broadcast: true}).want(t, granted)
		if talkers := g.Stats().Talkers; len(talkers) != 1 {
			t.Errorf("%d talk beside an announcement", len(talkers))
		}
	})
}

// A press is one talk of the random floor.
type press struct {
	member, frames  int
	after           time.Duration
	info            bridge.CallInfo
	explicit, ended bool
	lost            []bool
}

func drawPress(t *rapid.T) press {
	return press{
		member: rapid.IntRange(0, 3).Draw(t, "member"), frames: rapid.IntRange(0, 120).Draw(t, "frames"),
		after:    time.Duration(rapid.IntRange(0, 3000).Draw(t, "after")) * ms,
		info:     bridge.CallInfo{Emergency: rapid.IntRange(0, 5).Draw(t, "emergency") == 5, Broadcast: rapid.IntRange(0, 5).Draw(t, "broadcast") == 5},
		explicit: rapid.Bool().Draw(t, "explicit"), ended: rapid.Bool().Draw(t, "ended"), lost: rapid.SliceOfN(rapid.Bool(), 3, 9).Draw(t, "lost"),
	}
}

// play says a constant that has the member's bit alone, so that any sum shows who is in it.
func (p press) play(m *bridge.Member, sender int, fail func(string, ...any)) {
	time.Sleep(p.after)
	var samples codec.Samples
	for i := range samples {
		samples[i] = 1024 << p.member
	}
	talk := m.Talk(p.info, bridge.TalkOptions{
		Format: codec.L16, Sender: uint64(sender), Timeout: timeout, Explicit: p.explicit, Told: func(v bridge.Verdict, _ time.Time) {
			if v.Reason == bridge.Preempted && p.info.Broadcast && p.member < 2 {
				fail("an announcement was pre-empted")
			}
		},
	}, time.Now())
	next := bridge.FrameNumber(0)
	for n := range p.frames {
		if time.Sleep(frame); n%17 >= len(p.lost) || !p.lost[n%17] {
			talk.Put(next, codec.Compress(nil, codec.L16, &samples), time.Now())
			next++
		}
	}
	if p.ended {
		talk.End(time.Now())
	}
}

func TestRandomFloorKeepsItsRules(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		settings := bridge.Settings{
			Talkers: rapid.IntRange(1, 3).Draw(rt, "talkers"), Queue: rapid.IntRange(0, 2).Draw(rt, "queue"), TimeLimit: 1500 * ms,
			Announce: bridge.AnnouncePolicy{WaitFor: bridge.Share(rapid.IntRange(0, 1).Draw(rt, "wait")), Timeout: 300 * ms},
		}
		priorities, presses := rapid.SliceOfN(rapid.IntRange(0, 2), 4, 4).Draw(rt, "priorities"), rapid.SliceOfN(rapid.Custom(drawPress), 1, 9).Draw(rt, "presses")
		synctest.Test(t, func(t *testing.T) {
			g := NewGroup(t, settings)
			var ears []*Recorder
			var members []*bridge.Member
			for i, priority := range priorities {
				ear, m := Record(t, g, bridge.MemberOptions{
					Priority: bridge.Priority(priority), MayAnnounce: i < 2, HalfDuplex: i%2 == 0, Acknowledgers: 1, NoCatchUp: true,
				}, linear)
				ears, members = append(ears, ear), append(members, m)
			}
			members[0].Watch(func(floor bridge.Floor, _ time.Time) {
				if count := len(floor.Holders); count > settings.Talkers || count > 1 && slices.ContainsFunc(floor.Holders, func(c bridge.CallReport) bool { return c.Announcement }) {
					rt.Errorf("the floor has %+v", floor.Holders)
				}
			}, time.Now())
			var talkers sync.WaitGroup
			for i, p := range presses {
				if !slices.ContainsFunc(presses[:i], func(other press) bool { return other.member == p.member && p.member%2 == 1 }) {
					talkers.Go(func() { p.play(members[p.member], i, rt.Errorf) })
				}
			}
			talkers.Wait()
			if time.Sleep(30 * time.Second); g.Stats().Talking || g.Stats().Playing || g.Stats().Queued > 0 {
				rt.Errorf("the floor is still held: %+v", g.Stats())
			}
			for i, ear := range ears {
				wantWithout(rt, ear, 1024<<i)
			}
		})
	})
}

func wantWithout(t *rapid.T, ear *Recorder, own int) {
	for _, call := range ear.Calls() {
		if call.Ended.IsZero() || slices.ContainsFunc(Samples(call.Data()), func(sample float64) bool { return int(sample)&own != 0 }) {
			t.Errorf("talker %d heard itself, or a call has no end", own)
		}
	}
}

// deaf is a sink that keeps nothing.
type deaf bridge.Output

func (d deaf) Output() bridge.Output                { return bridge.Output(d) }
func (deaf) Start(*bridge.CallInfo, time.Time) bool { return true }
func (deaf) Voice(*bridge.Burst, time.Time)         {}
func (deaf) End(bool, time.Time) bool               { return true }

type unwound struct{}

func (unwound) Set(time.Time) {}
func (unwound) Stop()         {}

func TestMixingAllocatesNothing(t *testing.T) {
	g := bridge.NewGroup(bridge.GroupOptions{
		Settings: conference, Codecs: transcode.Software{}, NewAlarm: func(func(time.Time)) bridge.Alarm { return unwound{} },
	})
	now, n, said := time.Now(), bridge.FrameNumber(0), Tone(300, 10)
	var talks []*bridge.Talk
	for _, format := range []codec.Format{codec.PCMU, codec.IMBE, codec.L16} {
		g.Join(plain).Listen(deaf{Format: format}, now)
		talker := g.Join(plain)
		talker.Listen(deaf{Format: format}, now)
		talks = append(talks, key(talker, bridge.CallInfo{}, codec.L16))
	}
	step := func() {
		for _, talk := range talks {
			talk.Put(n, said[n%10], now)
		}
		now, n = now.Add(frame), n+1
	}
	for range 50 {
		step()
	}
	if allocations := heaptest.AllocsPerRun(200, step); allocations > 0 || g.Stats().Mixed < 200 {
		t.Errorf("%v allocations a frame, %d frames mixed", allocations, g.Stats().Mixed)
	}
}

func TestAnEchoIsTakenOutOfTheMixAndAReplyIsNotDelayed(t *testing.T) {
	for isEcho, second := range map[bool][][]byte{true: Speech(1, 200), false: Speech(2, 200)} {
		synctest.Test(t, func(t *testing.T) {
			g := NewGroup(t, bridge.Settings{Talkers: 2, LoopGuard: 2 * time.Second})
			go over(g.Join(plain), 305*ms, bridge.CallInfo{}, codec.L16, second)
			time.AfterFunc(306*ms, func() {
				if len(g.Stats().Talkers) != 2 {
					t.Error("the second talker is held back")
				}
			})
			over(g.Join(plain), 0, bridge.CallInfo{}, codec.L16, Speech(1, 200))
			time.Sleep(2 * time.Second)
			if stats := g.Stats(); (stats.Loops == 1) != isEcho || (stats.Mixed < 70) != isEcho || stats.Calls != 2 {
				t.Errorf("echo: %v; %+v", isEcho, stats)
			}
		})
	}
}
