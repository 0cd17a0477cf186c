// Package lww keeps maps that any rack may change, and that come to agree when racks exchange them: for
// each key the last write wins, and a removal is a write too.
package lww

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// memory is how long a removal is remembered. A rack that is away for longer can bring the entry back.
const memory = 30 * 24 * time.Hour

// sweepInterval is how often old removals are looked for, which takes a walk of the whole map.
const sweepInterval = time.Hour

// An Entry is the last write to a key. Its value is never changed in place.
type Entry[V any] struct {
	Key string `json:"key"`
	// Stamp is in microseconds since 1970, and is later than that of the write which it replaced, whatever the clocks say.
	Stamp int64  `json:"stamp"`
	Rack  string `json:"rack"`
	// Value is nil for a removal.
	Value *V `json:"value,omitempty"`

	isDropped bool
}

// IsDropped reports whether Changed was given the entry because the map had no room for the key's value. Nobody
// wrote such an entry: it has no rack and no stamp, and is not for other racks, which make the same choice.
func (e Entry[V]) IsDropped() bool { return e.isDropped }

func compare[V any](a, b Entry[V]) int {
	return cmp.Or(cmp.Compare(a.Stamp, b.Stamp), cmp.Compare(a.Rack, b.Rack), cmp.Compare(a.Key, b.Key))
}

// Options describes a map.
type Options[V any] struct {
	Self string
	// Limit is how many values it holds, and how many removals it remembers.
	Limit int
	// Changed is told of every write that counts, and of the value before it. A value that is dropped for lack of
	// room comes as a removal that IsDropped. It is called under the map's lock.
	Changed func(before *V, after Entry[V])
	// Dropped, if set, is given each entry whose value is dropped for lack of room. It is called under the map's
	// lock, after Changed.
	Dropped func(Entry[V])
}

// A Map is safe for concurrent use.
type Map[V any] struct {
	options Options[V]

	mu      sync.Mutex
	entries map[string]Entry[V]
	sweptAt time.Time
	live    atomic.Int64 // written under mu
}

// New returns an empty map.
func New[V any](options Options[V]) *Map[V] {
	return &Map[V]{options: options, entries: map[string]Entry[V]{}}
}

// Update writes what change makes of the key's value, where nil stands for none, and the same pointer for no
// write. It reports whether there was room.
func (t *Map[V]) Update(key string, now time.Time, change func(before *V) *V) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	old := t.entries[key]
	value := change(old.Value)
	if value == old.Value || old.Value == nil && t.Len() >= t.options.Limit {
		return value == old.Value
	}
	t.write(Entry[V]{Key: key, Stamp: max(now.UnixMicro(), old.Stamp+1), Rack: t.options.Self, Value: value})
	t.trim()
	return true
}

// Remove returns the value that the key had, if any.
func (t *Map[V]) Remove(key string, now time.Time) (removed *V) {
	t.Update(key, now, func(before *V) *V { removed = before; return nil })
	return removed
}

// Merge takes another rack's entries.
func (t *Map[V]) Merge(entries []Entry[V], now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	isForgotten := func(_ string, e Entry[V]) bool { return e.Value == nil && e.Stamp < now.Add(-memory).UnixMicro() }
	for _, e := range entries {
		if old, isKnown := t.entries[e.Key]; isKnown && compare(e, old) > 0 || !isKnown && !isForgotten(e.Key, e) {
			t.write(e)
		}
	}
	if now.Sub(t.sweptAt).Abs() >= sweepInterval {
		t.sweptAt = now
		maps.DeleteFunc(t.entries, isForgotten)
	}
	t.trim()
}

func (t *Map[V]) write(e Entry[V]) {
	before := t.entries[e.Key].Value
	if t.entries[e.Key] = e; before == nil && e.Value != nil {
		t.live.Add(1)
	} else if before != nil && e.Value == nil {
		t.live.Add(-1)
	}
	t.options.Changed(before, e)
}

// trim keeps the newest of each kind, which is the same choice on every rack. Values can be too many only when
// the two sides of a split meet.
func (t *Map[V]) trim() {
	values, removals := t.Len()-t.options.Limit, len(t.entries)-t.Len()-t.options.Limit
	if values <= 0 && removals <= 0 {
		return
	}
	if removals > 0 {
		removals += t.options.Limit / 8 // so that a large map is not sorted at every write
	}
	for _, e := range slices.SortedFunc(maps.Values(t.entries), compare) {
		if e.Value != nil && values > 0 {
			values--
			t.drop(e)
		} else if e.Value == nil && removals > 0 {
			removals--
			delete(t.entries, e.Key)
		}
	}
}

func (t *Map[V]) drop(e Entry[V]) {
	t.live.Add(-1)
	delete(t.entries, e.Key)
	t.options.Changed(e.Value, Entry[V]{Key: e.Key, isDropped: true})
	if t.options.Dropped != nil {
		t.options.Dropped(e)
	}
}

// Entries returns all that the map knows, oldest first.
func (t *Map[V]) Entries() []Entry[V] {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.SortedFunc(maps.Values(t.entries), compare)
}

// Values is Entries without the removals.
func (t *Map[V]) Values() (values []V) {
	for _, e := range t.Entries() {
		if e.Value != nil {
			values = append(values, *e.Value)
		}
	}
	return values
}

// Knows reports whether the key has been written, if only to remove it.
func (t *Map[V]) Knows(key string) bool { return t.Get(key).Key != "" }

// Len counts the values. It takes no lock.
func (t *Map[V]) Len() int { return int(t.live.Load()) }

// Get returns the last write to a key, which is the zero Entry if there is none.
func (t *Map[V]) Get(key string) Entry[V] {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.entries[key]
}

// Forget takes a key out on this rack alone. Changed is not told.
func (t *Map[V]) Forget(key string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.entries[key].Value != nil {
		t.live.Add(-1)
	}
	delete(t.entries, key)
}
