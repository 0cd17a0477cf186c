package later

import (
	"slices"
	"testing"
	"time"
)

func TestCancelledEndDoesNotEndTheNextCall(t *testing.T) {
	var timers []func(time.Time)
	run := func(_ time.Duration, do func(time.Time)) { timers = append(timers, do) }
	var end End
	var finished []string
	putOff := func(run Func, call string) {
		end.PutOff(run, time.Second, time.Time{}, func(time.Time) { finished = append(finished, call) })
	}
	putOff(run, "cancelled")
	end.Cancel()
	putOff(run, "next")
	timers[0](time.Time{})
	if !end.IsWaiting() {
		t.Error("the first call's timer ended the wait of the next")
	}
	timers[1](time.Time{})
	putOff(nil, "tapped")
	if end.IsWaiting() || !slices.Equal(finished, []string{"next", "tapped"}) {
		t.Errorf("finished %v", finished)
	}
}
