package link

// RepairResult says what became of a frame that was missed.
type RepairResult uint8

// Results for frames that a listener asked us for, and then for frames that we missed.
const (
	RepairServed      RepairResult = iota
	RepairNotHeld                  // too old, or never sent
	RepairNotCovered               // repair is off for that call
	RepairRateLimited              // the asker was past its limit
	RepairBusy                     // the second channel was taken
	RepairRequested                // counted once, however often it is asked for
	RepairRecovered
	RepairLost
	repairResults
)

func (r RepairResult) String() string {
	return [repairResults]string{
		"served", "not_held", "not_covered", "rate_limited", "busy", "requested", "recovered", "lost",
	}[r]
}

// Repair counts frames.
func (m *Monitor) Repair(result RepairResult, frames int) { m.repairs[result].Add(uint64(frames)) }

// Repaired is the number of frames with the result.
func (m *Monitor) Repaired(result RepairResult) uint64 { return m.repairs[result].Load() }

// Repairs yields the count for every result.
func (m *Monitor) Repairs(yield func(RepairResult, uint64) bool) {
	for result := range repairResults {
		if !yield(result, m.Repaired(result)) {
			return
		}
	}
}

// Hole counts one run of missed frames that the link tries to repair.
func (m *Monitor) Hole() { m.holes.Add(1) }

// Holes is the number of calls to Hole.
func (m *Monitor) Holes() uint64 { return m.holes.Load() }
