package edit

import (
	"errors"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"
)

// A place is where a value is written: its bytes, less any anchor or tag before them.
type place struct {
	start, end int
	isFlow     bool // a collection in brackets
	// origin is set for an alias, and is where its anchor's value is.
	origin *place
	// entries are those written here, so not the keys that are merged in.
	entries []entry
}

// An entry is a list's item or a mapping's key.
type entry struct {
	key string
	// start is at the dash or the key, and mark is just after the dash or the colon.
	start, mark, end int
	value            *Value
}

type reader struct {
	text    string
	lines   []int // where each starts
	anchors map[string]*Value
	// from is where the search for the next token begins.
	from int
	lost bool
}

var errUnusual = errors.New("the file is written in a way that cannot be changed safely here; edit it by hand")

// Read returns the values of a text that package configs has accepted, as its Source gives it.
func Read(text []byte) (*Value, error) {
	r := &reader{text: string(text), lines: []int{0}, anchors: map[string]*Value{}}
	lines := strings.Split(r.text, "\n")
	for i, line := range lines {
		if r.lines = append(r.lines, r.lines[i]+len(line)+1); strings.TrimSpace(line) == "" {
			lines[i] = "" // the parser takes a tab there for indentation
		}
	}
	file, err := parser.ParseBytes([]byte(strings.Join(lines, "\n")), 0)
	if err != nil {
		return nil, errUnusual // its message quotes the file, secrets and all
	}
	for _, doc := range file.Docs {
		if doc.Body != nil && doc.Body.Type() != ast.DirectiveType && doc.Body.Type() != ast.CommentType {
			if root := r.value(doc.Body); root != nil && root.kind == mapping && !r.lost {
				return root, nil
			}
		}
	}
	return nil, errUnusual
}

// find returns where a token starts, and passes its first word. The parser's lines are right, but not always its columns.
func (r *reader) find(t *token.Token, word string) int {
	from := max(r.from, r.lines[min(max(t.Position.Line, 1), len(r.lines))-1])
	for from < len(r.text) && !strings.HasPrefix(r.text[from:], word) {
		if r.text[from] == '#' {
			from = lineEnd(r.text, from)
			continue
		}
		_, size := utf8.DecodeRuneInString(r.text[from:])
		from += size
	}
	if from >= len(r.text) {
		r.lost = true
		return r.from
	}
	r.from = from + len(word)
	return from
}

func lineEnd(text string, at int) int {
	if n := strings.IndexByte(text[at:], '\n'); n >= 0 {
		return at + n
	}
	return len(text)
}

func lineStart(text string, at int) int { return strings.LastIndexByte(text[:at], '\n') + 1 }

func (r *reader) value(node ast.Node) *Value {
	switch n := node.(type) {
	case *ast.AnchorNode:
		name := n.Name.GetToken().Value
		r.find(n.Start, "&"+name)
		r.anchors[name] = r.value(n.Value)
		return r.anchors[name]
	case *ast.AliasNode:
		name := n.Value.GetToken().Value
		start := r.find(n.Start, "*"+name)
		if r.anchors[name] == nil {
			return nil
		}
		alias := *r.anchors[name]
		alias.source = &place{start: start, end: r.from, origin: alias.source}
		return &alias
	case *ast.TagNode:
		r.find(n.Start, n.Start.Value)
		return r.value(n.Value)
	case *ast.SequenceNode:
		return r.list(n)
	case *ast.MappingNode:
		return r.mapping(n)
	case *ast.MappingValueNode:
		return r.mapping(&ast.MappingNode{Values: []*ast.MappingValueNode{n}})
	case *ast.LiteralNode:
		start := r.find(n.Start, n.Start.Value)
		r.from = lineEnd(r.text, start)
		r.passWords(n.Value.Value)
		return &Value{kind: scalar, text: strings.TrimRight(n.Value.Value, "\n"), source: &place{start: start, end: r.from}}
	case *ast.NullNode:
		if n.Token.Type != token.ImplicitNullType {
			r.find(n.Token, n.Token.Value)
		}
		return nil
	case ast.ScalarNode:
		start := r.scalar(n.GetToken())
		return &Value{kind: scalar, text: n.GetToken().Value, source: &place{start: start, end: r.from}}
	default:
		r.lost = true
		return nil
	}
}

