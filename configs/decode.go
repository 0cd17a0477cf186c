package configs

import (
	"encoding"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/goccy/go-yaml/ast"

	"github.com/roipd/roipd/internal/drivers"
)

const (
	// maxValues bounds what a file may grow to through its aliases.
	maxValues = 2_000_000
	// maxItems is past the limit of every list, which can only be checked once memory has been spent on its items.
	maxItems = 25_000
	// maxMergeDepth bounds merge keys that name one another.
	maxMergeDepth = 24
)

// A decoder fills a Site from the syntax tree. The library's own decoder stops at the first error, and forgets
// where values came from; this one reports every error, and remembers lines for the checks that follow.
type decoder struct {
	path     string
	problems Problems
	// lines holds the line of each value that is in the file, under a pointer to it.
	lines   map[any]int
	anchors map[string]ast.Node
	values  int
	// at is the path of the value in hand, in steps.
	at []string
	damage
}

func (d *decoder) report(line int, cause, cure string) {
	if d.isFaulty = true; len(d.problems) < maxProblems && !d.isConsequence(line) {
		d.problems = append(d.problems, Problem{File: d.path, Line: line, Path: strings.Join(append([]string{""}, d.at...), "/"), Cause: cause, Cure: cure})
	}
}

func (d *decoder) within(step string, do func()) {
	d.at = append(d.at, step)
	do()
	d.at = d.at[:len(d.at)-1]
}

func lineOf(node ast.Node) int { return node.GetToken().Position.Line }

// follow looks through anchors, aliases and tags. It returns nil for no value.
func (d *decoder) follow(node ast.Node) ast.Node {
	for node != nil {
		if d.values++; d.values > maxValues {
			d.report(0, "its aliases expand to too much", "use fewer aliases within aliases")
			return nil
		}
		switch n := node.(type) {
		case *ast.AnchorNode:
			d.anchors[n.Name.GetToken().Value], node = n.Value, n.Value
		case *ast.AliasNode:
			name := n.Value.GetToken().Value
			if node = d.anchors[name]; node == nil {
				d.report(lineOf(n), "a value that starts with * names an anchor, and there is no such anchor above", "put the value in quotes")
			}
		case *ast.TagNode:
			if !strings.HasPrefix(n.Start.Value, "!!") {
				d.report(lineOf(n), "a value that starts with ! is a YAML tag", "put the value in quotes")
			}
			node = n.Value
		case *ast.NullNode:
			return nil
		default:
			return node
		}
	}
	return nil
}

func isScalar(v reflect.Value) bool {
	_, isText := v.Addr().Interface().(encoding.TextUnmarshaler)
	return isText || v.Type() == reflect.TypeFor[Secret]() || v.Kind() != reflect.Struct && v.Kind() != reflect.Slice
}

func (d *decoder) decode(node ast.Node, v reflect.Value, f field) {
	line := lineOf(node)
	if node = d.follow(node); node == nil {
		d.report(line, f.label()+"an entry has no value", "fill it in or remove it")
		return
	}
	d.lines[v.Addr().Interface()] = line
	switch {
	case isScalar(v):
		d.decodeScalar(node, line, v, f)
	case v.Kind() == reflect.Slice:
		items := []ast.Node{node} // one item may stand without brackets
		if sequence, ok := node.(*ast.SequenceNode); ok {
			items = sequence.Values
		}
		if len(items) > maxItems {
			d.report(line, fmt.Sprintf("%s%d entries are too many", f.label(), len(items)), "see the limits in docs/reference/keys.md")
			return
		}
		v.Set(reflect.MakeSlice(v.Type(), len(items), len(items)))
		for i, item := range items {
			d.within(strconv.Itoa(i), func() { d.decodeItem(item, v.Index(i), f) })
		}
	default:
		d.decodeStruct(node, v, f)
	}
}

func (f *field) label() string {
	if f.key == "" {
		return ""
	}
	return f.key + ": "
}

// pairs returns the keys and values of a mapping, with those of its merge keys after its own.
func (d *decoder) pairs(node ast.Node, depth int) (own []*ast.MappingValueNode, ok bool) {
	var all, merged []*ast.MappingValueNode
	switch n := node.(type) {
	case *ast.MappingNode:
		all = n.Values
	case *ast.MappingValueNode:
		all = []*ast.MappingValueNode{n}
	default:
		return nil, false
	}
	for _, pair := range all {
		if !pair.Key.IsMergeKey() {
			own = append(own, pair)
			continue
		}
		sources := []ast.Node{d.follow(pair.Value)}
		if sequence, ok := sources[0].(*ast.SequenceNode); ok {
			sources = sequence.Values
		}
		for _, source := range sources {
			if depth > maxMergeDepth {
				return nil, false
			}
			more, ok := d.pairs(d.follow(source), depth+1)
			if !ok {
				return nil, false
			}
			merged = append(merged, more...)
		}
	}
	return append(own, merged...), true
}

