package unit

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
)

const (
	// signalLag is how long a radio is taken to have been out of service when its signal says so.
	signalLag = time.Second
	// A radio that goes down within lossNews of a loss being noticed has gone down for that cause.
	lossNews = time.Second
)

// A loss is a time in which a radio's calls went nowhere.
type loss struct{ from, noticed time.Time }

// SetRadio says whether the link to a radio is up. At first none is.
func (u *Unit) SetRadio(radio int, isUp bool) {
	u.changeRadio(radio, func(r *radioState, _ time.Time) { r.isUp = isUp })
}

// SetInService gives a radio's own word on whether it is in range and registered. At first each is taken to be. A radio
// is used only while its link is up too.
func (u *Unit) SetInService(radio int, isInService bool) {
	u.changeRadio(radio, func(r *radioState, now time.Time) {
		if !isInService && !r.isOutOfService {
			r.loss.Store(&loss{now.Add(-signalLag), now})
		}
		r.isOutOfService = !isInService
	})
}

// RadioSilent comes just before SetRadio takes a radio down, if its link knows since when the far end has been dead. A
// call in progress is said again from then, on the next radio. It takes no lock.
func (u *Unit) RadioSilent(radio int, since time.Time) {
	u.radios[radio].loss.Store(&loss{since, time.Now()})
}

// radioState is what is known of whether a radio works. Unit.mu guards all but loss.
type radioState struct {
	isUp, isOutOfService bool
	loss                 atomic.Pointer[loss]
	// doneAt is when the last talk that it carried was reported as done.
	doneAt time.Time
}

func (r *radioState) works() bool { return r.isUp && !r.isOutOfService }

// deadFor is how long a radio that has just failed is known to have carried nothing.
func (r *radioState) deadFor(now time.Time) time.Duration {
	if l := r.loss.Load(); l != nil && !r.works() && now.Sub(l.noticed) < lossNews {
		return min(now.Sub(l.from), noTimeLimit)
	}
	return 0
}

func (u *Unit) changeRadio(radio int, change func(*radioState, time.Time)) {
	u.do(func(now time.Time) {
		r := &u.radios[radio].radioState
		worked := r.works()
		change(r, now)
		if since := now.Add(-r.deadFor(now)); worked && r.doneAt.After(since) && u.options.Unheard != nil {
			u.options.Unheard(radio, since)
		}
	})
}

// sendings observes a channel's air, to learn whether the radio sent all of the unit's talk.
type sendings struct {
	// incomplete is the latest talk of which something was missed.
	incomplete atomic.Uint64
}

func (s *sendings) Delivered(call bridge.CallReport, deliveries []bridge.Delivery) {
	for _, d := range deliveries {
		if slices.ContainsFunc(d.Spans, func(span bridge.Span) bool { return span.Missed != "" }) {
			s.incomplete.Store(uint64(call.Talk))
		}
	}
}

func (*sendings) Refused(bridge.CallReport, bridge.Miss) {}
func (*sendings) CallStarted(bridge.CallReport)          {}
func (*sendings) CallEnded(bridge.CallReport)            {}
func (*sendings) Forwarded(time.Time)                    {}
func (*sendings) LoopStopped(_, _ bridge.CallReport)     {}
func (*sendings) Unheard(string, error)                  {}
func (*sendings) Emergency(bridge.CallReport)            {}
func (*sendings) Steady(bridge.CallReport)               {}