// passWords follows a text that may be folded over several lines.
func (r *reader) passWords(text string) {
	for word := range strings.FieldsSeq(text) {
		n := strings.Index(r.text[r.from:], word)
		if r.lost = r.lost || n < 0; n >= 0 {
			r.from += n + len(word)
		}
	}
}

// scalar passes one, and returns where it starts.
func (r *reader) scalar(t *token.Token) (start int) {
	if t.Type != token.SingleQuoteType && t.Type != token.DoubleQuoteType {
		words := strings.Fields(t.Value)
		if len(words) == 0 {
			r.lost = true
			return r.from
		}
		r.from = r.find(t, words[0])
		start = r.from
		r.passWords(t.Value)
		return start
	}
	quote := map[token.Type]string{token.SingleQuoteType: "'", token.DoubleQuoteType: `"`}[t.Type]
	for start = r.find(t, quote); r.from < len(r.text); r.from++ {
		switch rest := r.text[r.from:]; {
		case quote == `"` && rest[0] == '\\', quote == "'" && strings.HasPrefix(rest, "''"):
			r.from++
		case rest[:1] == quote:
			r.from++
			return start
		}
	}
	r.from, r.lost = len(r.text), true
	return start
}

// collection finds the brackets round what read finds, if it has them.
func (r *reader) collection(v *Value, open, closing *token.Token, isFlow bool, read func(*place)) *Value {
	p := &place{isFlow: isFlow}
	if v.source = p; isFlow {
		p.start = r.find(open, v.brackets()[:1])
	}
	if read(p); isFlow {
		r.find(closing, v.brackets()[1:])
	} else if len(p.entries) > 0 {
		p.start = p.entries[0].start
	}
	p.end = r.from
	return v
}

func (r *reader) list(n *ast.SequenceNode) *Value {
	v := List()
	return r.collection(v, n.Start, n.End, n.IsFlowStyle, func(p *place) {
		for _, node := range n.Values {
			e := entry{start: r.nextWord()}
			if e.mark = e.start; !n.IsFlowStyle {
				e.mark++
				r.from = min(e.mark, len(r.text))
			}
			e.value = r.value(node)
			r.lost, e.end = r.lost || e.value == nil, r.from
			v.items, p.entries = append(v.items, e.value), append(p.entries, e)
		}
	})
}

// nextWord looks past spaces, commas and comments.
func (r *reader) nextWord() int {
	at := r.from
	for at < len(r.text) && strings.IndexByte(" \t\n,#", r.text[at]) >= 0 {
		if at++; r.text[at-1] == '#' {
			at = lineEnd(r.text, at)
		}
	}
	return at
}

func (r *reader) mapping(n *ast.MappingNode) *Value {
	v := Map()
	var merged []*Value
	r.collection(v, n.Start, n.End, n.IsFlowStyle, func(p *place) {
		for _, pair := range n.Values {
			e := entry{key: pair.Key.GetToken().Value, start: r.scalar(pair.Key.GetToken())}
			e.mark = r.find(pair.Key.GetToken(), ":") + 1
			e.value = r.value(pair.Value)
			e.end = r.from
			if p.entries = append(p.entries, e); pair.Key.IsMergeKey() {
				merged = append(merged, e.value.Items()...)
			} else if e.value != nil {
				v.keys, v.items = append(v.keys, e.key), append(v.items, e.value)
			}
		}
	})
	for _, source := range merged {
		for _, key := range source.Keys() {
			if !slices.Contains(v.keys, key) {
				v.keys, v.items = append(v.keys, key), append(v.items, source.Get(key))
			}
		}
	}
	return v
}
