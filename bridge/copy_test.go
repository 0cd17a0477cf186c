package bridge_test

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	. "github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/codec"
)

var ofOneLeg = bridge.MemberOptions{Leg: "leg"}

func TestTwoReceiversOfOneRadioMakeOneCall(t *testing.T) {
	said := Numbered(1, 100)
	for name, c := range map[string]struct {
		first, second [][]byte
		lag           time.Duration
		frames        int
	}{
		"both whole":                 {said, said, 7 * ms, 100},
		"the first is released":      {said[:40], said, 7 * ms, 100},
		"the second lags":            {said[:40], said, 190 * ms, 100},
		"the second enters late":     {said[:60], said[30:], 603 * ms, 100},
		"the second is the shorter":  {said, said[:40], 7 * ms, 100},
		"the second follows the end": {said[:10], said[:10], 300 * ms, 10},
	} {
		inBubble(t, name, func(t *testing.T) {
			g := NewGroup(t, bridge.Settings{LoopGuard: 2 * time.Second})
			r, _ := Record(t, g, plain, prompt)
			own, first := Record(t, g, ofOneLeg, prompt)
			go over(first, 0, bridge.CallInfo{Source: 7}, codec.PCMU, c.first)
			over(g.Join(ofOneLeg), c.lag, bridge.CallInfo{Source: 7}, codec.PCMU, c.second)
			time.Sleep(3 * time.Second)
			if wantFrames(t, r.Only(), said[:c.frames]); len(own.Calls()) > 0 {
				t.Error("the leg heard itself")
			}
		})
	}
}

func TestAnalogReceiversSwitchByTheClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{})
		r, _ := Record(t, g, plain, prompt)
		near, far := Numbered(1, 100), Numbered(2, 100)
		go Say(key(g.Join(ofOneLeg), bridge.CallInfo{}, codec.PCMU), near[:40]) // and then it is gone
		over(g.Join(ofOneLeg), 5*ms, bridge.CallInfo{}, codec.PCMU, far)
		time.Sleep(time.Second)
		call := r.Only()
		if wantFrames(t, call, slices.Concat(near[:40], far[40:])); call.Times[40].Sub(call.Times[39]) != 70*ms {
			t.Errorf("a pause of %v", call.Times[40].Sub(call.Times[39]))
		}
	})
}

func TestTwoRadiosOnOneLegAreNotMerged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{})
		r, _ := Record(t, g, plain, prompt)
		go over(g.Join(ofOneLeg), 0, bridge.CallInfo{Source: 7}, codec.PCMU, Numbered(1, 50))
		over(g.Join(ofOneLeg), 10*ms, bridge.CallInfo{Source: 8}, codec.PCMU, Numbered(2, 30))
		time.Sleep(2 * time.Second)
		wantFrames(t, r.Only(), Numbered(1, 50))
	})
}

func TestAReleasedCallThatWaitsForADeadCopyIsNotCutShort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, said := NewGroup(t, bridge.Settings{}), Numbered(1, 50)
		r, _ := Record(t, g, bridge.MemberOptions{NoCatchUp: true}, bridge.Output{Format: codec.PCMU, Frames: 1, Steady: true, Lead: 200 * ms})
		go over(g.Join(ofOneLeg), 0, bridge.CallInfo{Source: 7}, codec.PCMU, said)
		time.Sleep(5 * ms)
		Say(key(g.Join(ofOneLeg), bridge.CallInfo{Source: 7}, codec.PCMU), said) // and no release
		over(g.Join(bridge.MemberOptions{Priority: 5}), 50*ms, bridge.CallInfo{Source: 8}, codec.PCMU, Numbered(2, 10))
		time.Sleep(2 * time.Second)
		if wantFrames(t, r.Calls()[0], said); len(r.Calls()) != 2 {
			t.Errorf("heard %d calls", len(r.Calls()))
		}
	})
}
