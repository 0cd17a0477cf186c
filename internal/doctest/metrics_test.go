package doctest

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const metricsIntro = `# Metrics

The series on a rack's ` + "`/metrics`" + `. [Monitoring](monitoring.md#metrics) explains their labels.

| Series | Type | Meaning |
|---|---|---|
`

type family struct {
	name, kind, help string
	labels           []string
}

// literals returns the string literals in pieces of code.
func literals(code ...ast.Expr) (texts []string) {
	for _, piece := range code {
		for node := range ast.Preorder(piece) {
			if literal, ok := node.(*ast.BasicLit); ok && literal.Kind == token.STRING {
				text, _ := strconv.Unquote(literal.Value) // the parser has checked it
				texts = append(texts, text)
			}
		}
	}
	return texts
}

// declaredBy returns the family that a call declares, as metric.Gauge(name, help, labels...) and
// prometheus.NewCounterVec(options, labels) do. For any other call its name is empty.
func declaredBy(call *ast.CallExpr) (f family) {
	function := strings.ToLower(types.ExprString(call.Fun))
	kind := strings.TrimPrefix(function, "metric.")
	if texts := literals(call.Args...); (kind == "counter" || kind == "gauge") && len(texts) >= 2 {
		return family{name: "roipd_" + texts[0], kind: kind, help: texts[1], labels: texts[2:]}
	}
	kind, isConstructor := strings.CutPrefix(function, "prometheus.new")
	if !isConstructor || len(call.Args) == 0 {
		return f
	}
	options, hasOptions := call.Args[0].(*ast.CompositeLit)
	if !hasOptions {
		return f
	}
	f = family{kind: strings.TrimSuffix(kind, "vec"), labels: literals(call.Args[1:]...)}
	for _, element := range options.Elts {
		if pair, ok := element.(*ast.KeyValueExpr); ok {
			switch texts := literals(pair.Value); types.ExprString(pair.Key) {
			case "Name":
				f.name = strings.Join(texts, "")
			case "Help":
				f.help = strings.Join(texts, "")
			case "ConstLabels":
				f.labels = append(f.labels, texts...)
			}
		}
	}
	return f
}

func (f family) row() string {
	series := f.name
	if len(f.labels) > 0 {
		series += "{" + strings.Join(f.labels, ",") + "}"
	}
	return fmt.Sprintf("| `%s` | %s | %s |\n", series, f.kind, f.help)
}

// The tests of package rack hold the page against the families that a rack registers.
func TestGeneratedMetrics(t *testing.T) {
	var rows []string
	for _, path := range filesUnder(t, root+"/rack", ".go") {
		if strings.HasSuffix(path, "_test.go") {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		for node := range ast.Preorder(file) {
			if call, ok := node.(*ast.CallExpr); ok {
				if f := declaredBy(call); f.name != "" {
					rows = append(rows, f.row())
				}
			}
		}
	}
	slices.Sort(rows)
	Page(t, docs+"/reference/metrics.md", metricsIntro+strings.Join(rows, ""))
}
