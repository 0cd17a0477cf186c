package compat

import (
	"encoding/json"
	"go/types"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// A key is one key of a file, as configs.Keys describes it.
type key struct {
	Name     string   `json:"name"`
	IsList   bool     `json:"list"`
	Default  string   `json:"default"`
	Range    []string `json:"range"`
	OneOf    []string `json:"one_of"`
	NeededBy []string `json:"needed_by"`
	OnlyFor  []string `json:"only_for"`
	Keys     []key    `json:"keys"`
}

// under returns the entry of that name, or an empty one.
func under(keys []key, name string) *key {
	if i := slices.IndexFunc(keys, func(k key) bool { return k.Name == name }); i >= 0 {
		return &keys[i]
	}
	return &key{}
}

// Keys gives the keys of the site's and the unit's file, from the tags that package configs reads them by. In a build
// that has drivers, the keys of modules are asked of its code.
func (s *Source) Keys() (Surface, error) {
	site, unit := s.keysOf("Site"), s.keysOf("UnitFile")
	if s.packages["internal/drivers"] != nil {
		described, err := s.describedKeys()
		if err != nil {
			return Surface{}, err
		}
		modules := *under(under(described, "racks").Keys, "modules")
		*under(under(site, "racks").Keys, "modules") = modules
		*under(unit, "modules") = modules
	}
	surface := newSurface()
	for file, keys := range map[string][]key{"the site's file: ": site, "the unit's file: ": unit} {
		if keys != nil {
			surface.offer(file)
			surface.addKeys(file, keys)
		}
	}
	return surface, nil
}

const keysProgram = `package main
import ("encoding/json"; "os"; "` + Module + `/configs")
func main() { json.NewEncoder(os.Stdout).Encode(configs.Keys()) }
`

// describedKeys returns what the build's configs.Keys does.
func (s *Source) describedKeys() (keys []key, err error) {
	folder, err := os.MkdirTemp("", "keys")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(folder) //nolint:errcheck // it is temporary
	program := filepath.Join(folder, "main.go")
	if err := os.WriteFile(program, []byte(keysProgram), 0o600); err != nil {
		return nil, err
	}
	text, err := output(s.folder, "go", "run", "-pgo=off", program)
	if err != nil {
		return nil, err
	}
	err = json.Unmarshal(text, &keys)
	return keys, err
}

func (s *Source) keysOf(structure string) []key {
	if root := s.packages["configs"].Scope().Lookup(structure); root != nil {
		return taggedKeys(root.Type())
	}
	return nil
}

func taggedKeys(t types.Type) (keys []key) {
	for _, f := range fieldsOf(t, "yaml") {
		words := func(tag string) []string { return strings.Fields(f.tag.Get(tag)) }
		k := key{
			Name: f.tag.Get("yaml"), Default: f.tag.Get("default"),
			Range: words("range"), OneOf: words("oneof"), NeededBy: words("need"), OnlyFor: words("for"),
		}
		if k.Name == "" {
			continue
		}
		value := f.Type()
		if list, isList := value.Underlying().(*types.Slice); isList && !hasMethod(value, "UnmarshalText") {
			k.IsList, value = true, list.Elem()
		}
		k.Keys = taggedKeys(value)
		keys = append(keys, k)
	}
	return keys
}

func (s Surface) addKeys(parent string, keys []key) {
	for _, k := range keys {
		path := parent + "/" + k.Name
		if slices.Contains(k.NeededBy, "yes") {
			s.demands[path+" is needed"] = parent
		}
		s.offer(path)
		if len(k.OnlyFor) == 0 {
			s.addKey(path, k)
		}
		for _, moduleType := range under(keys, "type").OneOf {
			// Each type may have its own default and limits for a key.
			if forType := path + " for the type " + moduleType; slices.Contains(k.OnlyFor, moduleType) {
				s.addKey(forType, k)
			} else if len(k.OnlyFor) == 0 {
				s.offer(forType)
			}
			if slices.Contains(k.NeededBy, moduleType) {
				s.demands[path+" is needed for the type "+moduleType] = parent + "/type = " + moduleType
			}
		}
	}
}

func (s Surface) addKey(path string, k key) {
	s.offer(path)
	s.offers[path+": the default"] = k.Default
	if len(k.Range) == 2 {
		s.limits[path] = limit{k.Range[0], k.Range[1]}
	}
	for _, word := range k.OneOf {
		s.offer(path + " = " + word)
		s.demands[path+" takes only certain words"] = path
	}
	if k.IsList {
		s.offer(path + " as a list")
	}
	s.addKeys(path, k.Keys)
}
