// Package edit changes the text of a config file and leaves the rest of it, comments included, as it was.
package edit

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
)

const maxDepth = 32

type kind uint8

const (
	scalar kind = iota + 1
	list
	mapping
)

// A Value is a text, a list or a mapping, with aliases and merge keys worked out. nil stands for none. Values are
// never changed in place: With and Append return new ones.
type Value struct {
	kind  kind
	text  string
	keys  []string
	items []*Value // of a list, or one for each key
	// source is where Read found it.
	source *place
}

// Text returns a single value, such as a name or a number.
func Text(text string) *Value { return &Value{kind: scalar, text: text} }

// List returns a list.
func List(items ...*Value) *Value { return &Value{kind: list, items: items} }

// Map returns a mapping with no keys.
func Map() *Value { return &Value{kind: mapping} }

// String returns a single value as it was written, and "" for anything else.
func (v *Value) String() string {
	if v == nil {
		return ""
	}
	return v.text
}

// Items returns the entries of a list. Anything else is a list of one, as in a config file.
func (v *Value) Items() []*Value {
	switch {
	case v == nil:
		return nil
	case v.kind == list:
		return slices.Clone(v.items)
	default:
		return []*Value{v}
	}
}

// Append returns the list with more entries.
func (v *Value) Append(items ...*Value) *Value { return List(append(v.Items(), items...)...) }

// Keys returns those of a mapping, in order.
func (v *Value) Keys() []string {
	if v == nil {
		return nil
	}
	return slices.Clone(v.keys)
}

// Get returns the value of a key.
func (v *Value) Get(key string) *Value {
	if v != nil {
		if i := slices.Index(v.keys, key); i >= 0 {
			return v.items[i]
		}
	}
	return nil
}

// With returns the mapping with a key set, or with nil removed.
func (v *Value) With(key string, value *Value) *Value {
	m := Map()
	if v != nil && v.kind == mapping {
		m.keys, m.items = slices.Clone(v.keys), slices.Clone(v.items)
	}
	switch i := slices.Index(m.keys, key); {
	case i >= 0 && value == nil:
		m.keys, m.items = slices.Delete(m.keys, i, i+1), slices.Delete(m.items, i, i+1)
	case i >= 0:
		m.items[i] = value
	case value != nil:
		m.keys, m.items = append(m.keys, key), append(m.items, value)
	}
	return m
}

// Equal reports whether two values mean the same. The order of keys does not count, nor the brackets round a list of one.
func (v *Value) Equal(other *Value) bool {
	switch {
	case v == other:
		return true
	case v == nil || other == nil:
		return false
	case v.kind == list || other.kind == list:
		return slices.EqualFunc(v.Items(), other.Items(), (*Value).Equal)
	case v.kind != other.kind || v.text != other.text || len(v.keys) != len(other.keys):
		return false
	}
	for i, key := range v.keys {
		if !v.items[i].Equal(other.Get(key)) {
			return false
		}
	}
	return true
}

// MarshalJSON writes every single value as a string.
func (v *Value) MarshalJSON() ([]byte, error) { return v.appendJSON(nil), nil }

func (v *Value) appendJSON(to []byte) []byte {
	quote := func(text string) []byte {
		quoted, _ := json.Marshal(text) // any string will do
		return quoted
	}
	if v.kind == scalar {
		return append(to, quote(v.text)...)
	}
	brackets := v.brackets()
	to = append(to, brackets[0])
	for i, item := range v.items {
		if i > 0 {
			to = append(to, ',')
		}
		if v.kind == mapping {
			to = append(append(to, quote(v.keys[i])...), ':')
		}
		to = item.appendJSON(to)
	}
	return append(to, brackets[1])
}

func (v *Value) brackets() string {
	if v.kind == list {
		return "[]"
	}
	return "{}"
}

// UnmarshalJSON takes numbers, true and false as their texts, and leaves out what is null.
func (v *Value) UnmarshalJSON(data []byte) error {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	read, err := decodeJSON(decoder, 0)
	if read != nil {
		*v = *read
	}
	return err
}

func decodeJSON(decoder *json.Decoder, depth int) (*Value, error) {
	token, err := decoder.Token()
	if _, isCollection := token.(json.Delim); err != nil || token == nil {
		return nil, err
	} else if !isCollection {
		return Text(fmt.Sprint(token)), nil
	} else if depth > maxDepth {
		return nil, errors.New("it is nested too deeply")
	}
	v := List()
	if token == json.Delim('{') {
		v = Map()
	}
	for decoder.More() {
		if v.kind == mapping {
			if token, err = decoder.Token(); err != nil {
				return nil, err
			}
		}
		item, err := decodeJSON(decoder, depth+1)
		switch {
		case err != nil:
			return nil, err
		case v.kind == mapping && len(v.keys) >= maxKeys:
			return nil, errors.New("it has too many keys")
		case v.kind == mapping:
			v = v.With(fmt.Sprint(token), item)
		case item != nil:
			v.items = append(v.items, item)
		}
	}
	_, err = decoder.Token()
	return v, err
}

// maxKeys is far more than any mapping of a config has.
const maxKeys = 256
