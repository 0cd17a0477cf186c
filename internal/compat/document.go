package compat

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Lost lists what the JSON values in one text have and those in a later one lack. The later may have more fields, and
// its lists more entries, as long as they keep their order. Fields named as in "alarms.text" are not compared.
func Lost(was, is string, ignored ...string) ([]string, error) {
	before, err := parseValues(was)
	if err != nil {
		return nil, err
	}
	after, err := parseValues(is)
	if err != nil {
		return nil, err
	}
	for _, field := range ignored {
		remove(before, strings.Split(field, "."))
	}
	return lost("", before, after), nil
}

func remove(value any, path []string) {
	switch value := value.(type) {
	case []any:
		for _, entry := range value {
			remove(entry, path)
		}
	case map[string]any:
		if len(path) == 1 {
			delete(value, path[0])
		} else {
			remove(value[path[0]], path[1:])
		}
	}
}

func parseValues(text string) (values []any, err error) {
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	for decoder.More() {
		var value any
		if err := decoder.Decode(&value); err != nil {
			return nil, fmt.Errorf("%.80q: %w", text, err)
		}
		values = append(values, value)
	}
	return values, nil
}

func lost(path string, was, is any) (losses []string) {
	switch was := was.(type) {
	case map[string]any:
		fields, _ := is.(map[string]any)
		for _, name := range slices.Sorted(maps.Keys(was)) {
			losses = append(losses, lost(path+"."+name, was[name], fields[name])...)
		}
	case []any:
		entries, isList := is.([]any)
		if !isList {
			return []string{path + " is no list"}
		}
		return lostEntries(path, was, entries)
	case nil:
	default:
		if was != is {
			return []string{fmt.Sprintf("%s was %v and is %v", path, was, is)}
		}
	}
	return losses
}

func lostEntries(path string, was, rest []any) (losses []string) {
	for i, entry := range was {
		path := fmt.Sprintf("%s[%d]", path, i)
		match := slices.IndexFunc(rest, func(other any) bool { return len(lost(path, entry, other)) == 0 })
		switch {
		case match >= 0:
			rest = rest[match+1:]
		case len(rest) == len(was)-i: // so the next is the same entry, changed
			losses, rest = append(losses, lost(path, entry, rest[0])...), rest[1:]
		default:
			losses = append(losses, fmt.Sprintf("%s is gone: %v", path, entry))
		}
	}
	return losses
}
