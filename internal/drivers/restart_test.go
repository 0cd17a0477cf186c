package drivers

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/fourwire"
)

// portsAndCredentials are the only keys of a driver that may restart its module. The rack sees to listen and send.
var portsAndCredentials = []string{
	"id", "password", "link_key", "rfss",
	"audio.device", "audio.input", "audio.output", "audio.rate", "audio.channels", "audio.channel", "audio.buffer",
	"ptt.type", "ptt.device", "ptt.pin", "ptt.invert", "cor.type", "cor.device", "cor.pin", "cor.invert",
	"steering.type", "steering.device", "steering.pins", "steering.invert",
}

func TestOnlyPortsAndCredentialsRestartAModule(t *testing.T) {
	for _, d := range All {
		if d.Type == "mesh" || d.Type == "toy" {
			continue // the tests' own
		}
		old := settingsInUse(d)
		if reloader, ok := old.(lmr.Reloader); !ok || reloader.NeedsRestart(settingsInUse(d)) {
			t.Errorf("%s: every change restarts it; its settings must be an lmr.Reloader", d.Type)
			continue
		}
		for key, index := range keysOf(reflect.TypeOf(old).Elem()) {
			next := settingsInUse(d)
			change(t, reflect.ValueOf(next).Elem().FieldByIndex(index))
			if got, want := next.(lmr.Reloader).NeedsRestart(old), slices.Contains(portsAndCredentials, key); got != want {
				t.Errorf("%s: a change of %s restarts it: %v, want %v", d.Type, key, got, want)
			}
		}
	}
}

// settingsInUse gives a 4-wire port leads, without which their keys mean nothing.
func settingsInUse(d *lmr.Driver) lmr.Settings {
	settings := d.NewSettings()
	if port, ok := settings.(*fourwire.Settings); ok {
		port.PTT.Type, port.COR.Type, port.Steering.Pins = fourwire.GPIO, fourwire.GPIO, []string{"3"}
	}
	return settings
}

// keysOf returns the place of each key, with dots between nested ones.
func keysOf(settings reflect.Type) map[string][]int {
	keys := map[string][]int{}
	for _, field := range reflect.VisibleFields(settings) {
		name, _, _ := strings.Cut(field.Tag.Get("yaml"), ",")
		if name == "" {
			continue
		}
		var inner map[string][]int
		if field.Type.Kind() == reflect.Struct {
			inner = keysOf(field.Type)
		}
		if len(inner) == 0 {
			keys[name] = field.Index
		}
		for key, index := range inner {
			keys[name+"."+key] = slices.Concat(field.Index, index)
		}
	}
	return keys
}

func change(t *testing.T, value reflect.Value) {
	switch {
	case value.Kind() == reflect.String:
		value.SetString(value.String() + "1")
	case value.Kind() == reflect.Bool:
		value.SetBool(!value.Bool())
	case value.CanInt():
		value.SetInt(value.Int() + 1)
	case value.CanUint():
		value.SetUint(value.Uint() + 1)
	case value.CanFloat():
		value.SetFloat(value.Float() + 1)
	case value.Kind() == reflect.Slice:
		value.Set(reflect.Append(value, reflect.Zero(value.Type().Elem())))
	case value.Kind() == reflect.Struct && value.Field(0).CanSet():
		change(t, value.Field(0))
	default:
		t.Fatalf("this test cannot change a %s; teach it", value.Type())
	}
}
