package compat

import (
	"cmp"
	"go/ast"
	"go/constant"
	"go/types"
	"reflect"
	"slices"
	"strings"
)

// Marshalled gives the JSON of the exported types. Their tags are not among what apidiff compares.
func (s *Source) Marshalled() Surface {
	surface := newSurface()
	for path, p := range s.packages {
		for _, name := range p.Scope().Names() {
			declared, isType := p.Scope().Lookup(name).(*types.TypeName)
			if isType && isPublic(path) && declared.Exported() && hasJSONTags(declared.Type()) {
				s.addJSON(surface, path+"."+name+" as JSON: ", declared.Type(), nil)
			}
		}
	}
	return surface
}

func hasJSONTags(t types.Type) bool {
	return slices.ContainsFunc(fieldsOf(t, "json"), func(f taggedField) bool { return f.tag.Get("json") != "" })
}

type taggedField struct {
	*types.Var
	tag reflect.StructTag
}

// fieldsOf returns the exported fields of a struct, with those of the structs that it embeds without a tag.
func fieldsOf(t types.Type, tagKey string) (fields []taggedField) {
	if pointer, ok := t.Underlying().(*types.Pointer); ok {
		t = pointer.Elem()
	}
	structure, _ := t.Underlying().(*types.Struct)
	for i := 0; structure != nil && i < structure.NumFields(); i++ {
		f := taggedField{structure.Field(i), reflect.StructTag(structure.Tag(i))}
		if f.Embedded() && f.tag.Get(tagKey) == "" {
			fields = append(fields, fieldsOf(f.Type(), tagKey)...)
		} else if f.Exported() {
			fields = append(fields, f)
		}
	}
	return fields
}

func hasMethod(t types.Type, name string) bool {
	return types.NewMethodSet(types.NewPointer(t)).Lookup(nil, name) != nil
}

// addJSON describes what encoding/json makes of a type. within is the structs that it is part of.
func (s *Source) addJSON(surface Surface, path string, t types.Type, within []types.Type) {
	if hasMethod(t, "MarshalText") {
		surface.offer(path + " (text)")
		return
	} else if hasMethod(t, "MarshalJSON") {
		surface.offer(path + " (JSON of its own)")
		return
	}
	switch kind := t.Underlying().(type) {
	case *types.Pointer:
		s.addJSON(surface, path, kind.Elem(), within)
	case *types.Slice:
		s.addJSON(surface, path+"[]", kind.Elem(), within)
	case *types.Array:
		s.addJSON(surface, path+"[]", kind.Elem(), within)
	case *types.Map:
		s.addJSON(surface, path+".*", kind.Elem(), within)
	case *types.Struct:
		if !slices.Contains(within, t) {
			s.addJSONFields(surface, path, t, within)
		}
	case *types.Basic:
		for info, name := range map[types.BasicInfo]string{types.IsBoolean: "switch", types.IsInteger: "integer", types.IsFloat: "number", types.IsString: "text"} {
			if kind.Info()&info != 0 {
				surface.offer(path + " (" + name + ")")
			}
		}
		for _, word := range s.wordsOf(t) {
			surface.offer(path + " = " + word)
		}
	}
}

func (s *Source) addJSONFields(surface Surface, path string, t types.Type, within []types.Type) {
	for _, f := range fieldsOf(t, "json") {
		name, options, _ := strings.Cut(f.tag.Get("json"), ",")
		if name == "-" {
			continue
		}
		inner := path + "." + cmp.Or(name, f.Name())
		if !strings.Contains(options, "omit") {
			surface.offer(inner + " (never left out)")
		}
		if strings.Contains(options, "string") {
			surface.offer(inner + " (text)")
			continue
		}
		s.addJSON(surface, inner, f.Type(), append(slices.Clip(within), t))
	}
}

// wordsOf returns the string constants that are declared with a type, in its package.
func (s *Source) wordsOf(t types.Type) (words []string) {
	named, isNamed := types.Unalias(t).(*types.Named)
	if !isNamed || named.Obj().Pkg() == nil {
		return nil
	}
	p := s.packages[strings.TrimPrefix(named.Obj().Pkg().Path(), Module+"/")]
	if p == nil {
		return nil
	}
	for _, name := range p.Scope().Names() {
		if c, ok := p.Scope().Lookup(name).(*types.Const); ok && typeName(c.Type()) == typeName(t) && c.Val().Kind() == constant.String {
			words = append(words, constant.StringVal(c.Val()))
		}
	}
	if typeName(t) == "decode.Protocol" {
		words = append(words, s.protocolNames()...)
	}
	return words
}

// protocolNames returns the names that drivers give to their protocols, which decode prints.
func (s *Source) protocolNames() (names []string) {
	for literal := range find[*ast.CompositeLit](s.filesUnder("lmr")...) {
		if typeName(s.info.TypeOf(literal)) != "lmr.Protocol" {
			continue
		}
		if name := s.info.Types[field(literal, "Name")].Value; name != nil {
			names = append(names, constant.StringVal(name))
		}
	}
	return names
}
