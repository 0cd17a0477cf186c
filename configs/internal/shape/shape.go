// Package shape keeps from the YAML parser what would exhaust it.
package shape

import (
	"bytes"
	"fmt"

	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/token"
)

// The YAML parser takes about 2 KB for a value, and its time or memory grows with the square of a mapping's size and of
// the way to a value. So these are checked before it runs.
const (
	maxNesting     = 24
	maxMappingKeys = 1000
	maxKeyLength   = 64
)

// A Fault says where and why a file is not safe to parse.
type Fault struct {
	Line        int
	Cause, Cure string
}

// Tokens cuts a file into tokens that are safe to parse. Its keys, list items and comments count as entries.
func Tokens(lines [][]byte, maxEntries int) (token.Tokens, *Fault) {
	if fault := checkLength(lines, maxEntries); fault != nil {
		return nil, fault
	}
	tokens := lexer.Tokenize(string(bytes.Join(lines, []byte("\n"))))
	return tokens, checkShape(tokens)
}

// entriesIn is at least the number of keys and list items on a line, and little more for one without prose.
func entriesIn(line []byte) (entries int) {
	for i, c := range line {
		switch c {
		case ',', '[', '&', '!':
			entries++
		case ':', '-', '?':
			if i+1 == len(line) || line[i+1] == ' ' || line[i+1] == '\t' {
				entries++
			}
		}
	}
	return max(entries, 1)
}

func checkLength(lines [][]byte, maxEntries int) *Fault {
	entries := 0
	for i, line := range lines {
		if len(line) == 0 {
			continue
		}
		if entries++; !bytes.HasPrefix(bytes.TrimSpace(line), []byte("#")) {
			entries += entriesIn(line) - 1
		}
		if entries > maxEntries {
			return &Fault{i + 1, fmt.Sprintf("the file has more than %d keys, list items and comments", maxEntries), "split it"}
		}
	}
	return nil
}

func checkShape(tokens token.Tokens) *Fault {
	type block struct{ column, keys int }
	var blocks []block // the indented mappings and lists that are open
	enter := func(at *token.Token) *block {
		for len(blocks) > 0 && blocks[len(blocks)-1].column > at.Position.Column {
			blocks = blocks[:len(blocks)-1]
		}
		if len(blocks) == 0 || blocks[len(blocks)-1].column < at.Position.Column {
			blocks = append(blocks, block{column: at.Position.Column})
		}
		return &blocks[len(blocks)-1]
	}
	brackets := 0
	for _, t := range tokens {
		isKey, keys := t.NextType() == token.MappingValueType, 0
		switch {
		case t.Type == token.SequenceStartType || t.Type == token.MappingStartType:
			brackets++
		case t.Type == token.SequenceEndType || t.Type == token.MappingEndType:
			brackets = max(brackets-1, 0)
		case brackets > 0:
		case isKey || t.Type == token.MappingKeyType:
			mapping := enter(t)
			mapping.keys++
			keys = mapping.keys
		case t.Type == token.SequenceEntryType:
			enter(t)
		}
		var cause string
		cure := "check the indentation above this line"
		switch {
		case brackets > 0 && brackets+len(blocks) > maxNesting:
			cause, cure = "too many open brackets", "close the lists above this line"
		case len(blocks) > maxNesting:
			cause = fmt.Sprintf("this is nested more than %d deep", maxNesting)
		case keys > maxMappingKeys:
			cause, cure = fmt.Sprintf("more than %d keys stand under one another", maxMappingKeys), `start each entry of a list with "- "`
		case isKey && len(t.Value) > maxKeyLength:
			cause, cure = "what stands before the colon is too long for a key", `start a comment with "#", or put a value in quotes`
		default:
			continue
		}
		return &Fault{t.Position.Line, cause, cure}
	}
	return nil
}
