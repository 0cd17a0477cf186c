package configs

import (
	"reflect"
	"strconv"
	"time"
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

// Keys describes the keys at the top of the file, and those under them.
func Keys() []Key { return keysOf(reflect.TypeFor[Site]()) }

func keysOf(t reflect.Type) (keys []Key) {
	for _, f := range fieldsOf(t) {
		key := Key{Name: f.key, Kind: "text", Default: f.fallback, Range: f.bounds, OneOf: f.oneOf, NeededBy: f.neededBy, OnlyFor: f.availableFor}
		v := reflect.New(t.FieldByIndex(f.index).Type).Elem()
		if key.IsList = !isScalar(v) && v.Kind() == reflect.Slice; key.IsList {
			v = reflect.New(v.Type().Elem()).Elem()
		}
		switch {
		case !isScalar(v):
			key.Kind, key.Keys = "keys", keysOf(v.Type())
		case v.Type() == reflect.TypeFor[Secret]():
			key.Kind = "secret"
		case v.Type() == reflect.TypeFor[time.Duration]():
			key.Kind = "duration"
		case v.Kind() == reflect.Bool:
			key.Kind = "switch"
		case (v.CanInt() || v.CanUint()) && v.Addr().NumMethod() == 0:
			key.Kind = "number"
		}
		keys = append(keys, key)
	}
	return keys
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
			notePaths(paths, v.FieldByIndex(f.index), path+"/"+f.key)
		}
	}
}
