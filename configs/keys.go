package configs

import (
	"reflect"
	"strconv"
	"time"

	"github.com/roipd/roipd/lmr"
)

// A Key describes one key of the file, for programs that edit it.
type Key struct {
	Name string `json:"name"`
	// Kind is "text", "number", "duration", "switch", "secret" or "keys".
	Kind   string `json:"kind"`
	IsList bool   `json:"list,omitempty"`
	// Default, Range and OneOf are as the file would have them.
	Default string   `json:"default,omitempty"`
	Range   []string `json:"range,omitempty"`
	OneOf   []string `json:"one_of,omitempty"`
	// NeededBy is "yes", or the module types that must have it. OnlyFor is those that may.
	NeededBy []string `json:"needed_by,omitempty"`
	OnlyFor  []string `json:"only_for,omitempty"`
	Keys     []Key    `json:"keys,omitempty"`
}

// Keys describes the keys at the top of the file, and those under them. A key to which types of module give different
// defaults or limits is there once for each.
func Keys() []Key { return keysOf(fieldsOf(reflect.TypeFor[Site]())) }

func keysOf(fields []field) (keys []Key) {
	for _, f := range fields {
		key := Key{Name: f.key, Default: f.fallback, Range: f.bounds, OneOf: f.oneOf, NeededBy: f.neededBy, OnlyFor: f.availableFor}
		v := reflect.New(f.goType).Elem()
		if key.IsList = !isScalar(v) && v.Kind() == reflect.Slice; key.IsList {
			v = reflect.New(v.Type().Elem()).Elem()
		}
		if key.Kind = kindOf(v.Type()); key.Kind == "keys" {
			key.Keys = keysOf(f.fieldsUnder(v))
		}
		keys = append(keys, key)
	}
	return keys
}

// kindOf returns the Kind of a key that has the type.
func kindOf(t reflect.Type) string {
	switch v := reflect.New(t).Elem(); {
	case !isScalar(v) && v.Kind() == reflect.Struct:
		return "keys"
	case t == reflect.TypeFor[Secret](), t == reflect.TypeFor[lmr.Secret]():
		return "secret"
	case t == reflect.TypeFor[time.Duration]():
		return "duration"
	case v.Kind() == reflect.Bool:
		return "switch"
	case (v.CanInt() || v.CanUint()) && v.Addr().NumMethod() == 0:
		return "number"
	default:
		return "text"
	}
}

// notePaths gives the path of every value under v, under a pointer to it.
func notePaths(paths map[any]string, v reflect.Value, path string) {
	paths[v.Addr().Interface()] = path
	switch {
	case isScalar(v):
	case v.Kind() == reflect.Slice:
		for i := range v.Len() {
			notePaths(paths, v.Index(i), path+"/"+strconv.Itoa(i))
		}
	default:
		for _, f := range fieldsOf(v.Type()) {
			notePaths(paths, f.in(v), path+"/"+f.key)
		}
	}
}
