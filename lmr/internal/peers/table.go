package peers

import (
	"slices"
	"time"
)

func (p *Peer) peer() *Peer { return p }

// An Entry is a pointer to a type that embeds a *Peer.
type Entry interface {
	comparable
	peer() *Peer
}

// A Table holds the logins of a bounded number of peers, by ID or by address. Its module's lock guards it.
type Table[K comparable, E Entry] struct {
	limit int
	life  time.Duration
	byKey map[K]E
	all   []E
}

// NewTable returns a table for up to limit peers, each of which expires when it has been silent for life.
func NewTable[K comparable, E Entry](limit int, life time.Duration) *Table[K, E] {
	return &Table[K, E]{limit: limit, life: life, byKey: map[K]E{}}
}

// Find returns the peer with the key, or nil.
func (t *Table[K, E]) Find(key K) E { return t.byKey[key] }

// All returns the peers, oldest first. The slice is valid until the table changes.
func (t *Table[K, E]) All() []E { return t.all }

func (t *Table[K, E]) Len() int { return len(t.all) }

// SetLimit removes no peer.
func (t *Table[K, E]) SetLimit(limit int) { t.limit = limit }

// HasRoomFor reports whether a peer with the key may be added, as a new one or in the place of its old entry.
func (t *Table[K, E]) HasRoomFor(key K) bool {
	_, isKnown := t.byKey[key]
	return isKnown || len(t.all) < t.limit
}

// Add enters a peer in the place of any other with its key. The caller has asked HasRoomFor.
func (t *Table[K, E]) Add(key K, entry E) {
	t.Remove(key)
	t.byKey[key] = entry
	t.all = append(t.all, entry)
}

// Remove forgets the peer with the key, if there is one.
func (t *Table[K, E]) Remove(key K) {
	if entry, isKnown := t.byKey[key]; isKnown {
		delete(t.byKey, key)
		i := slices.Index(t.all, entry)
		t.all = slices.Delete(t.all, i, i+1)
	}
}

// Expiry is when the peer expires unless it is heard again.
func (t *Table[K, E]) Expiry(p *Peer) time.Time { return p.LastHeard().Add(t.life) }

// Expire calls remove for each peer that has expired, and has left its roster. It returns when the next will, or zero if none is left.
func (t *Table[K, E]) Expire(now time.Time, remove func(E)) (next time.Time) {
	var expired []E
	for _, entry := range t.all {
		switch p := entry.peer(); {
		case !now.Before(t.Expiry(p)):
			expired = append(expired, entry)
		case next.IsZero() || t.Expiry(p).Before(next):
			next = t.Expiry(p)
		}
	}
	for _, entry := range expired {
		entry.peer().Expire()
		remove(entry)
	}
	return next
}
