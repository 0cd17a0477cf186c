package lists

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"

	"github.com/roipd/roipd/configs/internal/shape"
)

const (
	maxRulesSize = 8 << 20
	// maxRulesEntries is about 3,000 talk groups with all their keys.
	maxRulesEntries = 60_000
)

// readRules reads dvmhost's talk group rules.
func (r *reader) readRules(text string) error {
	if len(text) > maxRulesSize {
		return fmt.Errorf("talk group rules may have %d MiB; split them", maxRulesSize>>20)
	}
	lines := bytes.Split([]byte(strings.ReplaceAll(text, "\u00A0", " ")), []byte("\n"))
	for i := range lines {
		lines[i] = bytes.TrimRight(lines[i], " \t") // the parser takes a tab there for indentation
	}
	tokens, fault := shape.Tokens(lines, maxRulesEntries)
	if fault != nil {
		return fmt.Errorf("line %d: %s; %s", fault.Line, fault.Cause, fault.Cure)
	}
	file, err := parser.Parse(tokens, 0)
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
