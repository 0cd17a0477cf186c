package later

import "time"

// An End is the end of one call, while it waits for packets that it may have overtaken. The zero End is not waiting.
// The lock of the Func that it is given guards it.
type End struct {
	isWaiting bool
	// serial tells the timer of the present wait from those of waits that were cancelled.
	serial uint
}

// PutOff runs finish after the wait, unless Cancel is called first. With a nil Func it runs finish at once.
func (e *End) PutOff(run Func, wait time.Duration, now time.Time, finish func(now time.Time)) {
	if run == nil {
		finish(now)
		return
	}
	e.isWaiting = true
	e.serial++
	serial := e.serial
	run(wait, func(now time.Time) {
		if e.isWaiting && e.serial == serial {
			e.isWaiting = false
			finish(now)
		}
	})
}

// IsWaiting reports whether the end has been put off, and has neither come nor been cancelled.
func (e *End) IsWaiting() bool { return e.isWaiting }

// Cancel is for a call that has been ended in another way.
func (e *End) Cancel() { e.isWaiting = false }
