package lww

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"
)

// numbered returns the entries of another rack, with the values from first to last, oldest first.
func numbered(first, last int) []Entry[int] {
	other := newMap("b", last-first+1)
	for n := first; n <= last; n++ {
		put(other, fmt.Sprint(n), n, start.Add(time.Duration(n)*time.Second))
	}
	return other.Entries()
}

func TestAViewKeptByChangedLosesWhatIsDropped(t *testing.T) {
	view := map[string]int{}
	table := New(Options[int]{Self: "a", Limit: 2, Changed: func(_ *int, after Entry[int]) {
		delete(view, after.Key)
		if after.Value != nil {
			view[after.Key] = *after.Value
		}
	}})
	put(table, "own", 0, start)
	table.Merge(numbered(1, 2), start)
	if seen := slices.Sorted(maps.Values(view)); !slices.Equal(seen, table.Values()) {
		t.Errorf("the view has %v, and the table %v", seen, table.Values())
	}
}

func TestALongMergeKeepsTheNewest(t *testing.T) {
	table := newMap("a", 2)
	table.Merge(numbered(1, 7), start)
	if !slices.Equal(table.Values(), []int{6, 7}) {
		t.Errorf("it holds %v", table.Values())
	}
}

func TestEachDroppedValueIsReportedAndIsNoRemoval(t *testing.T) {
	var dropped, gone, removed []int
	table := New(Options[int]{
		Self: "a", Limit: 2,
		Dropped: func(e Entry[int]) { dropped = append(dropped, *e.Value) },
		Changed: func(before *int, after Entry[int]) {
			switch {
			case after.IsDropped() && after.Rack == "":
				gone = append(gone, *before)
			case after.Value == nil:
				removed = append(removed, *before)
			}
		},
	})
	table.Merge(numbered(1, 3), start)
	table.Merge(numbered(4, 4), start)
	table.Remove("3", start)
	if !slices.Equal(dropped, []int{1, 2}) || !slices.Equal(gone, []int{1, 2}) || !slices.Equal(removed, []int{3}) {
		t.Errorf("Dropped was told of %v; Changed of %v as dropped and %v as removed", dropped, gone, removed)
	}
}
