package configs

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/roipd/roipd/internal/drivers"
	"github.com/roipd/roipd/lmr"
)

// The keys of a module come from the drivers. A key's value is kept in the field of Module that has its name, or in
// Module.own if there is none.

// commonKeys are the keys of every module, which no driver describes.
var commonKeys = []string{"name", "type", "agency", "hold_down", "radios"}

// moduleFields returns the keys of all types: those with a field in Module in its order, and then the others. A key
// is there once for each way in which drivers describe it.
func moduleFields() (fields []field) {
	stored := taggedFields(reflect.TypeFor[Module]())
	var described []field
	for _, driver := range drivers.All {
		for _, f := range driverFields(driver, stored) {
			described = addForType(described, f, driver.Type)
		}
	}
	for _, s := range stored {
		if s.key == "type" {
			for _, driver := range drivers.All {
				s.oneOf = append(s.oneOf, driver.Type)
			}
		}
		if slices.Contains(commonKeys, s.key) {
			fields = append(fields, s)
		}
		fields = append(fields, slices.DeleteFunc(slices.Clone(described), func(f field) bool { return f.key != s.key })...)
	}
	return append(fields, slices.DeleteFunc(described, func(f field) bool { return f.index != nil })...)
}

// driverFields returns the keys of one type, given the fields of Module.
func driverFields(driver *lmr.Driver, stored []field) (fields []field) {
	uses := map[string]lmr.Use{"listen": driver.Listen, "send": driver.Send, "allow": driver.Allow}
	for _, s := range stored {
		if uses[s.key] == lmr.Needed {
			s.neededBy = []string{"yes"}
		}
		if uses[s.key] != lmr.Unused {
			fields = append(fields, s)
		}
	}
	for _, f := range fieldsOf(reflect.TypeOf(driver.NewSettings()).Elem()) {
		if _, isTaken := uses[f.key]; isTaken || slices.Contains(commonKeys, f.key) {
			panic(fmt.Sprintf("the settings of %s have the key %s, which is the rack's", driver.Type, f.key))
		}
		if findField(stored, f.key) == nil {
			f.index = nil
		} else {
			f = storedIn(stored, f)
		}
		fields = append(fields, f)
	}
	return fields
}

// storedIn returns a driver's description of a key, with the place and the Go type of the field that keeps its value.
func storedIn(stored []field, described field) field {
	s := findField(stored, described.key)
	if s == nil || kindOf(s.goType) != kindOf(described.goType) && s.goType.Kind() != described.goType.Kind() {
		panic(fmt.Sprintf("a driver's key %s does not fit the field of configs.Module that has its name", described.key))
	}
	if kindOf(described.goType) == "keys" {
		for _, inner := range fieldsOf(described.goType) {
			described.inner = append(described.inner, storedIn(fieldsOf(s.goType), inner))
		}
	}
	described.index, described.goType = s.index, s.goType
	return described
}

// addForType notes that a type has a key. Types that describe a key alike share its entry.
func addForType(fields []field, f field, moduleType string) []field {
	isNeeded := f.neededBy != nil
	f.neededBy = nil
	i := slices.IndexFunc(fields, func(other field) bool {
		other.neededBy, other.availableFor = nil, nil
		return reflect.DeepEqual(other, f)
	})
	if i < 0 {
		i = len(fields)
		fields = append(fields, f)
	}
	fields[i].availableFor = append(fields[i].availableFor, moduleType)
	if isNeeded {
		fields[i].neededBy = append(fields[i].neededBy, moduleType)
	}
	return fields
}

// makeRoom gives the module a place for those keys of the type that have no field.
func (m *Module) makeRoom(moduleType string) {
	isOwn := func(f field) bool { return f.index == nil && slices.Contains(f.availableFor, moduleType) }
	if slices.ContainsFunc(fieldsOf(reflect.TypeFor[Module]()), isOwn) {
		m.own = drivers.Find(moduleType).NewSettings()
	}
}

// ownValue returns the value of a key that has no field. If the module's type lacks the key, it is a new zero value.
func (m *Module) ownValue(f *field) reflect.Value {
	if m.own != nil {
		own := reflect.ValueOf(m.own).Elem()
		if place := findField(fieldsOf(own.Type()), f.key); place != nil {
			return place.in(own)
		}
	}
	return reflect.New(f.goType).Elem()
}

// Driver returns the description of the type, or nil if this build has no such type.
func (t ModuleType) Driver() *lmr.Driver { return drivers.Find(string(t)) }

// Settings returns the module's keys as its driver takes them, or nil if its type has no driver.
func (m *Module) Settings() lmr.Settings {
	driver := m.Type.Driver()
	if driver == nil {
		return nil
	}
	settings := driver.NewSettings()
	m.copyTo(settings)
	return settings
}

func (m *Module) copyTo(settings lmr.Settings) {
	pairKeys(reflect.ValueOf(settings).Elem(), reflect.ValueOf(m).Elem(), copyValue)
}

func (m *Module) copyFrom(settings lmr.Settings) {
	pairKeys(reflect.ValueOf(settings).Elem(), reflect.ValueOf(m).Elem(), func(setting, stored reflect.Value) {
		copyValue(stored, setting)
	})
}

// pairKeys calls visit with each value in a driver's settings, and the value that the config keeps for it.
func pairKeys(settings, config reflect.Value, visit func(setting, stored reflect.Value)) {
	for _, f := range fieldsOf(settings.Type()) {
		setting, stored := f.in(settings), findField(fieldsOf(config.Type()), f.key).in(config)
		if setting.Kind() == reflect.Struct && setting.Type() != stored.Type() {
			pairKeys(setting, stored, visit)
		} else {
			visit(setting, stored)
		}
	}
}

func copyValue(to, from reflect.Value) {
	switch secretType := reflect.TypeFor[Secret](); {
	case from.Type() == secretType:
		secret, _ := reflect.TypeAssert[Secret](from)
		to.SetString(secret.Reveal())
	case to.Type() != secretType:
		to.Set(from.Convert(to.Type()))
	case from.String() != "":
		text := from.String()
		to.Set(reflect.ValueOf(Secret{&text}))
	}
}
