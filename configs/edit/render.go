package edit

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// maxInline is the longest value that is written in brackets when it need not be.
const maxInline = 100

var plainText = regexp.MustCompile(`^-?[\pL\pN_./]([\pL\pN_./ -]*[\pL\pN_./])?$`)

func quote(text string) string {
	if plainText.MatchString(text) && !strings.EqualFold(text, "null") && !strings.HasPrefix(text, "...") && !strings.Contains(text, " -") {
		return text
	}
	return strconv.Quote(text) // YAML has all of Go's escapes
}

func (v *Value) inline() string {
	if v.kind == scalar {
		return quote(v.text)
	}
	parts := make([]string, len(v.items))
	for i, item := range v.items {
		parts[i] = v.lead(i, true) + item.inline()
	}
	return v.brackets()[:1] + strings.Join(parts, ", ") + v.brackets()[1:]
}

// lead is what stands before an entry's value.
func (v *Value) lead(i int, isFlow bool) string {
	switch {
	case v.kind == mapping:
		return quote(v.keys[i]) + ": "
	case isFlow:
		return ""
	default:
		return "- "
	}
}

// needsLines is true of lists of mappings, of what holds one, and of what is long.
func (v *Value) needsLines() bool {
	return v.kind != scalar && (len(v.inline()) > maxInline || slices.ContainsFunc(v.items, func(item *Value) bool {
		return v.kind == list && item.kind == mapping || item.needsLines()
	}))
}

// line writes one entry, from a new line on.
func (v *Value) line(i, indent int) string {
	lead, item := "\n"+strings.Repeat(" ", indent)+v.lead(i, false), v.items[i]
	switch {
	case !item.needsLines():
		return lead + item.inline()
	case v.kind == list:
		return lead + strings.TrimLeft(item.lines(indent+2), "\n ")
	default:
		return strings.TrimRight(lead, " ") + item.lines(indent+2)
	}
}

func (v *Value) lines(indent int) string {
	var text strings.Builder
	for i := range v.items {
		text.WriteString(v.line(i, indent))
	}
	return text.String()
}
