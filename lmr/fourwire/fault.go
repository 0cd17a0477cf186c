package fourwire

import (
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/lmr/fourwire/internal/line"
)

const (
	// faultShown is how long a fault that was mended at once stays in the readings, so that somebody sees it.
	faultShown = time.Minute
	// faultLogSpacing bounds the log of a fault that keeps coming back. Each is counted.
	faultLogSpacing = 10 * time.Second
)

// faults is what has gone wrong with a port's outputs.
type faults struct {
	log     *slog.Logger
	changed func() // may be nil

	mu       sync.Mutex
	count    uint64
	last     string
	lastAt   time.Time
	loggedAt time.Time
	stuck    []stuckLead
	// unreleased is set from when PTT could not be released until it has been driven idle.
	unreleased string
}

type stuckLead struct {
	lead    *heldLead
	text    string
	isKeyed bool
}

func (f *faults) note(lead *heldLead, role string, fault line.Fault, isKeyed bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	text := role + " on " + fault.Cause
	switch fault.Condition {
	case line.Restored:
		f.count++
	case line.Stuck:
		f.stuck = append(f.stuck, stuckLead{lead, text, isKeyed})
	case line.Freed:
		f.unstick(lead)
	}
	f.announce(text)
}

// forget is for a lead that is no longer held, and so is no longer read.
func (f *faults) forget(lead *heldLead) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.unstick(lead)
}

func (f *faults) unstick(lead *heldLead) {
	f.stuck = slices.DeleteFunc(f.stuck, func(s stuckLead) bool { return s.lead == lead })
}

func (f *faults) pttIsUnreleased(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.count++
	f.unreleased = "PTT could not be released, so the radio may be keyed: " + err.Error()
	f.announce(f.unreleased)
}

func (f *faults) pttIsIdle() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.unreleased != "" {
		f.unreleased = ""
		f.announce("PTT was released late, when its device came back; check the cable")
	}
}

// announce needs mu to be held.
func (f *faults) announce(text string) {
	now := time.Now()
	if text != f.last || now.Sub(f.loggedAt) >= faultLogSpacing {
		f.loggedAt = now
		f.log.Error("PTT fault", "cause", text, "faults", f.count)
		if f.changed != nil {
			go f.changed()
		}
	}
	f.last, f.lastAt = text, now
}

// read returns the fault that matters most, if any, and whether PTT reads as keyed whatever it is driven to.
func (f *faults) read() (count uint64, text string, isKeyed bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	isKeyed = slices.ContainsFunc(f.stuck, func(s stuckLead) bool { return s.isKeyed })
	switch {
	case f.unreleased != "":
		text = f.unreleased
	case len(f.stuck) > 0:
		text = f.stuck[0].text
	case time.Since(f.lastAt) < faultShown:
		text = f.last
	}
	return f.count, text, isKeyed
}
