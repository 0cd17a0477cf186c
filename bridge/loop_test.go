package bridge_test

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	. "github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/codec"
)

var guarded = bridge.Settings{LoopGuard: 2 * time.Second}

// A wire is a sink that says what it hears into another member, after a delay, as a link between racks does.
type wire struct {
	to     *bridge.Member
	format codec.Format
	delay  time.Duration
	// identify is what the link does to the talker's ID.
	identify func(bridge.RadioID) bridge.RadioID
	steps    chan step
	talk     *bridge.Talk
	next     bridge.FrameNumber
}

type step struct {
	at time.Time
	do func()
}

func connect(t *testing.T, from *bridge.Member, w wire) {
	w.steps = make(chan step, 1000)
	from.Listen(&w, time.Now())
	go func() {
		for {
			select {
			case s := <-w.steps:
				time.Sleep(time.Until(s.at))
				s.do()
			case <-t.Context().Done():
				return
			}
		}
	}()
}

func (w *wire) later(do func()) { w.steps <- step{time.Now().Add(w.delay), do} }

func (w *wire) Output() bridge.Output {
	return bridge.Output{Format: w.format, Frames: 1, Steady: true, Lead: 10 * ms, Grace: 30 * ms}
}

func (w *wire) Start(call *bridge.CallInfo, _ time.Time) bool {
	source := w.identify(call.Source)
	w.later(func() { w.talk, w.next = key(w.to, bridge.CallInfo{Source: source}, w.format), 0 })
	return true
}

func (w *wire) Voice(burst *bridge.Burst, _ time.Time) {
	frame := slices.Clone(burst.Data)
	w.later(func() {
		w.talk.Put(w.next, frame, time.Now())
		w.next++
	})
}

func (w *wire) End(bool, time.Time) bool {
	w.later(func() { w.talk.End(time.Now()) })
	return true
}

var identities = map[string]func(bridge.RadioID) bridge.RadioID{
	"ID kept":    func(id bridge.RadioID) bridge.RadioID { return id },
	"ID lost":    func(bridge.RadioID) bridge.RadioID { return 0 },
	"ID stamped": func(bridge.RadioID) bridge.RadioID { return 4242 },
}

// ring joins two groups by two links, and returns a member of the first and a listener in it.
func ring(t *testing.T, settings bridge.Settings, delay time.Duration, identify func(bridge.RadioID) bridge.RadioID) (*bridge.Group, *Recorder) {
	near, far := NewGroup(t, settings), NewGroup(t, bridge.Settings{}) // the far bridge has no guard
	connect(t, near.Join(plain), wire{to: far.Join(plain), format: codec.IMBE, delay: delay, identify: identify})
	connect(t, far.Join(bridge.MemberOptions{GainOut: -4}), wire{to: near.Join(plain), format: codec.PCMU, delay: delay, identify: identify})
	r, _ := Record(t, near, plain, linear)
	return near, r
}

func TestRingsDieOut(t *testing.T) {
	for name, identify := range identities {
		for sound, said := range map[string][][]byte{
			"long call": Speech(1, 150), "short call": Speech(2, 25), "tone": Tone(440, 40), "hiss": noise(3000, 40), "kerchunk": Tone(0, 15),
		} {
			for _, delay := range []time.Duration{90 * ms, 410 * ms} {
				inBubble(t, fmt.Sprint(name, ", ", sound, ", ", delay), func(t *testing.T) {
					g, r := ring(t, guarded, delay, identify)
					over(g.Join(plain), 0, bridge.CallInfo{Source: 7}, codec.L16, said)
					time.Sleep(10 * time.Second)
					// A talker with an ID of its own is let in once, since it may be a quick reply.
					most := 1
					if name == "ID stamped" && time.Duration(len(said))*frame < 2*delay+100*ms {
						most = 2
					}
					if sound == "hiss" && name != "ID kept" {
						most = 4 // it could be another talker's, until the ring shows
					}
					if calls := r.Calls(); len(calls) > most || len(calls[0].Bursts) != len(said) || g.Stats().Loops == 0 {
						t.Errorf("heard %d calls; stats %+v", len(calls), g.Stats())
					}
				})
			}
		}
	}
}

