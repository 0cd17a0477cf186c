package lists

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"
)

const (
	maxRulesSize = 8 << 20
	// maxMarks bounds the parser's memory, of which each value takes hundreds of bytes.
	maxMarks = 100_000
	// maxNesting keeps a file of brackets or dashes from exhausting the parser's stack.
	maxNesting = 64
)

// checkRulesSize goes by punctuation, since it must come before the parser.
func checkRulesSize(text string) error {
	depth, marks := 0, 0
	for _, c := range []byte(text) {
		switch c {
		case '[', '{':
			depth++
		case ']', '}':
			depth = max(depth-1, 0)
		}
		if strings.IndexByte(",:-?[]{}&*!|>\"'", c) >= 0 {
			marks++
		}
		if depth > maxNesting {
			break
		}
	}
	switch {
	case depth > maxNesting, strings.Contains(text, strings.Repeat("- ", maxNesting)):
		return fmt.Errorf("talk group rules may have %d levels", maxNesting)
	case len(text) > maxRulesSize, marks > maxMarks, strings.Count(text, "\n") > maxMarks:
		return fmt.Errorf("talk group rules may have %d MiB, and %d lines or marks of punctuation; split them", maxRulesSize>>20, maxMarks)
	}
	return nil
}

// readRules reads dvmhost's talk group rules.
func (r *reader) readRules(text string) error {
	if err := checkRulesSize(text); err != nil {
		return err
	}
	lines := strings.Split(strings.ReplaceAll(text, "\u00A0", " "), "\n")
	for i := range lines {
		lines[i] = strings.TrimRight(lines[i], " \t") // the parser takes a tab there for indentation
	}
	file, err := parser.ParseBytes([]byte(strings.Join(lines, "\n")), 0)
	if syntax := yaml.Error(nil); errors.As(err, &syntax) && syntax.GetToken() != nil {
		cause := syntax.GetMessage()
		if strings.Contains(cause, "'\t'") {
			cause = "it is indented with a tab; use spaces"
		}
		return fmt.Errorf("line %d: not valid YAML: %.200s", syntax.GetToken().Position.Line, clean(cause))
	} else if err != nil {
		return errors.New("it is not valid YAML")
	}
	r.Layout = "talk group rules"
	for _, document := range file.Docs {
		if rules, ok := child(document.Body, "groupVoice").(*ast.SequenceNode); ok {
			for _, rule := range rules.Values {
				r.add(readRule(rule))
			}
			return nil
		}
	}
	return errors.New("its groupVoice is not a list of talk groups")
}

func readRule(rule ast.Node) (row Row, err error) {
	row = Row{Kind: Group, Name: scalar(child(rule, "name"))}
	if rule != nil && rule.GetToken() != nil {
		row.Line = rule.GetToken().Position.Line
	}
	var slotErr, flagErr error
	row.ID, err = parseID(scalar(child(child(rule, "source"), "tgid")))
	row.Slot, slotErr = parseSlot(scalar(child(child(rule, "source"), "slot")))
	row.IsOff, flagErr = isNo(scalar(child(child(rule, "config"), "active")))
	return row, cmp.Or(err, slotErr, flagErr)
}

func bare(node ast.Node) ast.Node {
	if anchor, ok := node.(*ast.AnchorNode); ok {
		return anchor.Value
	}
	return node
}

func child(node ast.Node, key string) ast.Node {
	if pairs, ok := bare(node).(ast.MapNode); ok {
		for each := pairs.MapRange(); each.Next(); {
			if strings.EqualFold(each.Key().GetToken().Value, key) {
				return bare(each.Value())
			}
		}
	}
	return nil
}

func scalar(node ast.Node) string {
	switch n := node.(type) {
	case *ast.NullNode:
		return ""
	case *ast.LiteralNode:
		return clean(n.Value.Value)
	case ast.ScalarNode:
		return clean(n.GetToken().Value)
	}
	return ""
}
