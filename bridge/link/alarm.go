package link

import (
	"time"

	"github.com/roipd/roipd/bridge"
)

type alarm struct{ timer *time.Timer }

// NewAlarm returns an alarm on the system's clock, which calls ring from a goroutine of its own.
func NewAlarm(ring func(now time.Time)) bridge.Alarm {
	timer := time.AfterFunc(time.Hour, func() { ring(time.Now()) })
	timer.Stop()
	return alarm{timer}
}

func (a alarm) Set(at time.Time) { a.timer.Reset(time.Until(at)) }
func (a alarm) Stop()            { a.timer.Stop() }
