package bridge_test

import (
	"reflect"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	. "github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/codec"
)

// A watcher is called under the group's lock, so a reader that took the lock would never return.
func TestSummaryAndActivityTakeNoLock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{Queue: 1})
		_, listener := Record(t, g, plain, prompt)
		talker := g.Join(bridge.MemberOptions{Name: "first"})
		Say(key(talker, bridge.CallInfo{Source: 1}, codec.PCMU), Numbered(1, 10))
		key(g.Join(plain), bridge.CallInfo{Source: 2}, codec.PCMU)
		var summary bridge.Stats
		var talking, hearing bridge.Activity
		listener.Watch(func(bridge.Floor, time.Time) {
			summary, talking, hearing = g.Summary(), talker.Activity(), listener.Activity()
		}, time.Now())
		if len(summary.Talkers) != 1 || summary.Talkers[0].Member != "first" || summary.Queued != 1 || summary.FramesOut != 10 {
			t.Errorf("summary %+v", summary)
		}
		if !talking.Talking || talking.Hearing || hearing.Talking || !hearing.Hearing {
			t.Errorf("talker %+v, listener %+v", talking, hearing)
		}
		stats := g.Stats()
		stats.Playing, stats.Backlog = false, 0
		if !reflect.DeepEqual(summary, stats) {
			t.Errorf("summary %+v, stats %+v", summary, stats)
		}
	})
}

func TestLevelsAreMeasuredWhileSomebodyAsks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{})
		_, listener := Record(t, g, plain, prompt)
		talker := g.Join(plain)
		go over(talker, 0, bridge.CallInfo{}, codec.L16, Tone(400, 500))
		for _, step := range []struct {
			after  time.Duration
			isLoud bool
		}{{110 * ms, false}, {frame, true}, {time.Second, true}, {6 * time.Second, false}, {frame, true}, {4 * time.Second, false}} {
			time.Sleep(step.after)
			for _, a := range []bridge.Activity{talker.Activity(), listener.Activity()} {
				if step.isLoud && a.Level < -20 || !step.isLoud && a.Level != codec.MinLevel {
					t.Errorf("after %s more: %+v", step.after, a)
				}
			}
		}
		if talker.Activity().Talking || listener.Activity().Hearing {
			t.Error("activity after the call")
		}
	})
}
