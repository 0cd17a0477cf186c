package configs

import (
	"reflect"
	"slices"
	"strings"
	"sync"
)

// A field is one key of a struct, with its tags read; see Site.
type field struct {
	// index is nil for a module's key that has no field in Module.
	index         []int
	goType        reflect.Type
	key, fallback string
	bounds, oneOf []string
	// neededBy is "yes", or types of module. availableFor is types of module, or nil for a key that all have.
	neededBy, availableFor []string
	// inner, if set, is the keys under this one as a driver describes them.
	inner []field
}

func (f *field) isFor(kind string) bool {
	return kind == "" || f.availableFor == nil || slices.Contains(f.availableFor, kind)
}

// in returns the key's value in a struct.
func (f *field) in(parent reflect.Value) reflect.Value {
	if f.index == nil {
		m, _ := reflect.TypeAssert[*Module](parent.Addr())
		return m.ownValue(f)
	}
	return parent.FieldByIndex(f.index)
}

// fieldsUnder returns the keys of a struct that is the key's value, or an item of it.
func (f *field) fieldsUnder(value reflect.Value) []field {
	if f.inner != nil {
		return f.inner
	}
	return fieldsOf(value.Type())
}

// findField returns nil if there is no such key.
func findField(fields []field, key string) *field {
	for i := range fields {
		if fields[i].key == key {
			return &fields[i]
		}
	}
	return nil
}

var fieldsByType sync.Map

func fieldsOf(t reflect.Type) (fields []field) {
	if known, ok := fieldsByType.Load(t); ok {
		fields, _ = known.([]field)
		return fields
	}
	if t == reflect.TypeFor[Module]() {
		fields = moduleFields()
	} else {
		fields = taggedFields(t)
	}
	fieldsByType.Store(t, fields)
	return fields
}

func taggedFields(t reflect.Type) (fields []field) {
	for _, f := range reflect.VisibleFields(t) {
		words := func(tag string) []string { return slices.Collect(strings.FieldsSeq(f.Tag.Get(tag))) }
		if key := f.Tag.Get("yaml"); key != "" {
			fields = append(fields, field{
				index: f.Index, goType: f.Type, key: key, fallback: f.Tag.Get("default"),
				bounds: words("range"), oneOf: words("oneof"), neededBy: words("need"),
			})
		}
	}
	return fields
}
