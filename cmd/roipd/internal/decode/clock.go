package decode

import (
	"container/heap"
	"time"

	"github.com/roipd/roipd/bridge"
)

// A clock rings alarms by the times in a capture, as fast as it is read.
type clock struct {
	now time.Time
	set []*alarm
}

type alarm struct {
	clock *clock
	ring  func(time.Time)
	at    time.Time
	index int // in clock.set, or -1
}

func (c *clock) newAlarm(ring func(time.Time)) bridge.Alarm {
	return &alarm{clock: c, ring: ring, index: -1}
}

func (a *alarm) Set(at time.Time) {
	a.Stop()
	a.at = at
	heap.Push(a.clock, a)
}

func (a *alarm) Stop() {
	if a.index >= 0 {
		heap.Remove(a.clock, a.index)
	}
}

// advance rings what is due by the given time. The clock never goes back, although a capture's may.
func (c *clock) advance(to time.Time) {
	for len(c.set) > 0 && !c.set[0].at.After(to) {
		next := c.set[0]
		next.Stop()
		if next.at.After(c.now) {
			c.now = next.at
		}
		next.ring(c.now)
	}
	if to.After(c.now) {
		c.now = to
	}
}

func (c *clock) Len() int           { return len(c.set) }
func (c *clock) Less(i, j int) bool { return c.set[i].at.Before(c.set[j].at) }

func (c *clock) Swap(i, j int) {
	c.set[i], c.set[j] = c.set[j], c.set[i]
	c.set[i].index, c.set[j].index = i, j
}

func (c *clock) Push(x any) {
	a, _ := x.(*alarm)
	a.index, c.set = len(c.set), append(c.set, a)
}

func (c *clock) Pop() any {
	a := c.set[len(c.set)-1]
	a.index, c.set = -1, c.set[:len(c.set)-1]
	return a
}
