package bridge_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func parseCore(t *testing.T) map[string]*ast.File {
	t.Helper()
	names, err := filepath.Glob("*.go")
	if err != nil {
		t.Fatal(err)
	}
	files := map[string]*ast.File{}
	for _, name := range names {
		if strings.HasSuffix(name, "_test.go") {
			continue
		}
		if files[name], err = parser.ParseFile(token.NewFileSet(), name, nil, 0); err != nil {
			t.Fatal(err)
		}
	}
	return files
}

// countFields includes the fields of embedded structs.
func countFields(structs map[string]*ast.StructType, name string) (fields, booleans int) {
	for _, field := range structs[name].Fields.List {
		kind := strings.TrimPrefix(types.ExprString(field.Type), "*")
		if len(field.Names) == 0 && structs[kind] != nil {
			moreFields, moreBooleans := countFields(structs, kind)
			fields, booleans = fields+moreFields, booleans+moreBooleans
			continue
		}
		fields += max(len(field.Names), 1)
		if kind == "bool" || kind == "atomic.Bool" {
			booleans += len(field.Names)
		}
	}
	return fields, booleans
}

func TestTypesStaySmall(t *testing.T) {
	const maxFields, maxBooleans = 20, 3
	records := []string{"CallInfo", "CallReport", "MemberOptions", "Recording"} // these hold no state
	larger := []string{"Group", "blender", "call", "feed"}                      // add nothing to this list
	structs := map[string]*ast.StructType{}
	for _, file := range parseCore(t) {
		for node := range ast.Preorder(file) {
			if spec, ok := node.(*ast.TypeSpec); ok {
				if s, ok := spec.Type.(*ast.StructType); ok {
					structs[spec.Name.Name] = s
				}
			}
		}
	}
	if structs["Talk"] == nil {
		t.Fatal("found no Talk")
	}
	for name := range structs {
		fields, booleans := countFields(structs, name)
		isLarge := fields > maxFields || booleans > maxBooleans
		if mayBe := slices.Contains(records, name) || slices.Contains(larger, name); isLarge != mayBe {
			t.Errorf("%s has %d fields and %d booleans; the limits are %d and %d; excepted: %v", name, fields, booleans, maxFields, maxBooleans, mayBe)
		}
	}
}

// changedBy returns what a statement writes to.
func changedBy(node ast.Node) []ast.Expr {
	switch statement := node.(type) {
	case *ast.AssignStmt:
		return statement.Lhs
	case *ast.IncDecStmt:
		return []ast.Expr{statement.X}
	}
	return nil
}

// It knows a claim by its name, or by a field that no other type of the package has.
func TestOnlyItsOwnFileChangesAClaim(t *testing.T) {
	fields := []string{"claim", "ban", "queuedAt", "lostTo", "grants", "isEndorsed", "unplayed", "isInterrupted"}
	inOwnFile := 0
	for name, file := range parseCore(t) {
		for node := range ast.Preorder(file) {
			for _, target := range changedBy(node) {
				path := strings.Split(types.ExprString(target), ".")
				switch isClaim := len(path) > 1 && (slices.Contains(fields, path[len(path)-1]) || path[len(path)-2] == "claim"); {
				case isClaim && name == "claim.go":
					inOwnFile++
				case isClaim:
					t.Errorf("%s changes %s", name, types.ExprString(target))
				}
			}
		}
	}
	if inOwnFile == 0 {
		t.Error("found no change of a claim at all")
	}
}
