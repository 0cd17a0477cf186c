// Package later lets a receiver put off the end of a call, for a packet that the end may have overtaken.
package later

import (
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
)

// A Func runs do once, after the delay. A tap has none, because it follows a capture's clock.
type Func func(delay time.Duration, do func(now time.Time))

// Under returns a Func on the module's alarms that holds the lock while it runs.
func Under(lock sync.Locker, newAlarm func(ring func(now time.Time)) bridge.Alarm) Func {
	return func(delay time.Duration, do func(now time.Time)) {
		newAlarm(func(now time.Time) {
			lock.Lock()
			defer lock.Unlock()
			do(now)
		}).Set(time.Now().Add(delay))
	}
}
