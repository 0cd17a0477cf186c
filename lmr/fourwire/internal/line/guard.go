package line

import (
	"fmt"
	"slices"
	"sync"
	"time"
)

const (
	// settleTime passes after a pin is driven before its level means anything.
	settleTime = 5 * time.Millisecond
	// stuckAfter is how many wrong readings in a row make an output stuck.
	stuckAfter = 3
)

// Condition is what has become of an output that was found at the wrong level.
type Condition uint8

// An output is Restored each time that it is found wrong, until it counts as Stuck. A stuck one is Freed when it obeys.
const (
	Restored Condition = iota
	Stuck
	Freed
)

// A Fault is an output that did not stay as it was driven.
type Fault struct {
	Pin       Pin
	Condition Condition
	// High is the level that it was found at.
	High bool
	// Cause names the device and the cure.
	Cause string
}

// A guard keeps a device's outputs at the levels that they were driven to. Drivers embed it.
type guard struct {
	kind   Kind
	device string
	// write is called with mu held, and explains its errors.
	write func(pin Pin, high bool) error

	mu      sync.Mutex
	outputs []*guarded
	report  func([]Fault)
}

type guarded struct {
	pin     Pin
	high    bool
	changed time.Time
	// obeyed has the levels that have been read back as driven. Not every device can read an output, so a wrong
	// reading is a fault only at such a level.
	obeyed map[bool]bool
	misses int
}

func (g *guard) Watch(report func([]Fault)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.report = report
}

// Claim starts the count of wrong readings afresh, so that the new user of a stuck pin hears of it.
func (g *guard) Claim(pin Pin, idleHigh bool) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if err := g.write(pin, idleHigh); err != nil {
		return err
	}
	g.expect(pin, idleHigh).misses = 0
	return nil
}

func (g *guard) Drive(pin Pin, high bool) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if err := g.write(pin, high); err != nil {
		return err
	}
	g.expect(pin, high)
	return nil
}

// expect needs mu to be held.
func (g *guard) expect(pin Pin, high bool) *guarded {
	i := slices.IndexFunc(g.outputs, func(o *guarded) bool { return o.pin == pin })
	if i < 0 {
		i = len(g.outputs)
		g.outputs = append(g.outputs, &guarded{pin: pin, obeyed: map[bool]bool{}})
	}
	g.outputs[i].high, g.outputs[i].changed = high, time.Now()
	return g.outputs[i]
}

// restore drives again each output that reads wrong, and reports those that had obeyed. It needs mu to be held.
func (g *guard) restore(read func(Pin) (high, ok bool)) error {
	var faults []Fault
	for _, o := range g.outputs {
		if time.Since(o.changed) < settleTime {
			continue
		}
		high, ok := read(o.pin)
		if !ok {
			continue
		}
		if high != o.high {
			if err := g.write(o.pin, o.high); err != nil {
				return err
			}
		}
		if condition, isNews := o.note(high); isNews {
			faults = append(faults, Fault{o.pin, condition, high, g.describe(o.pin, condition, high)})
		}
	}
	g.tell(faults)
	return nil
}

func (g *guard) tell(faults []Fault) {
	if len(faults) > 0 && g.report != nil {
		g.report(faults)
	}
}

// note takes a reading.
func (o *guarded) note(high bool) (condition Condition, isNews bool) {
	if high == o.high {
		wasStuck := o.misses >= stuckAfter
		o.obeyed[high], o.misses = true, 0
		return Freed, wasStuck
	}
	if !o.obeyed[o.high] {
		return Restored, false
	}
	o.misses++
	if o.misses == stuckAfter {
		return Stuck, true
	}
	return Restored, o.misses == 1
}

func (g *guard) describe(pin Pin, condition Condition, high bool) string {
	level := "low"
	if high {
		level = "high"
	}
	subject := fmt.Sprintf("%s %s: pin %s", g.kind, g.device, PinName(g.kind, pin))
	switch {
	case condition == Stuck:
		return fmt.Sprintf("%s stays %s and cannot be restored; check the wiring, and unplug the radio if it is keyed", subject, level)
	case condition == Freed:
		return subject + " was stuck, and obeys again; check the wiring"
	case g.kind == Serial:
		return fmt.Sprintf("%s went %s and was restored; keep other programs from opening the port", subject, level)
	}
	return fmt.Sprintf("%s went %s and was restored; check the wiring, and keep other programs off the device", subject, level)
}
