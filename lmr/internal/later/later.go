// Package later lets a receiver put off the end of a call, for a packet that the end may have overtaken.
package later

import (
	"sync"
	"time"
)

// A Func runs do once, after the delay. A tap has none, because it follows a capture's clock.
type Func func(delay time.Duration, do func(now time.Time))

// Under returns a Func on the system's clock that holds the lock while it runs.
func Under(lock sync.Locker) Func {
	return func(delay time.Duration, do func(now time.Time)) {
		time.AfterFunc(delay, func() {
			lock.Lock()
			defer lock.Unlock()
			do(time.Now())
		})
	}
}
