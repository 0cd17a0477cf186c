package compat

import (
	"go/ast"
	"go/types"
	"regexp"
	"strings"
)

// Kinds gives the kinds of event and of alarm that a rack's code uses. To be declared in rack/api is not enough.
func (s *Source) Kinds() Surface {
	surface := newSurface()
	nouns := map[string]string{"api.EventKind": "the event ", "api.AlarmKind": "the alarm "}
	for path, p := range s.packages {
		if !strings.HasPrefix(path+"/", "rack/") || path == "rack/api" {
			continue
		}
		for e := range find[ast.Expr](p.files...) {
			if kind, isText := s.text(e); isText && kind != "" && nouns[typeName(s.info.TypeOf(e))] != "" {
				surface.offer(nouns[typeName(s.info.TypeOf(e))] + kind)
			}
		}
	}
	return surface
}

var oneWord = regexp.MustCompile(`^[a-z][a-z0-9_]*$`)

// Words gives what the String methods of exported enumerations return. Those are the reasons and results in labels,
// events and records, many of which a rack shows only when something goes wrong.
func (s *Source) Words() Surface {
	surface := newSurface()
	for path, p := range s.packages {
		for method := range find[*ast.FuncDecl](p.files...) {
			if !isPublic(path) || method.Name.Name != "String" || method.Recv == nil {
				continue
			}
			receiver := s.info.TypeOf(method.Recv.List[0].Type)
			_, name, _ := strings.Cut(typeName(receiver), ".")
			if _, isBasic := receiver.Underlying().(*types.Basic); !isBasic || !ast.IsExported(name) {
				continue
			}
			for _, word := range s.textsWithTables(method, p) {
				if oneWord.MatchString(word) {
					surface.offer(path + "." + name + ": the word " + word)
				}
			}
		}
	}
	return surface
}

// textsWithTables returns the string constants of a function, and of the package's variables that it uses.
func (s *Source) textsWithTables(function *ast.FuncDecl, p *sourcePackage) []string {
	all, isUsed := s.texts(function), map[types.Object]bool{}
	for name := range find[*ast.Ident](function) {
		isUsed[s.info.ObjectOf(name)] = true
	}
	for table := range find[*ast.ValueSpec](p.files...) {
		if isUsed[s.info.Defs[table.Names[0]]] {
			all = append(all, s.texts(table)...)
		}
	}
	return all
}
