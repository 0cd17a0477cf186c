package link

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/roipd/roipd/bridge"
)

func TestPacedAlarmsRingOnceWithinABeatOfTheLastTimeSet(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) {
			var mu sync.Mutex
			pacer, alarms, wanted := NewPacer(), make([]bridge.Alarm, 40), map[int]time.Time{}
			var wrong []int
			for i := range alarms {
				alarms[i] = pacer.NewAlarm(func(now time.Time) {
					mu.Lock()
					defer mu.Unlock()
					if at, isSet := wanted[i]; !isSet || now.Before(at) || now.Sub(at) >= beat {
						wrong = append(wrong, i)
					}
					delete(wanted, i)
				})
			}
			microseconds := func(most int) time.Duration {
				return time.Duration(rapid.IntRange(1, most).Draw(t, "µs")) * time.Microsecond
			}
			for range 200 {
				i, at := rapid.IntRange(0, len(alarms)-1).Draw(t, "alarm"), time.Now().Add(microseconds(50_000))
				mu.Lock()
				if rapid.IntRange(0, 4).Draw(t, "stop") == 4 {
					delete(wanted, i)
					alarms[i].Stop()
				} else {
					wanted[i] = at
					alarms[i].Set(at)
				}
				mu.Unlock()
				time.Sleep(microseconds(2000))
				synctest.Wait()
			}
			time.Sleep(time.Second)
			mu.Lock()
			defer mu.Unlock()
			if len(wrong) > 0 || len(wanted) > 0 {
				t.Fatalf("%v rang at the wrong time, and %v never", wrong, wanted)
			}
		})
	})
}

func TestARingThatHangsHoldsUpTheOthersOnlyBriefly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pacer, start, rung := newPacer(1), time.Now(), make(chan time.Time, 1)
		pacer.NewAlarm(func(time.Time) { <-t.Context().Done() }).Set(start.Add(beat / 2))
		pacer.NewAlarm(func(now time.Time) { rung <- now }).Set(start.Add(beat))
		if late := (<-rung).Sub(start) - beat; late != beat {
			t.Errorf("it rang %v late", late)
		}
	})
}

func TestAPacedAlarmThatIsOverdueRingsAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rung := make(chan time.Time, 1)
		alarm := NewPacer().NewAlarm(func(now time.Time) { rung <- now })
		time.Sleep(time.Hour)
		start := time.Now()
		if alarm.Set(time.Time{}); !(<-rung).Equal(start) {
			t.Error("it waited")
		}
	})
}
