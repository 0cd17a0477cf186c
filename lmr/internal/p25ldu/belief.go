package p25ldu

// A Belief is one fact about a call, which every superframe repeats and any may damage. The first sighting is
// believed; a different value must then be seen twice in a row.
type Belief[T comparable] struct {
	Value T
	Known bool
	// Confirmed means that Value has been seen more than once.
	Confirmed bool

	rival    T
	hasRival bool
}

// Note takes a sighting, and reports whether it overturned a known value.
func (b *Belief[T]) Note(v T) (overturned bool) {
	if !b.Known {
		*b = Belief[T]{Value: v, Known: true}
		return false
	}
	return b.Doubt(v)
}

// Doubt is Note for a sighting that failed its check, which is not believed even as the first.
func (b *Belief[T]) Doubt(v T) (overturned bool) {
	agrees := b.Known && v == b.Value
	if !agrees && (!b.hasRival || v != b.rival) {
		b.rival, b.hasRival = v, true
		return false
	}
	overturned = b.Known && !agrees
	*b = Belief[T]{Value: v, Known: true, Confirmed: true}
	return overturned
}

// Settle takes a sighting that has passed its check, which is believed at once.
func (b *Belief[T]) Settle(v T) { *b = Belief[T]{Value: v, Known: true, Confirmed: true} }

// Contradicts reports whether both beliefs are known and differ.
func (b *Belief[T]) Contradicts(other *Belief[T]) bool {
	return b.Known && other.Known && b.Value != other.Value
}
