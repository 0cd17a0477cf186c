//go:build interop

package main

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
)

// docs/dev/tests.md gives the reasons for these bounds.
const (
	// longestWait outlasts the 1.5 s for which a call whose end was lost keeps the next one waiting.
	longestWait = 2 * time.Second
	// rejoinTime is how long a rack only follows after a fault.
	rejoinTime = time.Second
	// fencingStall is the stall of the host that makes racks stop transmitting.
	fencingStall = 80 * time.Millisecond

	// mostLoss is the storm's loss of packets between faults. One call can hinge on one packet, but few do.
	mostLoss, mostUnheard = 0.05, 0.02
	leastFrames           = 1 - 2*mostLoss
	// leastOwed is the share of calls that no fault may excuse, for the soak to prove anything.
	leastOwed = 0.1
)

// everyRack stands for the victim of a fault that has no one victim.
const everyRack = -1

// A soakCall is one call, and what came of it.
type soakCall struct {
	start time.Time
	kind  string
	rack  int // the talker's
	// isLinked means that the talker had a login, if it needs one.
	isLinked bool
	// outlets are the racks through which the listener could be reached.
	outlets     []int
	said, heard int // frames
}

func (c soakCall) isHeard() bool { return 2*c.heard >= c.said }
func (c soakCall) isWhole() bool { return c.heard >= c.said }

// An outage is a time for which a rack cannot be relied on.
type outage struct {
	period
	rack int
}

// A soakTally is the calls and the faults of all storms.
type soakTally struct {
	mu      sync.Mutex
	calls   []soakCall
	outages []outage
	trials  []trial
	// dropped is the calls for which the racks say that a link had no room.
	dropped int
}

// A trial is a time in which one link is poor. That excuses nothing, and its calls are also judged by themselves.
type trial struct {
	period
	fault string
	ends  []int // the racks of a thin link
}

const (
	thinLink = "a thin link"
	// limitTime is how long a rack goes on limiting the calls on a link that has twice proved too thin.
	limitTime = 65 * time.Second
)

// withoutDropped leaves out as many calls as the racks say that thin links have dropped. They are the worst of those
// whose talkers were at an end of one.
func (y *soakTally) withoutDropped(calls []soakCall) (rest []soakCall) {
	slices.SortFunc(calls, func(a, b soakCall) int { return a.heard*b.said - b.heard*a.said })
	left := y.dropped
	for _, c := range calls {
		mayBeDropped := slices.ContainsFunc(y.trials, func(t trial) bool {
			return slices.Contains(t.ends, c.rack) && period{t.start, t.end.Add(limitTime)}.overlap(c.start, c.spokenBy()) > 0
		})
		if mayBeDropped && left > 0 && !c.isWhole() {
			left--
		} else {
			rest = append(rest, c)
		}
	}
	return rest
}

// beginTrial returns what ends it.
func (y *soakTally) beginTrial(fault string, ends ...int) (end func()) {
	start := time.Now()
	return func() { y.trials = append(y.trials, trial{period{start, time.Now()}, fault, ends}) }
}

func (y *soakTally) add(c soakCall) {
	y.mu.Lock()
	defer y.mu.Unlock()
	y.calls = append(y.calls, c)
}

// beginOutage returns what ends it.
func (y *soakTally) beginOutage(rack int) (end func()) {
	start := time.Now()
	return func() { y.outages = append(y.outages, outage{period{start, time.Now().Add(rejoinTime)}, rack}) }
}

// isOwed reports whether the site had to carry the call: faults of other racks than the talker's are no excuse, as
// long as one can reach the listener.
func (y *soakTally) isOwed(c soakCall) bool {
	isSound := func(rack int) bool {
		return !slices.ContainsFunc(y.outages, func(o outage) bool {
			return (o.rack == rack || o.rack == everyRack) && o.overlap(c.start, c.spokenBy()) > 0
		})
	}
	return c.isLinked && isSound(c.rack) && slices.ContainsFunc(c.outlets, isSound)
}

// spokenBy is when the last word has reached the rack. The wait for an unheard call must not find it an excuse.
func (c soakCall) spokenBy() time.Time {
	return c.start.Add(time.Duration(c.said)*codec.FrameDuration + longestSilence)
}

// A score adds up owed calls. Frames count only in those that were heard.
type score struct{ calls, unheard, said, heard int }

func (s score) with(c soakCall) score {
	if !c.isHeard() {
		return score{s.calls + 1, s.unheard + 1, s.said, s.heard}
	}
	return score{s.calls + 1, s.unheard, s.said + c.said, s.heard + min(c.heard, c.said)}
}

// want allows for chance with three deviations, and one more call or its frames.
func (s score) want(t *testing.T, what string, unheardShare, framesShare float64) {
	expected := unheardShare * float64(s.calls)
	mayMiss := int(expected + 3*math.Sqrt(expected) + 1)
	report := fmt.Sprintf("%s: %d of %d owed calls unheard (at most %d), and %d of %d frames heard of the rest", what, s.unheard, s.calls, mayMiss, s.heard, s.said)
	if s.unheard > mayMiss || float64(s.heard+mostSoakFrames) < framesShare*float64(s.said) {
		t.Error(report)
	} else {
		t.Log(report)
	}
}

func (y *soakTally) judge(t *testing.T) {
	var all score
	kinds, stalled := map[string]score{}, 0
	owed := slices.DeleteFunc(slices.Clone(y.calls), func(c soakCall) bool { return !y.isOwed(c) })
	for _, c := range y.withoutDropped(owed) {
		if _, stall := hostClock.stalled(c.start.Add(-rejoinTime), c.spokenBy()); stall >= fencingStall {
			stalled++
			continue
		}
		all, kinds[c.kind] = all.with(c), kinds[c.kind].with(c)
		if i := slices.IndexFunc(y.trials, func(t trial) bool { return t.overlap(c.start, c.spokenBy()) > 0 }); i >= 0 {
			kinds["during "+y.trials[i].fault] = kinds["during "+y.trials[i].fault].with(c)
		}
	}
	t.Logf("of %d calls, faults excuse %d, with up to %d that thin links dropped, and stalls of the host %d", len(y.calls), len(y.calls)-all.calls-stalled, y.dropped, stalled)
	if float64(all.calls+stalled) < leastOwed*float64(len(y.calls)) {
		t.Error("too few calls were owed to prove anything")
	}
	all.want(t, "in all", mostUnheard, leastFrames)
	for _, kind := range slices.Sorted(maps.Keys(kinds)) {
		kinds[kind].want(t, kind, mostLoss, leastFrames-mostLoss)
	}
}