// The far bridge hears a call twice, and sends back only what is left of the slower copy.
func TestRingThatStartsFromTheEndOfALongCallDiesOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far, lose := NewGroup(t, guarded), NewGroup(t, bridge.Settings{}), identities["ID lost"]
		r, _ := Record(t, near, plain, linear)
		said := Speech(1, 150)
		over(near.Join(plain), 0, bridge.CallInfo{}, codec.L16, said)
		connect(t, near.Join(plain), wire{to: far.Join(plain), format: codec.IMBE, delay: 410 * ms, identify: lose})
		connect(t, far.Join(plain), wire{to: near.Join(plain), format: codec.PCMU, delay: 410 * ms, identify: lose})
		over(far.Join(plain), 0, bridge.CallInfo{}, codec.L16, said[120:])
		time.Sleep(20 * time.Second)
		if calls := len(r.Calls()); calls > 5 || near.Stats().Loops == 0 {
			t.Errorf("heard %d calls; stats %+v", calls, near.Stats())
		}
		near.Close(time.Now())
		time.Sleep(2 * time.Second)
	})
}

func TestEchoThatRunsOnThroughAReplyIsStoppedAndReported(t *testing.T) {
	for _, delay := range []time.Duration{5 * ms, 505 * ms} {
		inBubble(t, delay.String(), func(t *testing.T) {
			g := NewGroup(t, guarded)
			r, _ := Record(t, g, plain, linear)
			said, reply := Speech(1, 150), Speech(2, 60)
			go over(g.Join(plain), delay, bridge.CallInfo{}, codec.L16, slices.Concat(said, reply))
			over(g.Join(plain), 0, bridge.CallInfo{Source: 7}, codec.L16, said)
			over(g.Join(bridge.MemberOptions{Priority: 1}), 0, bridge.CallInfo{Source: 8}, codec.L16, reply)
			time.Sleep(3 * time.Second)
			if wantTalkers(t, r, 7, 150, 8, 60); g.Stats().Loops != 1 {
				t.Errorf("stats %+v", g.Stats())
			}
		})
	}
}

func TestEchoThatStartsAgainLateInACallIsStopped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, guarded)
		r, _ := Record(t, g, plain, linear)
		said := Speech(1, 250)
		go over(g.Join(plain), 150*frame+505*ms, bridge.CallInfo{}, codec.L16, said[150:])
		over(g.Join(plain), 0, bridge.CallInfo{Source: 7}, codec.L16, said)
		time.Sleep(3 * time.Second)
		wantTalkers(t, r, 7, 250)
	})
}

func TestARoamingTalkerThatBrokeOffCarriesOnByAnotherMember(t *testing.T) {
	for name, c := range map[string]struct {
		roams, breaksOff bool
		calls            int
	}{"it broke off": {true, true, 2}, "it released": {true, false, 1}, "it does not roam": {false, true, 1}} {
		inBubble(t, name, func(t *testing.T) {
			g, said := NewGroup(t, guarded), Speech(1, 50)
			r, _ := Record(t, g, plain, linear)
			talk := g.Join(plain).Talk(bridge.CallInfo{Source: 7}, bridge.TalkOptions{Format: codec.L16, Timeout: time.Second, Roams: c.roams}, time.Now())
			if Say(talk, said); !c.breaksOff {
				talk.End(time.Now())
			}
			if time.Sleep(500 * ms); c.breaksOff {
				talk.End(time.Now())
			}
			over(g.Join(plain), 0, bridge.CallInfo{Source: 7}, codec.L16, said)
			if time.Sleep(3 * time.Second); len(r.Calls()) != c.calls {
				t.Errorf("heard %d calls, want %d", len(r.Calls()), c.calls)
			}
		})
	}
}

func TestLapsThatSoundDifferentAreStoppedOnlyAfterAnEcho(t *testing.T) {
	for name, c := range map[string]struct {
		first [][]byte
		calls int
	}{"an echo": {Speech(1, 60), 4}, "a second talker": {Speech(2, 60), 6}} {
		inBubble(t, name, func(t *testing.T) {
			g := NewGroup(t, guarded)
			r, _ := Record(t, g, bridge.MemberOptions{NoCatchUp: true}, linear)
			far := g.Join(plain)
			go over(g.Join(plain), 0, bridge.CallInfo{}, codec.L16, Speech(1, 60))
			over(far, 45*ms, bridge.CallInfo{}, codec.L16, c.first)
			for lap := range uint64(4) {
				over(far, 100*ms, bridge.CallInfo{}, codec.L16, Speech(10+lap, 30))
			}
			over(far, 100*ms, bridge.CallInfo{}, codec.L16, Speech(20, 200))
			time.Sleep(5 * time.Second)
			if calls := r.Calls(); len(calls) != c.calls || len(calls[len(calls)-1].Bursts) != 200 {
				t.Errorf("heard %d calls, the last of %d frames", len(calls), len(calls[len(calls)-1].Bursts))
			}
		})
	}
}

