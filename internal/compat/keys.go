package compat

import (
	"go/types"
	"slices"
	"strings"
)

// Keys gives the keys of the site's and the unit's file, from the tags that package configs reads them by.
func (s *Source) Keys() Surface {
	surface := newSurface()
	for file, name := range map[string]string{"the site's file": "Site", "the unit's file": "UnitFile"} {
		if root := s.packages["configs"].Scope().Lookup(name); root != nil {
			surface.offer(file + ": ")
			surface.addKeys(file+": ", root.Type())
		}
	}
	return surface
}

func (f taggedField) words(tagKey string) []string { return strings.Fields(f.tag.Get(tagKey)) }

func (s Surface) addKeys(parent string, t types.Type) {
	fields := slices.DeleteFunc(fieldsOf(t, "yaml"), func(f taggedField) bool { return f.tag.Get("yaml") == "" })
	var moduleTypes []string
	if i := slices.IndexFunc(fields, func(f taggedField) bool { return f.tag.Get("yaml") == "type" }); i >= 0 {
		moduleTypes = fields[i].words("oneof")
	}
	for _, f := range fields {
		key, value := parent+"/"+f.tag.Get("yaml"), f.Type()
		s.addKey(key, f)
		if slices.Contains(f.words("need"), "yes") {
			s.demands[key+" is needed"] = parent
		}
		for _, moduleType := range moduleTypes {
			if only := f.words("for"); len(only) == 0 || slices.Contains(only, moduleType) {
				s.offer(key + " for the type " + moduleType)
			}
			if slices.Contains(f.words("need"), moduleType) {
				s.demands[key+" is needed for the type "+moduleType] = parent + "/type = " + moduleType
			}
		}
		if list, isList := value.Underlying().(*types.Slice); isList && !hasMethod(value, "UnmarshalText") {
			s.offer(key + " as a list")
			value = list.Elem()
		}
		s.addKeys(key, value)
	}
}

func (s Surface) addKey(key string, f taggedField) {
	s.offer(key)
	s.offers[key+": the default"] = f.tag.Get("default")
	if bounds := f.words("range"); len(bounds) == 2 {
		s.limits[key] = limit{bounds[0], bounds[1]}
	}
	for _, word := range f.words("oneof") {
		s.offer(key + " = " + word)
		s.demands[key+" takes only certain words"] = key
	}
}
