// Package radios holds the names of radio IDs, a million of them in a few flat arrays. Lists that were changed on
// different racks merge to the same list in any order.
package radios

import (
	"cmp"
	"encoding/binary"
	"errors"
	"iter"
	"math"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
)

const version = 1

// A List never changes. The zero List is empty.
type List struct {
	// cleared is when all names were last removed. Stamps are in Unix milliseconds.
	cleared int64
	ids     []bridge.RadioID // rising
	stamps  []int64
	ends    []uint32 // of each name in text
	text    string
}

// Radio is an ID and its name.
type Radio struct {
	ID   bridge.RadioID
	Name string
}

// Len is the number of names.
func (l *List) Len() int { return len(l.ids) }

// Name returns "" for a radio that has none. It does not allocate.
func (l *List) Name(id bridge.RadioID) string {
	if i, ok := slices.BinarySearch(l.ids, id); ok {
		return l.name(i)
	}
	return ""
}

func (l *List) name(i int) string {
	if i == 0 {
		return l.text[:l.ends[0]]
	}
	return l.text[l.ends[i-1]:l.ends[i]]
}

// All yields the radios by rising ID.
func (l *List) All() iter.Seq[Radio] {
	return func(yield func(Radio) bool) {
		for i, id := range l.ids {
			if !yield(Radio{id, l.name(i)}) {
				return
			}
		}
	}
}

// after returns a stamp that beats all of the list's, whatever this rack's clock says.
func (l *List) after(now time.Time) int64 {
	stamp := max(now.UnixMilli(), l.cleared+1)
	for _, other := range l.stamps {
		stamp = max(stamp, other+1)
	}
	return stamp
}

// With returns the list with these names too. It sorts them, and each ID must be there once.
func (l *List) With(radios []Radio, now time.Time) *List {
	slices.SortFunc(radios, func(a, b Radio) int { return cmp.Compare(a.ID, b.ID) })
	var b builder
	stamp := l.after(now)
	for _, radio := range radios {
		b.add(radio.ID, stamp, radio.Name)
	}
	return l.Merge(b.finish())
}

// Cleared returns an empty list that takes the place of this one in any merge.
func (l *List) Cleared(now time.Time) *List { return &List{cleared: l.after(now)} }

// Merge returns the later name of each radio.
func (l *List) Merge(other *List) *List {
	b := builder{List: List{cleared: max(l.cleared, other.cleared)}}
	keep := func(from *List, i int) {
		if from.stamps[i] > b.cleared {
			b.add(from.ids[i], from.stamps[i], from.name(i))
		}
	}
	for i, j := 0, 0; i < l.Len() || j < other.Len(); {
		switch {
		case j == other.Len() || i < l.Len() && l.ids[i] < other.ids[j]:
			keep(l, i)
			i++
		case i == l.Len() || other.ids[j] < l.ids[i]:
			keep(other, j)
			j++
		case cmp.Or(cmp.Compare(l.stamps[i], other.stamps[j]), cmp.Compare(l.name(i), other.name(j))) < 0:
			i++
		default:
			j++
		}
	}
	return b.finish()
}

type builder struct {
	List
	names []byte
}

func (b *builder) add(id bridge.RadioID, stamp int64, name string) {
	b.names = append(b.names, name...)
	b.ids, b.stamps, b.ends = append(b.ids, id), append(b.stamps, stamp), append(b.ends, uint32(len(b.names)))
}

func (b *builder) finish() *List {
	list := b.List
	list.text = string(b.names)
	return &list
}

// Encode gives the same bytes for the same list: the version, the time of clearing, and for each radio the steps
// from the last ID and the last stamp, the name's length and the name.
func (l *List) Encode() []byte {
	data := binary.AppendVarint(append(make([]byte, 0, len(l.text)+4*l.Len()+16), version), l.cleared)
	var id, stamp int64
	for i := range l.ids {
		name := l.name(i)
		data = binary.AppendVarint(binary.AppendVarint(data, int64(l.ids[i])-id), l.stamps[i]-stamp)
		data = append(binary.AppendVarint(data, int64(len(name))), name...)
		id, stamp = int64(l.ids[i]), l.stamps[i]
	}
	return data
}

var errDamaged = errors.New("the list of radio names is damaged, or from a newer roipd")

// Decode undoes Encode.
func Decode(data []byte) (*List, error) {
	if len(data) < 2 || data[0] != version || len(data) > math.MaxInt32 {
		return nil, errDamaged
	}
	data, isWhole := data[1:], true
	number := func() int64 {
		value, size := binary.Varint(data)
		data, isWhole = data[max(size, 0):], isWhole && size > 0
		return value
	}
	b := builder{List: List{cleared: number()}}
	var id, stamp int64
	for isWhole && len(data) > 0 {
		step, later, size := number(), number(), number()
		if step <= 0 || step > math.MaxUint32-id || size < 0 || size > int64(len(data)) {
			return nil, errDamaged
		}
		id, stamp = id+step, stamp+later
		b.add(bridge.RadioID(id), stamp, string(data[:size]))
		data = data[size:]
	}
	if !isWhole {
		return nil, errDamaged
	}
	return b.finish(), nil
}