func (d *decoder) decodeStruct(node ast.Node, v reflect.Value, parent field) {
	fields := parent.fieldsUnder(v)
	pairs, ok := d.pairs(node, 0)
	if !ok {
		d.report(lineOf(node), parent.label()+"keys and values are expected here", fmt.Sprintf(`write lines such as "%s: ..."`, fields[0].key))
		return
	}
	var kind string
	if m, isModule := reflect.TypeAssert[*Module](v.Addr()); isModule {
		kind = d.moduleType(pairs)
		m.makeRoom(kind)
	}
	given, misspelt := make([]bool, len(fields)), false
	for _, pair := range pairs {
		key := pair.Key.GetToken().Value
		d.lastLine = max(d.lastLine, lineOf(pair.Key), lineOf(pair.Value))
		i := slices.IndexFunc(fields, func(f field) bool { return f.key == key && f.isFor(kind) })
		switch {
		case i < 0:
			d.reportKey(pair, fields, kind, findField(fields, key) != nil)
			misspelt = true
		case kind == "" && fields[i].index == nil:
			given[i] = true // types may read the key in different ways, and the type has been reported
		case !given[i] && pair.Value.Type() != ast.NullType:
			given[i] = true
			value := fields[i].in(v)
			d.within(key, func() { d.decode(pair.Value, value, fields[i]) })
			d.lines[value.Addr().Interface()] = lineOf(pair.Key)
		}
	}
	for i, f := range fields {
		isNeeded := slices.Contains(f.neededBy, "yes") || slices.Contains(f.neededBy, kind)
		if !given[i] && isNeeded && !misspelt {
			d.within(f.key, func() {
				d.report(lineOf(node), fmt.Sprintf("%s%q is missing", parent.label(), f.key), "add it"+f.hint())
			})
		} else if !given[i] && f.isFor(kind) {
			d.setDefault(f.in(v), f)
		}
	}
}

func (f *field) hint() string {
	switch {
	case f.key == "version":
		return fmt.Sprintf(`: the first line is "version: %d"`, Version)
	case f.oneOf != nil:
		return ", as one of: " + strings.Join(f.oneOf, ", ")
	default:
		return ""
	}
}

// moduleType returns the valid type of a module, which decides its other keys, or "".
func (d *decoder) moduleType(pairs []*ast.MappingValueNode) string {
	i := slices.IndexFunc(pairs, func(pair *ast.MappingValueNode) bool { return pair.Key.GetToken().Value == "type" })
	if i < 0 {
		return ""
	}
	text, _ := textOf(d.follow(pairs[i].Value))
	if driver := drivers.Find(strings.ToLower(text)); driver != nil {
		return driver.Type
	}
	return ""
}

func (d *decoder) reportKey(pair *ast.MappingValueNode, fields []field, kind string, isForOthers bool) {
	var known []string
	for _, f := range fields {
		if f.isFor(kind) && !slices.Contains(known, f.key) {
			known = append(known, f.key)
		}
	}
	key := pair.Key.GetToken().Value
	before, _, isRunTogether := strings.Cut(key, ":")
	switch {
	case isForOthers:
		d.report(lineOf(pair.Key), fmt.Sprintf("a %s module has no key %q", kind, key), "remove it; its keys are: "+strings.Join(known, ", "))
	case isRunTogether: // what follows the colon may be a password
		d.report(lineOf(pair.Key), fmt.Sprintf("%q runs into its value", before+":"), "put a space after the colon")
	case pair.Value.Type() == ast.NullType && slices.Contains(known, "password"):
		d.report(lineOf(pair.Key), "there is a word here that is not a key", "put quotes round a value that has a comma in it")
	default:
		d.report(lineOf(pair.Key), fmt.Sprintf("unknown key %q", key), suggest(key, known))
	}
}

func (d *decoder) setDefault(v reflect.Value, f field) {
	switch {
	case f.fallback != "":
		if err := d.set(v, f.fallback); err != nil {
			panic(err) // a wrong tag, which any test of this package would show
		}
	case !isScalar(v) && v.Kind() == reflect.Struct:
		for _, inner := range f.fieldsUnder(v) {
			d.setDefault(inner.in(v), inner)
		}
	}
}
