// Package heaptest counts the allocations of code under test.
package heaptest

import (
	"runtime"
	"slices"
)

// AllocsPerRun calls f once to warm it up and then runs times, and returns the mean number of allocations, rounded down.
//
// The runtime counts for the whole process, and allocates a dozen objects whenever it starts a thread or a collector.
// So, unlike the function of this name in package testing, this one leaves out the two worst runs.
func AllocsPerRun(runs int, f func()) uint64 {
	const leftOut = 2
	if runs < 2*leftOut {
		panic("heaptest: too few runs")
	}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	f()
	counts := make([]uint64, runs)
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	for i := range counts {
		before := stats.Mallocs
		f()
		runtime.ReadMemStats(&stats)
		counts[i] = stats.Mallocs - before
	}
	slices.Sort(counts)
	var sum uint64
	for _, count := range counts[:runs-leftOut] {
		sum += count
	}
	return sum / uint64(runs-leftOut)
}
