package compat

import (
	"go/ast"
	"go/types"
	"slices"
)

// printer is the function of cmd/roipd whose second argument is what --json prints.
const printer = "printResult"

// Printed gives the fields that each command can print with --json, also those of commands that need hardware, and
// those that are mostly left out.
func (s *Source) Printed() Surface {
	surface, files := newSurface(), s.filesUnder("cmd/roipd")
	functions := map[types.Object]*ast.FuncDecl{}
	for function := range find[*ast.FuncDecl](files...) {
		if len(s.commandsOf(function)) == 0 { // or "man", which refers to every command, would print all that they do
			functions[s.info.Defs[function.Name]] = function
		}
	}
	for maker := range find[*ast.FuncDecl](files...) {
		for _, command := range s.commandsOf(maker) {
			for _, function := range s.reachable(maker, functions) {
				s.addPrinted(surface, "roipd "+command+" --json: ", function)
			}
		}
	}
	return surface
}

// commandsOf returns the names that a function gives to commands.
func (s *Source) commandsOf(function *ast.FuncDecl) (names []string) {
	for literal := range find[*ast.CompositeLit](function) {
		if typeName(s.info.TypeOf(literal)) == "cli.Command" {
			names = append(names, s.values(function, field(literal, "Name"))...)
		}
	}
	return append(names, s.assigned(function, func(target ast.Expr) bool {
		selector, ok := target.(*ast.SelectorExpr)
		return ok && selector.Sel.Name == "Name" && typeName(s.info.TypeOf(selector.X)) == "cli.Command"
	})...)
}

// reachable returns a function and those that it refers to, however indirectly.
func (s *Source) reachable(from *ast.FuncDecl, functions map[types.Object]*ast.FuncDecl) []*ast.FuncDecl {
	found := []*ast.FuncDecl{from}
	for i := 0; i < len(found); i++ {
		for name := range find[*ast.Ident](found[i]) {
			if next := functions[s.info.Uses[name]]; next != nil && !slices.Contains(found, next) {
				found = append(found, next)
			}
		}
	}
	return found
}

func (s *Source) addPrinted(surface Surface, path string, function *ast.FuncDecl) {
	for call := range find[*ast.CallExpr](function) {
		if callee(call) != printer || len(call.Args) < 2 {
			continue
		}
		literal, isLiteral := call.Args[1].(*ast.CompositeLit)
		if _, isMap := s.info.TypeOf(call.Args[1]).Underlying().(*types.Map); !isMap || !isLiteral {
			s.addJSON(surface, path, s.info.TypeOf(call.Args[1]), nil)
			continue
		}
		for _, element := range literal.Elts {
			pair, _ := element.(*ast.KeyValueExpr) // as every element of a map is
			for _, key := range s.values(function, pair.Key) {
				s.addJSON(surface, path+"."+key, s.info.TypeOf(pair.Value), nil)
			}
		}
	}
}
