package compat

import (
	"errors"
	"fmt"
	"go/ast"
	"go/constant"
	"go/token"
	"go/types"
	"slices"
)

// TrunkBreaks lists the values that a later build could send to a rack of this one, and that this one refuses. Its
// trunk reads an enumeration, such as the reason of an end, with upTo(uint64(LAST)), and takes a higher value for a
// malformed message.
func (s *Source) TrunkBreaks(later *Source) (breaks []string, err error) {
	highest := s.trunkLimits()
	if len(highest) == 0 {
		return nil, errors.New("the release's trunk reads no enumeration with upTo, so this check does not know what it refuses")
	}
	isFound := map[string]bool{}
	for _, use := range later.constants() {
		name := typeName(use.Type)
		if most := highest[name]; most != nil && constant.Compare(use.Value, token.GTR, most) {
			breaks = append(breaks, fmt.Sprintf("%s: the %s %s is above %s, the highest that the release's trunk takes; "+
				"give a new cause a type of its own, and send it in a field after the others", later.positions.Position(use.at), name, use.Value, most))
		}
		isFound[name] = true
	}
	for name := range highest {
		if !isFound[name] {
			breaks = append(breaks, "there is no constant of the type "+name+", so this check does not know what is sent for it")
		}
	}
	slices.Sort(breaks)
	return slices.Compact(breaks), nil
}

// trunkLimits returns the highest value of each enumeration, by the name of its type.
func (s *Source) trunkLimits() map[string]constant.Value {
	highest := map[string]constant.Value{}
	for call := range find[*ast.CallExpr](s.filesUnder("rack/internal/cluster")...) {
		if callee(call) != "upTo" {
			continue
		}
		for e := range find[ast.Expr](call.Args...) {
			if last := s.info.Types[e]; last.Value != nil && typeName(last.Type) != "" {
				highest[typeName(last.Type)] = last.Value
			}
		}
	}
	return highest
}

type constantUse struct {
	types.TypeAndValue
	at token.Pos
}

// constants returns the exported constants and the constant expressions. It leaves out those that only count: the
// length of an array, and what is ranged over or compared with.
func (s *Source) constants() (uses []constantUse) {
	for name, object := range s.info.Defs {
		if c, ok := object.(*types.Const); ok && c.Exported() {
			uses = append(uses, constantUse{types.TypeAndValue{Type: c.Type(), Value: c.Val()}, name.Pos()})
		}
	}
	for _, file := range s.filesUnder("") {
		ast.PreorderStack(file, nil, func(node ast.Node, above []ast.Node) bool {
			if declaration, ok := node.(*ast.GenDecl); ok && declaration.Tok == token.CONST {
				return false // one that is not exported matters only where it is used
			}
			e, _ := node.(ast.Expr)
			use := s.info.Types[e]
			if use.Value != nil && !onlyCounts(above[len(above)-1]) {
				uses = append(uses, constantUse{use, e.Pos()})
			}
			return use.Value == nil
		})
	}
	return uses
}

func onlyCounts(parent ast.Node) bool {
	switch parent := parent.(type) {
	case *ast.ArrayType, *ast.RangeStmt:
		return true
	case *ast.BinaryExpr:
		return parent.Op.Precedence() == token.LSS.Precedence()
	}
	return false
}
