package configs

import (
	"reflect"
	"slices"

	"github.com/goccy/go-yaml/ast"
)

// damage is where a file could not be read. With it the sound entries can still be checked against each other,
// and nothing is reported that only follows from a value that was not understood.
type damage struct {
	// isFaulty is about the list entry being read, and in the end about the site as a whole.
	isFaulty   bool
	lastLine   int
	spans      [][2]int // the first and last lines of faulty entries
	isChecking bool
}

func (d *damage) isConsequence(line int) bool {
	return d.isChecking && slices.ContainsFunc(d.spans, func(span [2]int) bool { return span[0] <= line && line <= span[1] })
}

// decodeItem keeps the fault of a list's entry to itself, unless other entries cannot be understood without it.
func (d *decoder) decodeItem(node ast.Node, v reflect.Value, f field) {
	wasFaulty := d.isFaulty
	d.isFaulty = false
	d.decode(node, v, f)
	if d.isFaulty && !isScalar(v) && !isFoundation(v.Addr().Interface()) {
		d.spans = append(d.spans, [2]int{lineOf(node), max(d.lastLine, lineOf(node))})
		d.isFaulty = false
	}
	d.isFaulty = d.isFaulty || wasFaulty
}

func isFoundation(entry any) bool {
	m, isModule := entry.(*Module)
	_, isRack := entry.(*Rack)
	return isRack || isModule && (m.Name == "" || m.Type == "")
}