func TestRingGoesOnWithoutTheGuard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, r := ring(t, bridge.Settings{}, 410*ms, identities["ID lost"])
		over(g.Join(plain), 0, bridge.CallInfo{}, codec.L16, Speech(2, 25))
		time.Sleep(10 * time.Second)
		if len(r.Calls()) < 8 {
			t.Errorf("only %d laps, so the ring of these tests is no ring", len(r.Calls()))
		}
		g.Close(time.Now())
		time.Sleep(2 * time.Second)
	})
}

func TestQuickReplyIsHeardWholeAndSoon(t *testing.T) {
	for seed := range uint64(20) {
		for name, identify := range identities {
			inBubble(t, fmt.Sprint(name, seed), func(t *testing.T) {
				g := NewGroup(t, guarded)
				r, _ := Record(t, g, bridge.MemberOptions{NoCatchUp: true}, linear)
				over(g.Join(plain), 0, bridge.CallInfo{Source: 7}, codec.L16, Speech(seed, 50))
				reply, keyed := Speech(100+seed, 50), time.Now().Add(100*ms)
				over(g.Join(plain), 100*ms, bridge.CallInfo{Source: identify(7)}, codec.L16, reply)
				time.Sleep(time.Second)
				calls := r.Calls()
				if len(calls) != 2 {
					t.Fatalf("heard %d calls", len(calls))
				}
				wantFrames(t, calls[1], reply)
				if held := calls[1].Started.Sub(keyed); held > 800*ms || name == "ID stamped" && held > 0 || g.Stats().Loops > 0 {
					t.Errorf("the reply was held for %s; %d loops", held, g.Stats().Loops)
				}
			})
		}
	}
}

func TestReplyThatFollowsAnEchoWithoutABreakIsHeard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, guarded)
		r, _ := Record(t, g, bridge.MemberOptions{NoCatchUp: true}, linear)
		said, reply := Speech(1, 100), Speech(2, 100)
		go over(g.Join(plain), 0, bridge.CallInfo{}, codec.L16, said)
		over(g.Join(plain), 310*ms, bridge.CallInfo{}, codec.L16, slices.Concat(said, Tone(0, 10), reply))
		time.Sleep(2 * time.Second)
		calls := r.Calls()
		if len(calls) != 2 || len(calls[1].Bursts) < 100 || len(calls[1].Bursts) > 110 {
			t.Fatalf("heard %d calls, the last of %d frames", len(calls), len(calls[len(calls)-1].Bursts))
		}
	})
}

func TestGuardExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, guarded)
		r, _ := Record(t, g, plain, linear)
		first, second, said := g.Join(plain), g.Join(plain), Speech(1, 25)
		over(first, 0, bridge.CallInfo{}, codec.L16, said)
		over(first, 0, bridge.CallInfo{}, codec.L16, said) // a sender may repeat itself
		over(second, 0, bridge.CallInfo{}, codec.L16, said)
		over(second, 2*time.Second, bridge.CallInfo{}, codec.L16, said)
		wantTalkers(t, r, 0, 25, 0, 25, 0, 25)
	})
}

func TestOneHissIsNoEchoOfAnother(t *testing.T) {
	hiss := noise(3000, 300)
	for isEcho, second := range map[bool][][]byte{true: hiss[:100], false: hiss[200:]} {
		synctest.Test(t, func(t *testing.T) {
			g := NewGroup(t, bridge.Settings{LoopGuard: 2 * time.Second, Queue: 1})
			go over(g.Join(plain), 505*ms, bridge.CallInfo{}, codec.L16, second)
			over(g.Join(plain), 0, bridge.CallInfo{}, codec.L16, hiss[:100])
			time.Sleep(3 * time.Second)
			if stats := g.Stats(); isEcho != (stats.Loops == 1) || !isEcho && stats.Airtime != 4*time.Second {
				t.Errorf("echo: %v; %+v", isEcho, stats)
			}
		})
	}
}
