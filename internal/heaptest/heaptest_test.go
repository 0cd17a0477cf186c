package heaptest

import "testing"

var kept *[64]byte

func TestOnlyRepeatedAllocationsCount(t *testing.T) {
	for name, c := range map[string]struct {
		each, burst int
		want        uint64
	}{"none": {}, "one each": {each: 1, want: 1}, "a burst": {burst: 100}, "both": {each: 3, burst: 100, want: 3}} {
		calls := 0
		got := AllocsPerRun(10, func() {
			count := c.each
			if calls++; calls == 5 {
				count += c.burst
			}
			for range count {
				kept = new([64]byte)
			}
		})
		if got != c.want || calls != 11 {
			t.Errorf("%s: %d allocations in %d calls, want %d in 11", name, got, calls, c.want)
		}
	}
}
