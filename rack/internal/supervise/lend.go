package supervise

import (
	"errors"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
)

var (
	errNotRunning = errors.New("it is not running")
	errTaken      = errors.New("it has one channel, and another leg is using that")
)

// Lend has a module on standby send the calls that are addressed to its member, until TakeBack has been called as often.
// A leg that needs the module meanwhile gets it at once. One that has it already is not disturbed.
func (t *Tie) Lend(now time.Time) error {
	m := t.module
	m.mu.Lock()
	defer m.mu.Unlock()
	l := m.life.Load()
	if l == nil || t.closed {
		return errNotRunning
	}
	if t.sink == nil {
		if t.options.Shared && slices.ContainsFunc(m.ties, func(other *Tie) bool { return other.sink != nil }) {
			return errTaken
		}
		t.attach(l)
	}
	if t.sink == nil || l.failed() {
		return errNotRunning
	}
	t.loans++
	if t.options.Leg.Member.ListenOnStandby(&transmitter{tie: t, life: l, outlet: t.sink, seat: loanSeat{}}, now) {
		t.isLent = true
	}
	return nil
}

// TakeBack undoes Lend.
func (t *Tie) TakeBack(now time.Time) {
	t.module.mu.Lock()
	defer t.module.mu.Unlock()
	t.loans--
	if t.loans == 0 {
		t.endLoan(now)
	}
}

func (t *Tie) endLoan(now time.Time) {
	switch {
	case !t.isLent:
	case t.options.Shared:
		t.detach(now)
	default:
		t.options.Leg.Member.Listen(nil, now)
	}
	t.isLent = false
}

// endLoans comes before the tie serves its leg. Module.mu is held.
func (t *Tie) endLoans(now time.Time) {
	t.endLoan(now)
	if t.options.Shared {
		for _, other := range t.module.ties {
			other.endLoan(now)
		}
	}
}

// loanSeat is the right to send of a module that serves no leg, and has no place in a call to hand on.
type loanSeat struct{}

func (loanSeat) Holds(time.Time) bool { return true }
func (loanSeat) Sent(bridge.Position) {}
