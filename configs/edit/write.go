package edit

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"unicode/utf8"
)

// ErrEntangled means that a change cannot be made alone.
var ErrEntangled = errors.New("this part of the file is tied to others by an anchor or a merge key, or is written in an unusual way; edit it by hand")

type splice struct {
	start, end int
	text       string
}

type writer struct {
	text    string
	splices []splice
}

// Write returns the text changed as little as it takes to hold the wanted values. It reads the result back to make sure.
func Write(text []byte, wanted *Value) ([]byte, error) {
	root, err := Read(text)
	if err != nil {
		return nil, err
	} else if wanted == nil || wanted.kind != mapping {
		return nil, errors.New("a config is a mapping")
	}
	w := &writer{text: string(text)}
	w.collection(root, wanted, -1)
	changed := w.result()
	if written, err := Read(changed); err != nil || !written.Equal(wanted) {
		return nil, ErrEntangled
	}
	return changed, nil
}

// Cover returns the text with other words in the place of some of its single values, which Read has found in it.
func Cover(text []byte, words map[*Value]string) []byte {
	w := &writer{text: string(text)}
	for v, word := range words {
		p := v.source
		for p.origin != nil {
			p = p.origin
		}
		w.put(p.start, p.end, word)
	}
	return w.result()
}

func (w *writer) put(start, end int, text string) {
	w.splices = append(w.splices, splice{start, end, text})
}

func (w *writer) result() (changed []byte) {
	slices.SortStableFunc(w.splices, func(a, b splice) int { return cmp.Or(cmp.Compare(a.start, b.start), cmp.Compare(a.end, b.end)) })
	done := 0
	for _, s := range w.splices {
		if s.start >= done {
			changed, done = append(append(changed, w.text[done:s.start]...), s.text...), s.end
		}
	}
	return append(changed, w.text[done:]...)
}

func (w *writer) column(at int) int { return utf8.RuneCountInString(w.text[lineStart(w.text, at):at]) }

// change makes one entry hold what is wanted.
func (w *writer) change(e entry, wanted *Value, inFlow bool) {
	old := e.value
	if old.Equal(wanted) {
		return
	}
	if old != nil && old.kind != list && wanted.kind == list && len(wanted.items) == 1 {
		wanted = wanted.items[0] // it stands without brackets
	}
	isOwn := old != nil && old.kind != scalar && old.source.origin == nil
	if isOwn && old.kind == wanted.kind && (len(old.source.entries) > 0 || inFlow) {
		w.collection(old, wanted, e.mark)
		return
	}
	switch {
	case !inFlow && wanted.needsLines():
		w.put(e.mark, e.end, "")
		w.put(lineEnd(w.text, e.end), lineEnd(w.text, e.end), wanted.lines(w.column(e.start)+2))
	case old == nil || isOwn && !old.source.isFlow:
		w.put(e.mark, e.end, " "+wanted.inline())
	default:
		w.put(old.source.start, old.source.end, wanted.inline())
	}
}

// collection changes a list or a mapping entry by entry. Its owner's colon or dash ends at mark.
func (w *writer) collection(old, wanted *Value, mark int) {
	p, match := old.source, matchKeys
	if old.kind == list {
		match = matchItems
	}
	becomes, added := match(old, wanted)
	lastKept := -1
	for i, e := range p.entries {
		switch {
		case becomes[i] == removed:
			w.remove(p, i, lastKept >= 0)
			continue
		case becomes[i] != untouched:
			w.change(e, wanted.items[becomes[i]], p.isFlow)
		}
		lastKept = i
	}
	if len(added) == 0 && lastKept < 0 && !p.isFlow && mark >= 0 {
		w.put(mark, mark, " "+old.brackets())
	}
	for n, i := range added {
		if !p.isFlow {
			end := lineEnd(w.text, p.end)
			w.put(end, end, wanted.line(i, w.column(p.start)))
			continue
		}
		end, comma := p.start+1, ""
		if len(p.entries) > 0 {
			end = p.entries[len(p.entries)-1].end
		}
		if lastKept >= 0 || n > 0 {
			comma = ", "
		}
		w.put(end, end, comma+wanted.lead(i, true)+wanted.items[i].inline())
	}
}

// remove takes an entry's own lines, and leaves the comments above it.
func (w *writer) remove(p *place, i int, followsAnother bool) {
	e := p.entries[i]
	start := lineStart(w.text, e.start)
	switch {
	case p.isFlow && followsAnother:
		w.put(p.entries[i-1].end, e.end, "")
	case p.isFlow && i+1 < len(p.entries):
		w.put(e.start, p.entries[i+1].start, "")
	case p.isFlow || strings.TrimSpace(w.text[start:e.start]) != "":
		w.put(e.start, e.end, "")
	default:
		w.put(max(start-1, 0), lineEnd(w.text, e.end), "")
	}
}

// What becomes of an entry, if not one of the wanted ones.
const (
	removed   = -1
	untouched = -2
)

func matchKeys(old, wanted *Value) (becomes, added []int) {
	isWritten := map[string]bool{}
	for _, e := range old.source.entries {
		i := slices.Index(wanted.keys, e.key)
		if isWritten[e.key] = true; i < 0 && (e.key == "<<" || e.value == nil) {
			i = untouched
		}
		becomes = append(becomes, i)
	}
	for i, key := range wanted.keys {
		if !isWritten[key] && !old.Get(key).Equal(wanted.items[i]) {
			added = append(added, i)
		}
	}
	return becomes, added
}

// matchItems only removes and appends. An item goes only if that brings the later ones into line.
func matchItems(old, wanted *Value) (becomes, added []int) {
	identity := func(v *Value) string { return cmp.Or(v.Get("id").String(), v.Get("name").String(), v.inline()) }
	places := map[string][]int{}
	for i, item := range old.items {
		places[identity(item)] = append(places[identity(item)], i)
	}
	next := 0
	for len(becomes) < len(old.items) && next < len(wanted.items) {
		same := places[identity(wanted.items[next])]
		if n, _ := slices.BinarySearch(same, len(becomes)); n < len(same) {
			becomes = append(becomes, slices.Repeat([]int{removed}, same[n]-len(becomes))...)
		}
		becomes, next = append(becomes, next), next+1
	}
	for ; next < len(wanted.items); next++ {
		added = append(added, next)
	}
	return append(becomes, slices.Repeat([]int{removed}, len(old.items)-len(becomes))...), added
}
