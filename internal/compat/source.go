package compat

import (
	"bytes"
	"encoding/json"
	"fmt"
	"go/ast"
	"go/constant"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Module is roipd's module path.
const Module = "github.com/roipd/roipd"

// Source is the code of one build without its tests, with the types worked out.
type Source struct {
	folder    string
	positions *token.FileSet
	info      types.Info
	packages  map[string]*sourcePackage // by their path within the module
}

type sourcePackage struct {
	*types.Package
	files []*ast.File
}

// listing is what "go list" says of a package.
type listing struct {
	ImportPath, Dir, Export string
	GoFiles                 []string
	DepOnly                 bool
}

// Load reads the module in a folder.
func Load(folder string) (*Source, error) {
	text, err := output(folder, "go", "list", "-pgo=off", "-buildvcs=false", "-export", "-deps", "-json=ImportPath,Dir,Export,GoFiles,DepOnly", "./...")
	if err != nil {
		return nil, err
	}
	s := &Source{folder: folder, positions: token.NewFileSet(), packages: map[string]*sourcePackage{}, info: types.Info{
		Types: map[ast.Expr]types.TypeAndValue{}, Defs: map[*ast.Ident]types.Object{}, Uses: map[*ast.Ident]types.Object{},
	}}
	compiled := map[string]string{}
	config := types.Config{Importer: importer.ForCompiler(s.positions, "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(compiled[path])
	})}
	for listings := json.NewDecoder(bytes.NewReader(text)); listings.More(); { // each follows those that it imports
		var l listing
		if err := listings.Decode(&l); err != nil {
			return nil, fmt.Errorf("go list in %s: %w", folder, err)
		}
		compiled[l.ImportPath] = l.Export
		if l.DepOnly {
			continue
		}
		if err := s.add(&config, l); err != nil {
			return nil, err
		}
	}
	return s, nil
}

func (s *Source) add(config *types.Config, l listing) (err error) {
	p := &sourcePackage{}
	for _, name := range l.GoFiles {
		file, err := parser.ParseFile(s.positions, filepath.Join(l.Dir, name), nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		p.files = append(p.files, file)
	}
	p.Package, err = config.Check(l.ImportPath, s.positions, p.files, &s.info)
	s.packages[strings.TrimPrefix(l.ImportPath, Module+"/")] = p
	return err
}

// filesUnder returns the files of a package and of those below it, or with "" all.
func (s *Source) filesUnder(folder string) (files []*ast.File) {
	for path, p := range s.packages {
		if folder == "" || strings.HasPrefix(path+"/", folder+"/") {
			files = append(files, p.files...)
		}
	}
	return files
}

// find yields the nodes of one type.
func find[Found, Root ast.Node](roots ...Root) iter.Seq[Found] {
	return func(yield func(Found) bool) {
		for _, root := range roots {
			for node := range ast.Preorder(root) {
				if found, ok := node.(Found); ok && !yield(found) {
					return
				}
			}
		}
	}
}

func isPublic(path string) bool {
	return !strings.HasPrefix(path, "cmd/") && !slices.Contains(strings.Split(path, "/"), "internal")
}

// typeName is as in "bridge.EndReason", also for a pointer to that. It is empty for a type that has no name.
func typeName(t types.Type) string {
	if pointer, ok := types.Unalias(t).(*types.Pointer); ok {
		t = pointer.Elem()
	}
	if named, ok := types.Unalias(t).(*types.Named); ok && named.Obj().Pkg() != nil {
		return named.Obj().Pkg().Name() + "." + named.Obj().Name()
	}
	return ""
}

// callee is the name of the function or method that is called.
func callee(call *ast.CallExpr) string {
	switch function := call.Fun.(type) {
	case *ast.Ident:
		return function.Name
	case *ast.SelectorExpr:
		return function.Sel.Name
	}
	return ""
}

// field returns the value that a struct literal gives to a field, or nil.
func field(literal *ast.CompositeLit, name string) ast.Expr {
	for _, element := range literal.Elts {
		if pair, ok := element.(*ast.KeyValueExpr); ok && types.ExprString(pair.Key) == name {
			return pair.Value
		}
	}
	return nil
}

// text returns the value of a string constant.
func (s *Source) text(e ast.Expr) (string, bool) {
	if value := s.info.Types[e].Value; value != nil && value.Kind() == constant.String {
		return constant.StringVal(value), true
	}
	return "", false
}

// texts returns the string constants in a piece of code.
func (s *Source) texts(code ast.Node) (all []string) {
	ast.Inspect(code, func(node ast.Node) bool {
		e, _ := node.(ast.Expr)
		text, isText := s.text(e)
		if isText {
			all = append(all, text)
		}
		return !isText
	})
	return all
}

// assigned returns the string constants that a function assigns to the targets.
func (s *Source) assigned(function ast.Node, isTarget func(ast.Expr) bool) (all []string) {
	for assignment := range find[*ast.AssignStmt](function) {
		for i, value := range assignment.Rhs {
			if text, isText := s.text(value); isText && isTarget(assignment.Lhs[i]) {
				all = append(all, text)
			}
		}
	}
	return all
}

// values returns what a string constant is, or what a variable of the function is set to.
func (s *Source) values(function ast.Node, e ast.Expr) []string {
	if text, isText := s.text(e); isText {
		return []string{text}
	}
	variable, isVariable := e.(*ast.Ident)
	return s.assigned(function, func(target ast.Expr) bool {
		name, isName := target.(*ast.Ident)
		return isVariable && isName && s.info.ObjectOf(name) == s.info.ObjectOf(variable)
	})
}
