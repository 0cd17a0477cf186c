package bridge_test

import (
	"runtime"
	"slices"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/roipd/roipd/bridge"
	. "github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/codec"
)

// A reception is the frames from first up to end, for which a receiver's squelch is open.
type reception struct{ first, end int }

// receive has a receiver hear parts of a transmission that starts after lag.
func receive(m *bridge.Member, lag time.Duration, frames [][]byte, parts ...reception) {
	start := time.Now().Add(lag)
	for _, p := range parts {
		over(m, time.Until(start.Add(time.Duration(p.first)*codec.FrameDuration)), bridge.CallInfo{}, codec.PCMU, frames[p.first:p.end])
	}
}

func TestAnAnalogReceiverRejoinsACallAfterAFade(t *testing.T) {
	speech := Speech(1, 300)
	near, far := Convert(t, speech, 0, codec.L16, codec.PCMU), Convert(t, speech, -3, codec.L16, codec.PCMU)
	for name, c := range map[string]struct {
		near, far []reception
		want      [][]byte
	}{
		"the standby fades": {
			[]reception{{0, 200}}, []reception{{0, 40}, {70, 300}}, slices.Concat(near[:200], far[200:]),
		},
		"the standby fades for a moment": {
			[]reception{{0, 200}}, []reception{{0, 40}, {43, 300}}, slices.Concat(near[:200], far[200:]),
		},
		"the standby flutters": {
			[]reception{{0, 200}}, []reception{{0, 20}, {22, 25}, {27, 60}, {62, 300}}, slices.Concat(near[:200], far[200:]),
		},
		"the first fades": {
			[]reception{{0, 40}, {70, 300}}, []reception{{0, 200}}, slices.Concat(near[:40], far[40:200], near[200:]),
		},
	} {
		inBubble(t, name, func(t *testing.T) {
			g := NewGroup(t, guarded)
			r, _ := Record(t, g, plain, prompt)
			go receive(g.Join(ofOneLeg), 5*ms, far, c.far...)
			receive(g.Join(ofOneLeg), 0, near, c.near...)
			time.Sleep(5 * time.Second)
			if loops := g.Stats().Loops; loops > 0 {
				t.Errorf("%d loops", loops)
			}
			wantFrames(t, r.Only(), c.want)
		})
	}
}

func TestAQuickReplyIsNotPartOfTheCallThatALaggingReceiverIsEnding(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{Queue: 1})
		r, _ := Record(t, g, plain, prompt)
		near, far := Numbered(1, 100), Numbered(2, 100)
		go receive(g.Join(ofOneLeg), 90*ms, far, reception{0, 50})
		receive(g.Join(ofOneLeg), 0, near, reception{0, 50}, reception{52, 100})
		time.Sleep(3 * time.Second)
		if calls := r.Calls(); len(calls) != 2 {
			t.Errorf("heard %d calls", len(calls))
		} else {
			wantFrames(t, calls[1], near[52:])
		}
	})
}

func TestACallThatOutlastedAFadeIsPreempted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{})
		go receive(g.Join(ofOneLeg), 0, Numbered(1, 100), reception{0, 100})
		go receive(g.Join(ofOneLeg), 5*ms, Numbered(2, 100), reception{0, 20})
		over(g.Join(bridge.MemberOptions{Priority: 5}), 1010*ms, bridge.CallInfo{Source: 8}, codec.PCMU, Numbered(3, 60))
		if ended := g.Stats().Ended; ended[bridge.Preempted] != 1 {
			t.Errorf("calls ended so: %v", ended)
		}
	})
}

func TestACallForgetsCopiesThatHaveEnded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, said := NewGroup(t, bridge.Settings{}), Numbered(1, 1000)
		r, _ := Record(t, g, plain, prompt)
		go over(g.Join(ofOneLeg), 0, bridge.CallInfo{Source: 7}, codec.PCMU, said)
		time.Sleep(5 * ms)
		standby := g.Join(ofOneLeg)
		var copies []weak.Pointer[bridge.Talk]
		for part := range slices.Chunk(said[:900], 3) {
			talk := key(standby, bridge.CallInfo{Source: 7}, codec.PCMU)
			Say(talk, part)
			standby.Disconnect(time.Now())
			copies = append(copies, weak.Make(talk))
		}
		runtime.GC()
		if kept := len(slices.DeleteFunc(copies, func(p weak.Pointer[bridge.Talk]) bool { return p.Value() == nil })); kept > mostCopies {
			t.Errorf("%d copies are kept", kept)
		}
		time.Sleep(5 * time.Second)
		wantFrames(t, r.Only(), said)
	})
}

// mostCopies is the limit in docs/reference/cluster.md.
const mostCopies = 32

func TestReceiversPastTheLimitCountAsDuplicates(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const surplus = 3
		g, said := NewGroup(t, guarded), Numbered(1, 50)
		r, _ := Record(t, g, plain, prompt)
		for i := range 1 + mostCopies + surplus {
			go over(g.Join(ofOneLeg), time.Duration(i)*ms/4, bridge.CallInfo{Source: 7}, codec.PCMU, said)
		}
		time.Sleep(5 * time.Second)
		wantFrames(t, r.Only(), said)
		if stats := g.Stats(); stats.Dropped[bridge.DropDuplicate] != surplus*50 || stats.Loops > 0 {
			t.Errorf("%d frames counted as duplicates, and %d loops", stats.Dropped[bridge.DropDuplicate], stats.Loops)
		}
	})
}

func TestTwoAnalogStandbysDoNotTakeTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{})
		r, _ := Record(t, g, plain, prompt)
		first, steady, uneven := Numbered(1, 20), Numbered(2, 100), Numbered(3, 100)
		go over(g.Join(ofOneLeg), 0, bridge.CallInfo{}, codec.PCMU, first)
		go over(g.Join(ofOneLeg), 5*ms, bridge.CallInfo{}, codec.PCMU, steady)
		time.Sleep(7 * ms)
		talk := key(g.Join(ofOneLeg), bridge.CallInfo{}, codec.PCMU)
		for n, data := range uneven { // 2 ms after the steady one, then 2 ms before it
			talk.Put(bridge.FrameNumber(n), data, time.Now())
			time.Sleep(frame + time.Duration(n%2*8-4)*ms)
		}
		talk.End(time.Now())
		time.Sleep(time.Second)
		wantFrames(t, r.Only(), slices.Concat(first, steady[20:]))
	})
}
