package lww

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"
)

var start = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

func newMap(self string, limit int) *Map[int] {
	return New(Options[int]{Self: self, Limit: limit, Changed: func(*int, Entry[int]) {}})
}

func put(t *Map[int], key string, value int, now time.Time) bool {
	return t.Update(key, now, func(*int) *int { return &value })
}

func TestTablesAgreeWhateverTheOrderAndTheClocks(t *testing.T) {
	for seed := range uint64(200) {
		random, limit := rand.New(rand.NewPCG(seed, 0)), []int{4, 100}[seed%2]
		tables := []*Map[int]{newMap("a", limit), newMap("b", limit), newMap("c", limit)}
		for step := range 100 {
			i, key := random.IntN(3), fmt.Sprint(random.IntN(12))
			switch now := start.Add(time.Duration(step/4+10*i) * time.Second); random.IntN(3) {
			case 0:
				put(tables[i], key, step, now)
			case 1:
				tables[i].Remove(key, now)
			default:
				tables[i].Merge(tables[random.IntN(3)].Entries(), now)
			}
			if values := len(tables[i].Values()); values != tables[i].Len() || values > limit || len(tables[i].Entries()) > 2*limit {
				t.Fatalf("seed %d: %d values, counted as %d, in %d entries", seed, values, tables[i].Len(), len(tables[i].Entries()))
			}
		}
		for i := range 12 {
			tables[i%3].Merge(tables[(i+2)%3].Entries(), start)
		}
		if a := tables[0].Entries(); !reflect.DeepEqual(a, tables[1].Entries()) || !reflect.DeepEqual(a, tables[2].Entries()) {
			t.Fatalf("seed %d: they differ", seed)
		}
	}
}

func TestALaterWriteWinsDespiteASlowClock(t *testing.T) {
	fast, slow := newMap("fast", 4), newMap("slow", 4)
	put(fast, "k", 1, start.Add(time.Hour))
	slow.Merge(fast.Entries(), start)
	if removed := slow.Remove("k", start); removed == nil || *removed != 1 {
		t.Fatalf("removed %v", removed)
	}
	slow.Merge(fast.Entries(), start)
	if fast.Merge(slow.Entries(), start); fast.Len()+slow.Len() != 0 {
		t.Error("the value is back")
	}
}

func TestAFullTableRefusesOnlyNewKeys(t *testing.T) {
	table := newMap("a", 2)
	if !put(table, "x", 1, start) || !put(table, "y", 2, start) || put(table, "z", 3, start) || !put(table, "x", 4, start) {
		t.Error("the wrong write was refused")
	}
	if table.Remove("y", start); !put(table, "z", 3, start) || !slices.Equal(table.Values(), []int{3, 4}) {
		t.Errorf("it holds %v", table.Values())
	}
}

func TestChangesAreToldOnceAndRemovalsForgotten(t *testing.T) {
	other, changes := newMap("b", 4), 0
	put(other, "saved", 1, start)
	table := New(Options[int]{Self: "a", Limit: 4, Changed: func(*int, Entry[int]) { changes++ }})
	table.Merge(other.Entries(), start)
	put(other, "kept", 2, start)
	other.Remove("saved", start)
	other.Remove("never there", start)
	for _, now := range []time.Time{start, start, start.Add(memory + time.Second), start.Add(memory + time.Second)} {
		table.Merge(other.Entries(), now)
	}
	if entries := table.Entries(); changes != 3 || len(entries) != 1 || entries[0].Key != "kept" {
		t.Errorf("%d changes, and %+v", changes, entries)
	}
}
