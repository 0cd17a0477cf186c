package link

import (
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
)

type alarm struct {
	timer *time.Timer
	// An alarm that is due already rings without the timer: Go's race detector can crash on such a timer under
	// testing/synctest.
	isDue   atomic.Bool
	ringDue func()
}

// NewAlarm returns an alarm on the system's clock, which calls ring from a goroutine of its own.
func NewAlarm(ring func(now time.Time)) bridge.Alarm {
	a := &alarm{timer: time.AfterFunc(time.Hour, func() { ring(time.Now()) })}
	a.timer.Stop()
	a.ringDue = func() {
		if a.isDue.Swap(false) {
			ring(time.Now())
		}
	}
	return a
}

func (a *alarm) Set(at time.Time) {
	if wait := time.Until(at); wait > 0 {
		a.timer.Reset(wait)
	} else if a.timer.Stop(); !a.isDue.Swap(true) {
		go a.ringDue()
	}
}

func (a *alarm) Stop() {
	a.isDue.Store(false)
	a.timer.Stop()
}
