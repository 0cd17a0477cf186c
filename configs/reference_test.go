package configs

import (
	"cmp"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/roipd/roipd/internal/doctest"
	"github.com/roipd/roipd/internal/drivers"
)

const (
	siteKeysIntro = `# Keys of the site's file

[Configuration](configuration.md#values) says how each kind of value is written. A key with no default is off, zero or empty
unless its meaning says otherwise.
`
	unitKeysIntro = `# Keys of a unit's file

The kinds of value are those of [the site's file](configuration.md#values). [Units](units.md) explains the rules.
`
)

// valueNames are the manual's words for the types that say more than a Key's Kind.
var valueNames = map[string]string{
	"Port": "port", "HostPort": "far end", "Network": "network", "Addr": "address", "Name": "name", "Agency": "name",
	"Gain": "gain", "RadioRange": "radio IDs", "Age": "age", "Size": "size", "Level": "dBFS", "Hertz": "Hz",
	"Priority": "number", "RadioID": "number", "GroupID": "number",
}

// A reference writes the pages of keys. A key's meaning is the comment at the end of its field's line.
type reference struct {
	t    *testing.T
	page strings.Builder
	// comments has the meanings of each package that has been read, under "Type.Field" or "Type.Field.Field".
	comments map[string]map[string]string
}

// A declaration is where a struct is written: its package, and its name or the fields that lead to it.
type declaration struct {
	goType            reflect.Type
	packagePath, name string
}

func declarationOf(t reflect.Type) declaration { return declaration{t, t.PkgPath(), t.Name()} }

func readComments(t *testing.T, packagePath string) map[string]string {
	comments := map[string]string{}
	var note func(name string, code ast.Expr)
	note = func(name string, code ast.Expr) {
		switch code := code.(type) {
		case *ast.ArrayType:
			note(name, code.Elt)
		case *ast.StructType:
			for _, f := range code.Fields.List {
				for _, fieldName := range f.Names {
					comments[name+"."+fieldName.Name] = strings.TrimSpace(f.Comment.Text())
					note(name+"."+fieldName.Name, f.Type)
				}
			}
		}
	}
	paths, _ := filepath.Glob("../" + strings.TrimPrefix(packagePath, "github.com/roipd/roipd/") + "/*.go") // the pattern is sound
	for _, path := range paths {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ParseComments)
		if err != nil {
			t.Fatal(err)
		}
		for node := range ast.Preorder(file) {
			if spec, ok := node.(*ast.TypeSpec); ok {
				note(spec.Name.Name, spec.Type)
			}
		}
	}
	return comments
}

// find returns the meaning of a key, and the declarations of its value. The first struct that gives a meaning counts.
func (r *reference) find(structs []declaration, key string) (meaning string, values []declaration) {
	for _, owner := range structs {
		f := findField(taggedFields(owner.goType), key)
		if f == nil {
			continue
		}
		if embedded := f.index[:len(f.index)-1]; len(embedded) > 0 {
			owner = declarationOf(owner.goType.FieldByIndex(embedded).Type)
		}
		if r.comments[owner.packagePath] == nil {
			r.comments[owner.packagePath] = readComments(r.t, owner.packagePath)
		}
		name := owner.name + "." + owner.goType.Field(f.index[len(f.index)-1]).Name
		meaning = cmp.Or(meaning, r.comments[owner.packagePath][name])
		value := f.goType
		if value.Kind() == reflect.Slice {
			value = value.Elem()
		}
		if value.Name() == "" {
			values = append(values, declaration{value, owner.packagePath, name})
		} else {
			values = append(values, declarationOf(value))
		}
	}
	return meaning, values
}

func valueOf(key Key, goType reflect.Type) string {
	text := cmp.Or(valueNames[goType.Name()], key.Kind)
	switch {
	case key.OneOf != nil:
		text = "`" + strings.Join(key.OneOf, "`, `") + "`"
	case key.Range != nil:
		text += ", " + strings.Join(key.Range, " to ")
	}
	if key.IsList {
		return "list: " + text
	}
	return text
}

func defaultOf(key Key, moduleType string) string {
	switch {
	case slices.Contains(key.NeededBy, "yes"), slices.Contains(key.NeededBy, moduleType):
		return "required"
	case key.Default != "":
		return "`" + key.Default + "`"
	default:
		return ""
	}
}

func anchorOf(title string) string {
	return "#" + strings.NewReplacer(":", "", " ", "-").Replace(strings.ToLower(title))
}

func keysFor(keys []Key, moduleType string) []Key {
	return slices.DeleteFunc(slices.Clone(keys), func(key Key) bool {
		return key.OnlyFor != nil && !slices.Contains(key.OnlyFor, moduleType) || key.OnlyFor == nil && moduleType != ""
	})
}

// section writes a table of keys, and then a section for each that has keys under it. The top of a file has no title.
func (r *reference) section(title string, keys []Key, moduleType string, structs []declaration) {
	prefix := ""
	if title != "" {
		prefix = title + ": "
		fmt.Fprintf(&r.page, "\n## %s\n", title)
	}
	r.page.WriteString("\n| Key | Value | Default | Meaning |\n|---|---|---|---|\n")
	var inner []func()
	for _, key := range keys {
		meaning, values := r.find(structs, key.Name)
		if meaning == "" {
			r.t.Errorf("the key %s%s needs a comment at the end of its field's line", prefix, key.Name)
		}
		name := "`" + key.Name + "`"
		switch {
		case values[0].goType == reflect.TypeFor[Module]():
			name = "[" + name + "](keys.md#modules)"
		case key.Keys != nil:
			name = "[" + name + "](" + anchorOf(prefix+key.Name) + ")"
			inner = append(inner, func() { r.section(prefix+key.Name, key.Keys, "", values) })
		}
		fmt.Fprintf(&r.page, "| %s | %s | %s | %s |\n", name, valueOf(key, values[0].goType), defaultOf(key, moduleType), meaning)
	}
	for _, write := range inner {
		write()
	}
}

// modules writes the keys that every module has, and then those of each type.
func (r *reference) modules() {
	module := declarationOf(reflect.TypeFor[Module]())
	keys := keysOf(fieldsOf(module.goType))
	r.section("modules", keysFor(keys, ""), "", []declaration{module})
	for _, driver := range drivers.All {
		settings := declarationOf(reflect.TypeOf(driver.NewSettings()).Elem())
		r.section(driver.Type, keysFor(keys, driver.Type), driver.Type, []declaration{settings, module})
	}
}

func newReference(t *testing.T, intro string, file reflect.Type) *reference {
	r := &reference{t: t, comments: map[string]map[string]string{}}
	r.page.WriteString(intro)
	r.section("", keysOf(fieldsOf(file)), "", []declaration{declarationOf(file)})
	return r
}

func TestGeneratedKeys(t *testing.T) {
	site := newReference(t, siteKeysIntro, reflect.TypeFor[Site]())
	site.modules()
	doctest.Page(t, "../docs/reference/keys.md", site.page.String())
	unit := newReference(t, unitKeysIntro, reflect.TypeFor[UnitFile]())
	doctest.Page(t, "../docs/reference/unit-keys.md", unit.page.String())
}
